"""The kriging system for many small neighbourhoods at once.

It is the system of `system.py` with the batch on the last axis, where NumPy's loops are long.
Local kriging, the Vecchia likelihood, Vecchia prediction and sequential simulation all use it.
"""

import numpy as np

from krigcli.engine.arrays import Array, inner
from krigcli.engine.covariance.kernel import Kernel

REDUNDANT = 1e-13  # a neighbour that the others explain to this share of its variance is skipped


def batch_size(neighbors: int) -> int:
    return int(np.clip(3_000_000 // (neighbors + 1) ** 2, 8, 4096))


def factor(matrix: Array, tolerance: float = REDUNDANT) -> Array:
    """Cholesky in place on a lower triangle; rows below the square are solved along with it.

    Returns the reciprocal pivots: zero for a column that adds nothing, which is left out.
    """
    size = matrix.shape[1]
    reciprocal = np.zeros(matrix.shape[1:])
    floor = tolerance * np.abs(matrix[np.arange(size), np.arange(size)])
    for j in range(size):
        column = matrix[j:, j]
        if j:
            column -= np.einsum("ikb,kb->ib", matrix[j:, :j], matrix[j, :j])
        np.sqrt(np.where(column[0] > floor[j], column[0], np.inf), out=reciprocal[j])
        np.reciprocal(reciprocal[j], out=reciprocal[j])
        column *= reciprocal[j]
    return reciprocal


def solve_forward(lower: Array, reciprocal: Array, rows: Array) -> Array:
    solved = np.empty_like(rows)
    for j in range(len(reciprocal)):
        known = np.einsum("rkb,kb->rb", solved[:, :j], lower[j, :j])
        solved[:, j] = (rows[:, j] - known) * reciprocal[j]
    return solved


def solve_backward(lower: Array, reciprocal: Array, row: Array) -> Array:
    size = len(reciprocal)
    solved = np.empty_like(row)
    for j in reversed(range(size)):
        solved[j] = (row[j] - inner(lower[j + 1 : size, j], solved[j + 1 :])) * reciprocal[j]
    return solved


def orthonormalise(basis: Array) -> tuple[Array, Array]:
    """Gram-Schmidt over the neighbours on (terms, neighbours + target, batch), in place.

    A term that the neighbours cannot tell from the others becomes zero. That is harmless unless
    the target needs it, so this also returns which targets remain estimable.
    """
    estimable = np.ones(basis.shape[2], dtype=bool)
    for i, term in enumerate(basis):
        size = np.sqrt(inner(term, term))
        for earlier in (*basis[:i], *basis[:i]):
            term -= earlier * inner(earlier[:-1], term[:-1])
        left = np.sqrt(inner(term[:-1], term[:-1]))
        distinct = left > 1e-10 * size
        estimable &= distinct | (np.abs(term[-1]) <= 1e-8 * size)
        term /= np.where(distinct, left, np.inf)
    return basis, estimable


class Conditionals:
    """Each target's kriging weights and variance, given its own neighbours."""

    def __init__(
        self,
        kernel: Kernel,
        features: Array,  # (features, neighbours, batch)
        white: Array,  # (neighbours, batch): nugget, noise and error variance
        present: Array,  # (neighbours, batch): False pads a short neighbourhood
        cross: Array,  # (neighbours, batch): covariances with the target
        prior: Array,  # (batch,): the target's own variance
        basis: Array,  # (terms, neighbours + target, batch): the mean to be estimated locally
        tolerance: float = REDUNDANT,
    ) -> None:
        size, terms = len(white), len(basis)
        basis[:, :size] *= present
        basis, self.estimable = orthonormalise(basis)
        matrix = np.empty((size + 1 + terms, size, len(prior)))
        for j in range(size):
            kernel.between(features[:, j:], features[:, j, None], matrix[j:size, j])
        diagonal = np.arange(size), np.arange(size)
        matrix[diagonal] += white
        matrix[size], matrix[size + 1 :] = cross, basis[:, :size]
        if kernel.degree >= 0:
            prior = _project(matrix[: size + 1], prior, basis)
        matrix[diagonal] *= present
        self.lower, self.reciprocal = matrix, factor(matrix, tolerance)
        self.singular = (present & (self.reciprocal == 0)).any(axis=0)
        solved, self.whitened_basis = matrix[size], matrix[size + 1 :]
        self.prior, self.variance = prior, prior - inner(solved, solved)
        if terms:
            gap = basis[:, size] - np.einsum("pkb,kb->pb", self.whitened_basis, solved)
            gram = np.einsum("pkb,qkb->pqb", self.whitened_basis, self.whitened_basis)
            self.gram = np.concatenate([gram, gap[None]])
            self.gram_reciprocal = factor(self.gram)
            self.variance += inner(self.gram[-1], self.gram[-1])
            multipliers = solve_backward(self.gram, self.gram_reciprocal, self.gram[-1])
            solved = solved + np.einsum("pkb,pb->kb", self.whitened_basis, multipliers)
        self.weights = solve_backward(matrix, self.reciprocal, solved)

    def whiten(self, rows: Array) -> Array:
        """Rows (count, neighbours, batch) whose inner products are those of the matrix P."""
        whitened = solve_forward(self.lower, self.reciprocal, rows)
        if len(self.whitened_basis):
            across = self.whitened_basis.transpose(1, 0, 2)
            for direction in solve_forward(self.gram, self.gram_reciprocal, across).transpose(1, 0, 2):
                whitened -= direction * np.einsum("rkb,kb->rb", whitened, direction)[:, None]
        return whitened


def _project(matrix: Array, prior: Array, basis: Array) -> Array:
    """Make a generalised covariance positive definite in place; returns the target's new prior."""
    size = matrix.shape[1]
    for j in range(size):
        matrix[:j, j] = matrix[j, :j]
    products = np.einsum("ikb,pkb->pib", matrix, basis[:, :size])
    core = np.einsum("pkb,qkb->pqb", basis[:, :size], products[:, :size])
    spread = np.abs(matrix[size]).mean(axis=0) + np.abs(matrix[0]).mean(axis=0)
    core += np.eye(len(basis))[:, :, None] * np.where(spread > 0, spread, 1)
    half = products - np.einsum("pqb,qib->pib", core, basis) / 2
    for j in range(size):
        matrix[j:, j] -= inner(basis[:, j:], half[:, j, None]) + inner(half[:, j:], basis[:, j, None])
    return np.asarray(prior - 2 * inner(basis[:, size], half[:, size]))
