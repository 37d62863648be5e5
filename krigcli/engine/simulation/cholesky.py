"""Simulation by a pivoted Cholesky factor, which also takes a semidefinite covariance."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.memory import fits_in_memory, require_memory
from krigcli.engine.simulation.sampler import Anchors, Sampler, Unsuitable, filtered_polynomials, normals

LEFT_OVER = 1e-13  # of the variance: the factor stops once no more than this remains
MOST_LAZY_RANK = 600


class CholeskySampler(Sampler):
    name = "cholesky"

    def __init__(self, kernel: Kernel, coords: Array, lazy: bool = False) -> None:
        """A lazy factor makes only the columns that it needs, which suits very smooth fields."""
        features = kernel.features(Points.at(coords))
        self.factor = _lazy_factor(kernel, features) if lazy else _dense_factor(kernel, features, coords)
        self.description = f"exact, with a factor of rank {len(self.factor):,}"

    def draw(self, generators: Sequence[np.random.Generator], width: int) -> Array:
        return np.asarray(normals(generators, width, len(self.factor)) @ self.factor)


def _dense_factor(kernel: Kernel, features: Array, coords: Array) -> Array:
    require_memory(
        25 * len(coords) ** 2, f"A Cholesky factor of {len(coords):,} points", "Use --method auto."
    )
    matrix = kernel.matrix(features, features)
    if kernel.degree >= 0:
        anchors = Anchors(filtered_polynomials(kernel, coords))
        matrix = anchors.pin(anchors.pin(matrix).T)
    tolerance = LEFT_OVER * np.diag(matrix).max()
    if tolerance <= 0:
        return np.zeros((0, len(coords)))
    lower, pivots, rank, _ = lapack.dpstrf(matrix.T, tol=tolerance, lower=True, overwrite_a=True)
    return np.asarray(np.triu(lower.T[:rank])[:, np.argsort(pivots)])


def _lazy_factor(kernel: Kernel, features: Array) -> Array:
    count = features.shape[1]
    left = kernel.between(features, features)
    tolerance = LEFT_OVER * left.max()
    most = min(MOST_LAZY_RANK, int(2e8 // count))
    if kernel.degree < 0 and fits_in_memory(8 * most * count):
        rows = np.empty((most, count))
        for rank in range(most):
            pivot = int(left.argmax())
            if left[pivot] <= tolerance:
                return rows[:rank]
            column = kernel.between(features, features[:, pivot, None]) - rows[:rank, pivot] @ rows[:rank]
            rows[rank] = column / np.sqrt(left[pivot])
            left -= rows[rank] ** 2
    raise Unsuitable(f"the covariance has a rank above {most}")
