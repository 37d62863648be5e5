"""The mean of the field: a known value, or a basis of polynomials and external drift."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.kriging.observations import Samples
from krigcli.errors import SparseDataError, UsageError, counted


@dataclass(frozen=True)
class Mean:
    known: float | None = None
    degree: int = 0
    drift_names: tuple[str, ...] = ()


class Trend:
    """The basis is centred and scaled on the data. Its first columns are the polynomials."""

    def __init__(self, mean: Mean, samples: Samples, kernel: Kernel | None = None) -> None:
        self.space, self.known = samples.space, mean.known
        required = -1 if kernel is None else kernel.degree
        if mean.known is not None and required >= 0:
            raise UsageError(
                "An intrinsic model (power, linear, thinplate) has no finite variance about a "
                "known mean. Leave out --mean, or use a model with a sill."
            )
        degree = -1 if mean.known is not None else max(mean.degree, required)
        self.meridian: float | None = None
        names = self.space.names
        if self.space.spherical:
            lon = self.space.unwrap(samples.points.coords)[:, 0]
            if np.ptp(lon) <= 180:
                self.meridian = float(lon.min() + lon.max()) / 2
            else:
                names = ("sphere_x", "sphere_y", "sphere_z", *names[2:])
        self.powers = [
            tuple(axes.count(axis) for axis in range(len(names)))
            for total in range(degree + 1)
            for axes in itertools.combinations_with_replacement(range(len(names)), total)
            # On the sphere z² follows from x² and y².
            if len(names) == self.space.dimension or axes.count(2) < 2
        ]
        self.filtered = sum(sum(power) <= required for power in self.powers)
        self.names = [_monomial(names, power) for power in self.powers] + list(mean.drift_names)
        valued = samples.points if samples.points.axis is None else samples.points[samples.points.is_value]
        self.centre, self.scale = _centre_and_scale(self._regressors(samples.points.coords))
        self.drift_centre, self.drift_scale = _centre_and_scale(valued.drift)
        terms = [] if kernel is None else [term for _, _, term in kernel.model.terms()]
        self.begun = [term for term in terms if "start" in term.values]

    @property
    def size(self) -> int:
        return len(self.names)

    def _regressors(self, coords: Array) -> Array:
        """Coordinates with no break: degrees for a region, and Cartesian ones around a pole."""
        if self.space.spherical and self.meridian is None:
            return self.space.embed(coords)
        return self.space.unwrap(coords, self.meridian)

    def _polynomials(self, points: Points) -> Array:
        scaled = ((self._regressors(points.coords) - self.centre) / self.scale).T

        def monomial(power: tuple[int, ...]) -> Array | float:
            return math.prod((x**p for x, p in zip(scaled, power, strict=True) if p > 0), start=1.0)

        columns = np.empty((len(self.powers), len(points)))
        for column, power in zip(columns, self.powers, strict=True):
            column[:] = monomial(power)
        if points.axis is not None:
            if len(scaled) > self.space.dimension:
                moves = self.space.tangents(points.coords, points.axis)
            else:
                along = points.axis[:, None] == np.arange(len(scaled))
                moves = along / self.space.unit_lengths(points.coords)
            columns *= points.is_value
            for column, power in zip(columns, self.powers, strict=True):
                for axis in np.flatnonzero(power):
                    lowered = tuple(p - (i == axis) for i, p in enumerate(power))
                    rate = points.step * moves[:, axis] / self.scale[axis]
                    column += power[axis] * monomial(lowered) * rate
        return columns.T

    def basis(self, points: Points) -> Array:
        if self.known is not None:
            return np.empty((len(points), 0))
        valued = points.is_value[:, None]
        drift = np.where(valued, points.drift - self.drift_centre, points.drift * points.step)
        basis = np.column_stack([self._polynomials(points), drift / self.drift_scale])
        for term in self.begun:
            # A process begun at `start` relaxes from it towards the mean.
            basis *= 1 - self._memory(points, term.values["theta"], term.axes(self.space.dimension))[:, None]
        return basis

    def offset(self, points: Points) -> Array:
        """The part of the mean that is known."""
        offset = np.full(len(points), self.known or 0.0)
        for term in self.begun:
            memory = self._memory(points, term.values["theta"], term.axes(self.space.dimension))
            offset += (term.values["start"] - (self.known or 0.0)) * memory
        return np.asarray(offset * points.is_value)

    @staticmethod
    def _memory(points: Points, theta: float, axes: tuple[int, ...]) -> Array:
        return np.asarray(np.exp(-theta * points.coords[:, axes[0]]))

    def to_raw(self) -> Array:
        """The matrix that turns coefficients of `basis` into those of the unscaled terms."""
        matrix = np.zeros((self.size, self.size))
        for j, power in enumerate(self.powers):
            for i, lower in enumerate(self.powers):
                parts = zip(power, lower, self.centre, self.scale, strict=True)
                matrix[i, j] = math.prod(
                    math.comb(p, q) * (-c) ** max(p - q, 0) / s**p for p, q, c, s in parts
                )
        drift = np.arange(len(self.powers), self.size)
        if len(drift):
            matrix[drift, drift] = 1 / self.drift_scale
            matrix[0, drift] = -self.drift_centre / self.drift_scale
        return matrix

    def check(self, points: Points) -> None:
        """Refuse a trend that these points cannot determine."""
        if len(points) < self.size:
            raise SparseDataError(
                f"Too few points: the trend has {counted(self.size, 'coefficient')}, and there "
                f"{'is' if len(points) == 1 else 'are'} {counted(len(points), 'location')}. "
                "Add data, or use a simpler --trend or fewer covariates."
            )
        if not self.size:
            return
        basis = self.basis(points)
        pivots = np.abs(np.diag(np.linalg.qr(basis, mode="r")))
        for name, pivot in zip(self.names, pivots, strict=True):
            if pivot <= 1e-7 * math.sqrt(len(points)):
                raise SparseDataError(
                    f"The trend is collinear: on these data '{name}' is constant, or a combination "
                    "of the terms before it. Drop a covariate, or use a simpler --trend or model."
                )

    def residuals(self, points: Points, values: Array) -> Array:
        """What ordinary least squares leaves."""
        values = values - self.offset(points)
        orthonormal = np.linalg.qr(self.basis(points))[0]
        return np.asarray(values - orthonormal @ (orthonormal.T @ values))


def _centre_and_scale(columns: Array) -> tuple[Array, Array]:
    if not len(columns):
        return np.zeros(columns.shape[1]), np.ones(columns.shape[1])
    low, high = np.array([[column.min(), column.max()] for column in columns.T]).reshape(-1, 2).T
    varies = high - low > 1e-12 * np.abs(high)
    return (low + high) / 2, np.where(varies, (high - low) / 2, np.maximum(np.abs(high), 1))


def _monomial(names: tuple[str, ...], power: tuple[int, ...]) -> str:
    parts = [name if p == 1 else f"{name}^{p}" for name, p in zip(names, power, strict=True) if p]
    return "*".join(parts) or "intercept"
