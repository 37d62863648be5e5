"""The profiles that need Bessel functions, Matérn and Sobolev, made fast by tables."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.special import gammaln, kv, kve

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.profiles import Exponential, Profile

NODES_PER_E_FOLD = 256  # cubic interpolation then errs by about 1e-11


class Table(Profile):
    """Cubic Hermite interpolation in log r; below `low`, a power law that meets f(0)."""

    def __init__(
        self, exact: Callable[[Array], tuple[Array, Array]], at_zero: float, low: float, high: float
    ) -> None:
        self.low, self.high, self.at_zero = low, high, at_zero
        steps = np.arange(math.ceil(math.log(high / low) * NODES_PER_E_FOLD) + 2)
        value, slope = exact(low * np.exp(steps / NODES_PER_E_FOLD))
        self.drop = float(value[0] - at_zero)
        self.onset = float(np.clip(slope[0] / self.drop, 0.01, 2)) if self.drop else 2.0
        slope = slope / NODES_PER_E_FOLD
        rise = np.diff(value)
        square = 3 * rise - 2 * slope[:-1] - slope[1:]
        self.cubic = value[:-1], slope[:-1], square, slope[:-1] + slope[1:] - 2 * rise

    def _locate(self, r: Array) -> tuple[Array, Array]:
        position = np.clip(r, self.low, self.high)
        position /= self.low
        np.log(position, out=position)
        position *= NODES_PER_E_FOLD
        index = position.astype(np.intp)
        position -= index
        return index, position

    def value(self, r: Array) -> Array:
        index, fraction = self._locate(r)
        total: Array = self.cubic[3].take(index, mode="clip")
        for coefficients in self.cubic[2::-1]:
            total *= fraction
            total += coefficients.take(index, mode="clip")
        if (small := r < self.low).any():
            total[small] = self.at_zero + self.drop * (r[small] / self.low) ** self.onset
        return total

    def log_slope(self, r: Array) -> Array:
        index, t = self._locate(r)
        linear, square, cube = (c.take(index, mode="clip") for c in self.cubic[1:])
        total: Array = NODES_PER_E_FOLD * (linear + t * (2 * square + 3 * t * cube))
        if (small := r < self.low).any():
            total[small] = self.onset * self.drop * (r[small] / self.low) ** self.onset
        return total


@lru_cache(maxsize=32)
def matern_table(nu: float) -> Table:
    def exact(r: Array) -> tuple[Array, Array]:
        log_factor = (1 - nu) * math.log(2) - gammaln(nu) + nu * np.log(r) - r
        value = np.exp(log_factor + np.log(kve(nu, r)))
        return value, -r * np.exp(log_factor + np.log(kve(nu - 1, r)))

    # Below `low` the leading power is exact to round-off, and K_nu would overflow for large nu.
    low = 1e-8 if nu < 2 else max(1e-4, 2 * math.exp((gammaln(nu) - 680) / nu))
    table = Table(exact, 1.0, low, 150 + 3 * nu)
    if nu >= 2:
        table.drop, table.onset = -low * low / (4 * (nu - 1)), 2.0
    return table


class HalfIntegerMatern(Profile):
    """nu = 3/2 and 5/2, where the Bessel function is a polynomial times exp(-r)."""

    differentiable = True

    def __init__(self, nu: float) -> None:
        self.smoother = nu == 2.5

    def value(self, r: Array) -> Array:
        return np.asarray((1 + (r * (1 + r / 3) if self.smoother else r)) * np.exp(-r))

    def curvature(self, r: Array) -> tuple[Array, Array]:
        decay = np.exp(-r)
        if self.smoother:
            return -(1 + r) * decay / 3, r * r * decay / 3
        return -decay, r * decay


class Matern(Profile):
    def __init__(self, nu: float) -> None:
        self.nu = nu
        self.differentiable = nu > 1

    def value(self, r: Array) -> Array:
        return matern_table(self.nu).value(r)

    def log_slope(self, r: Array) -> Array:
        return matern_table(self.nu).log_slope(r)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        rougher, factor = matern_table(self.nu - 1), -0.5 / (self.nu - 1)
        return factor * rougher.value(r), factor * rougher.log_slope(r)


def matern(nu: float) -> Profile:
    if nu == 0.5:
        return Exponential()
    return HalfIntegerMatern(nu) if nu in (1.5, 2.5) else Matern(nu)


@lru_cache(maxsize=8)
def sobolev_table(weights: tuple[float, ...], dimension: int) -> Table:
    """The inverse Fourier transform of 1 / sum(a_m |w|^2m), by partial fractions in |w|²."""
    from scipy.integrate import quad
    from scipy.signal import residue

    order = len(weights) - 1
    unit = (weights[0] / weights[-1]) ** (1 / (2 * order))
    scaled = (np.array(weights) * unit ** (2 * np.arange(order + 1)) / weights[0])[::-1]
    residues, poles, _ = residue([1.0], scaled, tol=5e-4, rtype="avg")
    rates = np.sqrt(-poles.astype(complex))
    factor = unit**dimension / weights[0] / (2 * np.pi) ** (dimension / 2)

    def exact(r: Array) -> tuple[Array, Array]:
        value, slope = np.zeros((2, len(r)), dtype=complex)
        power = 0
        for i, rate in enumerate(rates):
            power = power + 1 if i and rate == rates[i - 1] else 1
            nu, x = power - dimension / 2, rate * unit * r
            front = residues[i] * 2 ** (1 - power) / math.gamma(power) * (unit * r / rate) ** nu
            value += front * kv(nu, x)
            slope -= front * x * kv(nu - 1, x)
        return factor * value.real, factor * slope.real

    radial = quad(
        lambda w: w ** (dimension - 1) / np.polyval(scaled, w * w),
        0,
        np.inf,
        epsabs=0,
        epsrel=1e-12,
        limit=200,
    )[0]
    at_zero = factor * radial * 2 ** (1 - dimension / 2) / math.gamma(dimension / 2)
    # The fractions are singular at zero and cancel, more steeply in more dimensions.
    low = 10 ** -min(5, 12 / dimension) / (unit * np.abs(rates).max())
    return Table(exact, at_zero, low, 60 / (unit * rates.real.min()))


class Sobolev(Profile):
    def __init__(self, weights: tuple[float, ...], dimension: int) -> None:
        self.weights, self.dimension = weights, dimension
        self.differentiable = 2 * (len(weights) - 1) > dimension + 2

    def value(self, r: Array) -> Array:
        return sobolev_table(self.weights, self.dimension).value(r)

    def log_slope(self, r: Array) -> Array:
        return sobolev_table(self.weights, self.dimension).log_slope(r)

    def curvature(self, r: Array) -> tuple[Array, Array]:
        # f'(r)/r is -2 pi times the same spectrum's profile in two more dimensions.
        higher = sobolev_table(self.weights, self.dimension + 2)
        return -2 * np.pi * higher.value(r), -2 * np.pi * higher.log_slope(r)
