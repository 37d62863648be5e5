"""The kriging system for one covariance matrix K and one mean basis F.

With Q an orthonormal basis of F, the matrix that is factored is

    A = (I - QQ') K (I - QQ') + c QQ'

It is positive definite whenever K is so on contrasts, so intrinsic kernels need no other path.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from krigcli.engine.arrays import Array, chunks, mirror_upper
from krigcli.errors import SingularError

SINGULAR = (
    "The kriging system is singular: the model is too smooth for points this close, or has no "
    "variance at some of them. Add a nugget or noise term to the model, or shorten its range."
)
TRIANGLE_BLOCK = 192  # rows; small blocks skip more zeros, large ones multiply faster


class System:
    def __init__(self, covariance: Array, basis: Array) -> None:
        """Factor the system. `covariance` is overwritten."""
        self.size, self.terms = basis.shape
        self.q, self.r = np.linalg.qr(basis)
        self.kq = covariance @ self.q
        self.qkq = self.q.T @ self.kq
        contrasts = self.size - self.terms
        self.c = float(np.trace(covariance) - np.trace(self.qkq)) / contrasts if contrasts else 1.0
        if not self.c > 0:
            raise SingularError(SINGULAR)
        # The transpose of a symmetric matrix is itself, in the order that LAPACK works in.
        matrix = covariance.T
        if self.terms:
            half = self.kq - self.q @ (self.qkq + self.c * np.eye(self.terms)) / 2
            matrix = blas.dsyr2k(-1.0, self.q, half, 1.0, matrix, lower=True, overwrite_c=True)
        self.cholesky, failed = lapack.dpotrf(matrix, lower=True, clean=True, overwrite_a=True)
        if failed or not np.diag(self.cholesky).min() ** 2 > 1e-15 * self.c:
            raise SingularError(SINGULAR)

    def condition(self) -> float:
        """An estimate of the condition number."""
        # A typical row sum is enough for an order of magnitude.
        norm = np.abs(self.cholesky @ self.cholesky[:: max(1, self.size // 8)].T).sum(axis=0).max()
        return 1 / max(float(lapack.dpocon(self.cholesky, norm, uplo="L")[0]), 1e-300)

    @property
    def log_determinant(self) -> float:
        """Of K on the orthonormal contrasts."""
        return float(2 * np.log(np.diag(self.cholesky)).sum() - self.terms * np.log(self.c))

    def contrasts(self, columns: Array) -> Array:
        return np.asarray(columns - self.q @ (self.q.T @ columns))

    def solve(self, columns: Array) -> Array:
        """P times the columns, where P = K^-1 - K^-1 F (F' K^-1 F)^-1 F' K^-1."""
        return self.contrasts(lapack.dpotrs(self.cholesky, self.contrasts(columns), lower=True)[0])

    def projection(self) -> Array:
        """P itself."""
        inverse = lapack.dlauum(self.whitener, lower=True)[0]
        if self.terms:
            inverse = blas.dsyrk(-1 / self.c, self.q, 1.0, inverse, lower=True, overwrite_c=True)
        return mirror_upper(inverse.T)

    @cached_property
    def whitener(self) -> Array:
        return np.asarray(lapack.dtrtri(self.cholesky, lower=True)[0])

    def loadings(self, basis: Array) -> Array:
        """Rows of the mean basis, as coefficients of Q."""
        return np.asarray(basis @ np.linalg.inv(self.r))

    def coefficients(self, values: Array, dual: Array) -> Array:
        """The generalised least-squares estimate, given `dual = solve(values)`."""
        return np.asarray(np.linalg.solve(self.r, self.q.T @ values - self.kq.T @ dual))

    def loading_covariance(self) -> Array:
        """(Q' K^-1 Q)^-1, the covariance of the estimated mean in the basis Q."""
        return np.asarray(self.qkq - self.kq.T @ self.solve(self.kq))

    def weights(self, cross: Array, basis: Array) -> Array:
        """Kriging weights, one row for each row of covariances and of the basis."""
        loadings = self.loadings(basis)
        return np.asarray(loadings @ self.q.T + self.solve(cross.T - self.kq @ loadings.T).T)

    def error_terms(self, cross: Array, basis: Array) -> tuple[Array, Array, Array]:
        """W, U and V such that the error covariance is the prior's - WW' - UV' - VU'.

        `cross` is overwritten.
        """
        loadings = self.loadings(basis)
        excess = cross @ self.q - loadings @ self.qkq
        if self.terms:
            left, right = np.hstack([loadings, excess]), np.hstack([self.kq, self.q]).T.copy()
            for rows in chunks(len(cross), 64):
                cross[rows] -= left[rows] @ right
        # NumPy has no triangular product, and SciPy's holds the interpreter lock.
        for block in reversed(list(chunks(self.size, TRIANGLE_BLOCK))):
            cross[:, block] = cross[:, : block.stop] @ self.whitener[block, : block.stop].T
        return cross, loadings, excess + loadings @ self.qkq / 2
