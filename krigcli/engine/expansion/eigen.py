"""The leading eigenpairs of a symmetric operator that is known only by its products."""

from collections.abc import Callable

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.errors import DataError

TOLERANCE = 1e-7  # a residual over its eigenvalue; the eigenvalue errs by about its square
MOST_RESTARTS = 200


def basis_size(count: int, block: int) -> int:
    return block * (-(-(count + max(count * 3 // 4, 4 * block)) // block))


def leading_eigenpairs(
    product: Callable[[Array], Array], size: int, count: int, block: int
) -> tuple[Array, Array]:
    """Block Lanczos with thick restarts. Vectors are rows.

    A block finds an eigenvalue as many times as it repeats, up to the block's size; a single
    vector would find it once.
    """
    most = basis_size(count, block)
    keep = most - block * max(2, (most - count) * 2 // 3 // block)
    basis, projected = np.empty((most + block, size)), np.zeros((most + block, most + block))
    basis[:block] = _orthonormal(np.random.default_rng(0).standard_normal((block, size)), basis[:0])
    used = 0
    for _ in range(MOST_RESTARTS):
        while used < most:
            new, following = slice(used, used + block), slice(used + block, used + 2 * block)
            image = product(basis[new])
            used += block
            projected[new, :used] = image @ basis[:used].T
            image -= projected[new, :used] @ basis[:used]
            basis[following] = _orthonormal(image, basis[:used])
            coupling = basis[following] @ image.T
        values, vectors = np.linalg.eigh(projected[:most, :most], UPLO="L")
        values, vectors = values[::-1][:keep], vectors[:, ::-1][:, :keep]
        residuals = np.linalg.norm(coupling @ vectors[-block:], axis=0)
        for columns in chunks(size, 8192):
            basis[:keep, columns] = vectors.T @ basis[:most, columns]
        if (residuals <= TOLERANCE * np.abs(values) + 1e-13 * values[0])[:count].all():
            return values[:count], basis[:count]
        basis[keep : keep + block] = basis[most:]
        projected[:keep, :keep], used = np.diag(values), keep
    raise DataError("The eigenvalues did not converge. Ask for fewer --modes, or use a longer range.")


def _orthonormal(rows: Array, against: Array) -> Array:
    """An orthonormal block that spans the rows and is orthogonal to `against`."""
    for sweep in range(5):
        lengths, axes = np.linalg.eigh(rows @ rows.T)
        # The Gram matrix is quick, but cannot measure rows that have all but run out.
        if lengths[0] > 1e-10 * lengths[-1]:
            rows = (axes / np.sqrt(lengths)).T @ rows
        else:
            rows = np.linalg.qr(rows.T)[0].T
        if sweep and lengths[0] > 0.5:
            break
        rows -= rows @ against.T @ against
    return rows
