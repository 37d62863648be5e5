"""Transforms of the values, and the way back for a Gaussian prediction of the transformed value."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from krigcli.engine.arrays import Array, chunks

# The trapezoid rule: spectrally accurate for a smooth inverse, and steady for one with kinks.
NODES = np.linspace(-8, 8, 321)
WEIGHTS = np.exp(-(NODES**2) / 2) / np.exp(-(NODES**2) / 2).sum()
HERMITE_TERMS = 24
TABLE_SIZE = 2048


class Transform:
    """The identity, and the quadrature that the others share."""

    linear = True
    lowest = -np.inf  # data below this cannot be transformed

    def forward(self, values: Array) -> Array:
        return values

    def inverse(self, scores: Array) -> Array:
        return scores

    def slope(self, values: Array, errors: Array) -> Array:
        """The derivative of `forward`, which carries small measurement errors across."""
        return np.ones_like(values)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance, in the data's units, of a Gaussian in the transformed ones."""
        if self.linear:
            return mean, variance
        first, second = np.empty((2, len(mean)))
        for rows in chunks(len(mean), 256):
            values = self.inverse(mean[rows, None] + np.sqrt(variance[rows, None]) * NODES)
            centre = values[:, len(NODES) // 2]
            values = values - centre[:, None]
            shift = (values * WEIGHTS).sum(axis=1)
            first[rows] = centre + shift
            second[rows] = ((values - shift[:, None]) ** 2 * WEIGHTS).sum(axis=1)
        return first, second

    def smoothed(self, scores: Array, white: float) -> Array:
        """The inverse, averaged over independent variation of this variance at each point."""
        if self.linear or not white:
            return self.inverse(scores)
        if len(scores) <= TABLE_SIZE or type(self).moments is not Transform.moments:
            return self.moments(scores, np.full(len(scores), white))[0]
        table = np.linspace(scores.min(), scores.max(), TABLE_SIZE)
        return np.asarray(np.interp(scores, table, self.smoothed(table, white)))

    def covariance(self, mean: Array, covariance: Array, white: float = 0.0) -> Array:
        """The covariance in the data's units, by Mehler's expansion.

        `white` is variance that each point has besides, and that an average removes.
        """
        if self.linear:
            return covariance
        deviation = np.sqrt(np.maximum(np.diag(covariance) + white, 1e-300))
        correlation = np.clip(covariance / deviation / deviation[:, None], -1, 1)
        weighted = self.inverse(mean[:, None] + deviation[:, None] * NODES) * WEIGHTS
        total, power = np.zeros_like(covariance), np.ones_like(covariance)
        before, hermite = np.ones_like(NODES), NODES
        for order in range(1, HERMITE_TERMS + 1):
            coefficient = weighted @ hermite
            power *= correlation
            total += power * np.outer(coefficient, coefficient)
            before, hermite = hermite, (NODES * hermite - order**0.5 * before) / (order + 1) ** 0.5
        return total

    def quantile(self, mean: Array, variance: Array, probability: float) -> Array:
        return self.inverse(mean + ndtri(probability) * np.sqrt(variance))

    def exceedance(self, mean: Array, variance: Array, threshold: float) -> Array:
        cut = self.threshold(threshold)
        # Where the variance is zero, round-off must not decide a tie.
        tie = 1e-10 * abs(cut) if np.isfinite(cut) else 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            certain = np.where(np.isnan(mean), np.nan, mean > cut + tie)
            return np.where(variance > 0, ndtr((mean - cut) / np.sqrt(variance)), certain)

    def threshold(self, value: float) -> float:
        """The score above which the data's value exceeds `value`."""
        with np.errstate(divide="ignore"):
            return -np.inf if value < self.lowest else float(self.forward(np.array([value]))[0])


class Log(Transform):
    linear = False
    lowest = 0.0

    def forward(self, values: Array) -> Array:
        return np.asarray(np.log(values))

    def inverse(self, scores: Array) -> Array:
        return np.asarray(np.exp(scores))

    def slope(self, values: Array, errors: Array) -> Array:
        return 1 / values

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        first = np.exp(mean + variance / 2)
        return first, first * first * np.expm1(variance)

    def covariance(self, mean: Array, covariance: Array, white: float = 0.0) -> Array:
        first = np.exp(mean + (np.diag(covariance) + white) / 2)
        return np.asarray(np.outer(first, first) * np.expm1(covariance))


class SquareRoot(Transform):
    linear = False
    lowest = 0.0

    def forward(self, values: Array) -> Array:
        return np.asarray(np.sqrt(values))

    def inverse(self, scores: Array) -> Array:
        return scores * scores

    def slope(self, values: Array, errors: Array) -> Array:
        # The tangent is vertical at zero, so a value within its error of zero takes the chord.
        return np.asarray(0.5 / np.sqrt(np.maximum(values, errors / 4 + 1e-300)))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean * mean + variance, 4 * mean * mean * variance + 2 * variance * variance

    def covariance(self, mean: Array, covariance: Array, white: float = 0.0) -> Array:
        return np.asarray(4 * np.outer(mean, mean) * covariance + 2 * covariance * covariance)

    def quantile(self, mean: Array, variance: Array, probability: float) -> Array:
        return np.asarray(np.maximum(mean + ndtri(probability) * np.sqrt(variance), 0) ** 2)


@dataclass
class BoxCox(Transform):
    """(value^exponent - 1) / exponent, for an exponent above 0."""

    exponent: float
    linear = False
    lowest = 0.0

    def forward(self, values: Array) -> Array:
        return np.asarray(np.expm1(self.exponent * np.log(values)) / self.exponent)

    def inverse(self, scores: Array) -> Array:
        return np.asarray(np.maximum(1 + self.exponent * scores, 0) ** (1 / self.exponent))

    def slope(self, values: Array, errors: Array) -> Array:
        return np.asarray(values ** (self.exponent - 1))


def box_cox(exponent: float) -> Transform:
    return BoxCox(exponent) if exponent else Log()


class NormalScore(Transform):
    """Tied values share the score of their mid-rank. The inverse stays within the data's span."""

    linear = False

    def __init__(self, values: Array) -> None:
        self.levels, counts = np.unique(values, return_counts=True)
        ranks = np.cumsum(counts)
        self.scores = ndtri((ranks - counts / 2) / len(values))
        # A tied value keeps its whole share of the probability on the way back.
        ends = np.column_stack([ranks - counts + 0.5, ranks - 0.5]).ravel()
        self.knots, self.knot_levels = ndtri(ends / len(values)), np.repeat(self.levels, 2)

    def forward(self, values: Array) -> Array:
        return np.asarray(np.interp(values, self.levels, self.scores))

    def inverse(self, scores: Array) -> Array:
        return np.asarray(np.interp(scores, self.knots, self.knot_levels))

    def slope(self, values: Array, errors: Array) -> Array:
        low, high = (self.forward(values) + shift for shift in (-0.5, 0.5))
        return np.asarray(
            1 / np.maximum(self.inverse(high) - self.inverse(low), 1e-3 * np.ptp(self.levels) or 1)
        )

    def threshold(self, value: float) -> float:
        if not self.levels[0] <= value < self.levels[-1]:
            return np.inf if value >= self.levels[-1] else -np.inf
        above = 2 * int(np.searchsorted(self.levels, value, side="right"))
        span = slice(above - 1, above + 1)
        return float(np.interp(value, self.knot_levels[span], self.knots[span]))
