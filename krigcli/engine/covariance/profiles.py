"""Radial profiles f(r) in closed form.

Each gives its value and r f'(r), which fitting needs. A profile of a differentiable field also
gives f'(r)/r and f''(r) - f'(r)/r; all four are finite at r = 0.
"""

import math

import numpy as np

from krigcli.engine.arrays import Array


class Profile:
    differentiable = False
    compact = False  # zero from r = 1 on
    degree = -1  # of the polynomials that a generalised covariance must filter out

    def value(self, r: Array) -> Array:
        raise NotImplementedError

    def log_slope(self, r: Array) -> Array:
        return np.asarray(r * r * self.curvature(r)[0])

    def curvature(self, r: Array) -> tuple[Array, Array]:
        raise NotImplementedError

    def practical_range(self) -> float:
        """The first r at which the correlation falls to 0.05, or the edge of a compact support."""
        if self.compact:
            return 1.0
        low, high = 0.0, 1.0
        while self.value(np.array([high]))[0] > 0.05:
            low, high = high, 2 * high
        for _ in range(8):
            r = np.linspace(low, high, 129)
            first = max(1, int(np.argmax(self.value(r) <= 0.05)))
            low, high = r[first - 1], r[first]
        return float(high)


class White(Profile):
    """A nugget that acts along some axes only, or inside a product."""

    def value(self, r: Array) -> Array:
        return (r < 1e-9).astype(float)


class Exponential(Profile):
    def value(self, r: Array) -> Array:
        exponent = np.negative(r)
        return np.asarray(np.exp(exponent, out=exponent))

    def log_slope(self, r: Array) -> Array:
        return np.asarray(-r * self.value(r))


class Stable(Profile):
    """exp(-r^alpha); the gaussian is alpha = 2."""

    def __init__(self, alpha: float = 2.0) -> None:
        self.alpha = alpha
        self.differentiable = alpha == 2

    def value(self, r: Array) -> Array:
        # The cap avoids subnormal numbers, which slow every later product many times over.
        return np.asarray(np.exp(-np.minimum(r**self.alpha, 200)))

    def log_slope(self, r: Array) -> Array:
        return np.asarray(-self.alpha * r**self.alpha * self.value(r))

    def curvature(self, r: Array) -> tuple[Array, Array]:
        value = self.value(r)
        return -2 * value, 4 * r * r * value


class Cauchy(Profile):
    differentiable = True

    def __init__(self, alpha: float) -> None:
        self.alpha = alpha

    def value(self, r: Array) -> Array:
        return np.asarray((1 + r * r) ** -self.alpha)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        base = 1 + r * r
        slope = -2 * self.alpha * base ** (-self.alpha - 1)
        return slope, -2 * (self.alpha + 1) * r * r * slope / base


class Compact(Profile):
    """A polynomial in r that reaches zero at r = 1, given by ascending coefficients."""

    compact = True

    def __init__(self, *coefficients: float) -> None:
        self.coefficients = np.array(coefficients)
        self.differentiable = coefficients[1] == 0

    @staticmethod
    def _horner(coefficients: Array, r: Array) -> Array:
        total = np.full(r.shape, coefficients[-1], dtype=float)
        inside = np.minimum(r, 1)
        for coefficient in coefficients[-2::-1]:
            total *= inside
            if coefficient:
                total += coefficient
        total *= r < 1
        return total

    def value(self, r: Array) -> Array:
        return self._horner(self.coefficients, r)

    def log_slope(self, r: Array) -> Array:
        return self._horner(self.coefficients * np.arange(len(self.coefficients)), r)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        slope = (self.coefficients * np.arange(len(self.coefficients)))[2:]
        return self._horner(slope, r), self._horner(slope * np.arange(len(slope)), r)


class Circular(Profile):
    compact = True

    def value(self, r: Array) -> Array:
        r = np.minimum(r, 1)
        return np.asarray(2 / np.pi * (np.arccos(r) - r * np.sqrt(1 - r * r)))

    def log_slope(self, r: Array) -> Array:
        return np.asarray(-4 / np.pi * r * np.sqrt(1 - np.minimum(r, 1) ** 2))


class Wave(Profile):
    """sin(pi r) / (pi r)."""

    differentiable = True

    def value(self, r: Array) -> Array:
        return np.sinc(r)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        x = np.pi * r
        value = np.sinc(r)
        series = -1 / 3 + x**2 / 30 - x**4 / 840
        slope = np.where(x < 0.02, series, (np.cos(x) - value) / np.maximum(x, 0.02) ** 2)
        return np.pi**2 * slope, -(np.pi**2) * (value + 3 * slope)


class Power(Profile):
    """The generalised covariance c r^p, times log r if `logarithmic`."""

    def __init__(
        self, exponent: float, constant: float = -1.0, degree: int = 0, logarithmic: bool = False
    ) -> None:
        self.exponent, self.constant, self.logarithmic = exponent, constant, logarithmic
        self.degree = degree
        self.differentiable = exponent > 2

    def _term(self, r: Array, power: float, of_log: float, plain: float) -> Array:
        scaled = self.constant * r**power
        if self.logarithmic:
            return np.asarray(scaled * (of_log * np.log(np.maximum(r, 1e-300)) + plain))
        return np.asarray(scaled * of_log)

    def value(self, r: Array) -> Array:
        return self._term(r, self.exponent, 1, 0)

    def log_slope(self, r: Array) -> Array:
        return self._term(r, self.exponent, self.exponent, 1)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        p = self.exponent
        return self._term(r, p - 2, p, 1), self._term(r, p - 2, p * (p - 2), 2 * p - 2)


def thin_plate(order: int, dimension: int) -> Power:
    """The Green's function of the penalty J_order, so that `noise / scale` is the usual lambda."""
    half = dimension / 2
    shared = math.pi**half * math.factorial(order - 1) * 4**order
    if dimension % 2:
        return Power(2 * order - dimension, math.gamma(half - order) / shared, order - 1)
    excess = order - dimension // 2
    constant = 2 * (-1) ** (excess + 1) / (shared * math.factorial(excess))
    return Power(2 * excess, constant, order - 1, logarithmic=True)
