"""Polynomial chaos: a response as orthonormal Hermite polynomials of standard normal inputs."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.memory import require_memory
from krigcli.errors import DataError, counted


def multi_indices(inputs: int, degree: int) -> Array:
    """All of total degree up to `degree`, the lowest first."""
    terms = (itertools.combinations_with_replacement(range(inputs), total) for total in range(degree + 1))
    return np.array([np.bincount(np.array(term, int), minlength=inputs) for term in itertools.chain(*terms)])


def hermite_design(inputs: Array, indices: Array) -> Array:
    hermite = np.ones((indices.max() + 2, *inputs.T.shape))
    hermite[1] = inputs.T
    for k in range(1, indices.max()):
        hermite[k + 1] = (inputs.T * hermite[k] - math.sqrt(k) * hermite[k - 1]) / math.sqrt(k + 1)
    design = np.ones((len(indices), len(inputs)))
    for column, degrees in enumerate(indices.T):
        design[degrees > 0] *= hermite[degrees[degrees > 0], column]
    return design.T


@dataclass(frozen=True)
class Chaos:
    indices: Array
    coefficients: Array
    loo_error: float  # the leave-one-out mean squared error over the response's variance

    @property
    def mean(self) -> float:
        return float(self.coefficients[0])

    @property
    def variance(self) -> float:
        return float(self.coefficients[1:] @ self.coefficients[1:])

    def sobol(self, total: bool) -> Array:
        involved = self.indices > 0
        if not total:
            involved = involved & (involved.sum(axis=1, keepdims=True) == 1)
        return np.asarray(self.coefficients**2 @ involved / (self.variance or np.nan))

    def __call__(self, inputs: Array) -> Array:
        parts = chunks(len(inputs), 2_000_000 // len(self.indices))
        return np.concatenate(
            [hermite_design(inputs[rows], self.indices) @ self.coefficients for rows in parts]
        )


def runs_needed(inputs: int, degree: int) -> int:
    """One more than the number of terms, so that a run can be left out."""
    return math.comb(inputs + degree, degree) + 1


def fit_chaos(inputs: Array, response: Array, degree: int) -> Chaos:
    runs, size = inputs.shape
    needed = runs_needed(size, degree)
    if runs < needed:
        raise DataError(
            f"Degree {degree} in {counted(size, 'input')} has {needed - 1:,} terms, so it needs at least "
            f"{needed:,} runs ({2 * (needed - 1):,} for a steady fit), and there are {runs:,}. "
            "Add runs, lower --degree, or name fewer --inputs."
        )
    require_memory(32 * runs * needed, f"A fit of {needed - 1:,} terms to {runs:,} runs", "Lower --degree.")
    indices = multi_indices(size, degree)
    design = hermite_design(inputs, indices)
    q, r = np.linalg.qr(design)
    if (np.abs(np.diag(r)) <= 1e-11 * np.linalg.norm(design, axis=0)).any():
        raise DataError(
            f"The runs do not determine degree {degree}: an input is constant, copies another, or "
            "takes too few values. Check --inputs, or lower --degree."
        )
    centred = response - response[0]
    coefficients = np.linalg.solve(r, q.T @ centred)
    left_out = (centred - design @ coefficients) / np.maximum(1 - (q * q).sum(axis=1), 1e-15)
    coefficients[0] += response[0]
    return Chaos(indices, coefficients, float(np.mean(left_out**2) / (centred.var(ddof=1) or 1.0)))


def fit_best_degree(inputs: Array, response: Array, highest: int = 6) -> Chaos:
    """Raise the degree while there are two runs for each term and the leave-one-out error falls."""
    best = fit_chaos(inputs, response, 1)
    for degree in range(2, highest + 1):
        if best.loo_error < 1e-20 or 2 * (runs_needed(inputs.shape[1], degree) - 1) > len(inputs):
            break
        try:
            best = min(best, fit_chaos(inputs, response, degree), key=lambda chaos: chaos.loo_error)
        except DataError:
            break
    return best
