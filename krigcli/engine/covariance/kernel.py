"""A complete model bound to a space: the covariance between values and derivatives of the field."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.factors import Factor, Jet, Radial, make_factor
from krigcli.engine.covariance.model import Model, Slot, amplitude, is_white
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.space import Space
from krigcli.errors import UsageError

CACHED_ELEMENTS = 1 << 16  # temporaries of this size stay in a core's cache


class Structure(NamedTuple):
    """One product of the model, with the feature rows that each factor reads."""

    position: int
    amplitude: float
    factors: list[tuple[Factor, slice]]


class Kernel:
    """The nugget and the noise are kept apart: `between` is the rest of the model."""

    def __init__(self, model: Model, space: Space, origin: Array | None = None) -> None:
        self.model, self.space = model, space
        self.nugget, self.noise = model.white("nugget"), model.white("noise")
        self.origin = np.zeros(space.dimension + space.spherical) if origin is None else origin
        self.structures: list[Structure] = []
        self.width = 0
        for position, product in enumerate(model.products):
            if not is_white(product):
                placed = []
                for factor in (make_factor(term, space) for term in product):
                    placed.append((factor, slice(self.width, self.width + len(factor.columns))))
                    self.width += len(factor.columns)
                self.structures.append(Structure(position, amplitude(product), placed))
        self.factors = [factor for s in self.structures for factor, _ in s.factors]
        self.degree = max((factor.degree for factor in self.factors), default=-1)
        self.stationary = all(factor.stationary for factor in self.factors)
        self.width = max(self.width, 1)
        self.search_matrix = self._search_matrix()

    def features(self, points: Points) -> Array:
        """One column for each point. Derivatives add rows: a direction, then a flag for values."""
        embedded = self.space.embed(points.coords)
        rows = [factor.features(embedded, self.origin) for factor in self.factors]
        if not rows:
            return np.zeros((1, len(points)))
        if points.axis is not None:
            tangents = points.step * self.space.tangents(points.coords, points.axis)
            rows += [factor.matrix @ tangents[:, factor.columns].T for factor in self.factors]
            rows.append(points.is_value[None].astype(float))
        return np.concatenate(rows)

    def between(self, a: Array, b: Array, out: Array | None = None) -> Array:
        """Covariances of two arrays of features, broadcast against each other."""
        if max(len(a), len(b)) > self.width or not self.structures:
            return np.positive(self._between_derivatives(a, b), out=out)
        for structure in self.structures:
            part = reduce(np.multiply, (f.value(a[at], b[at]) for f, at in structure.factors))
            if structure is self.structures[0]:
                total: Array = np.multiply(part, structure.amplitude, out=part if out is None else out)
            else:
                total += np.multiply(part, structure.amplitude, out=part)
        return total

    def _between_derivatives(self, a: Array, b: Array) -> Array:
        (u, a_value), (v, b_value) = (
            (x[self.width : -1], x[-1]) if len(x) > self.width else (np.zeros_like(x), 1.0) for x in (a, b)
        )
        total = np.zeros(np.broadcast(a[0], b[0]).shape)
        for structure in self.structures:
            jets = (f.jet(a[at], b[at], u[at], v[at]) for f, at in structure.factors)
            jet = reduce(Jet.times, jets)
            mixed = a_value * (b_value * jet.value + jet.second) + b_value * jet.first + jet.both
            total += structure.amplitude * mixed
        return total

    def matrix(self, a: Array, b: Array) -> Array:
        out = np.empty((a.shape[1], b.shape[1]))
        for rows in chunks(len(out), CACHED_ELEMENTS // max(b.shape[1], 1)):
            self.between(a[:, rows, None], b[:, None], out[rows])
        return out

    def quadratic_form(self, features: Array, weights: Array) -> float:
        """w'Kw, without holding K."""
        total = 0.0
        for rows in chunks(len(weights), max(4, CACHED_ELEMENTS // len(weights))):
            block = self.between(features[:, rows, None], features[:, None, rows.start :])
            later = weights[rows.start :].copy()
            later[rows.stop - rows.start :] *= 2
            total += float(weights[rows] @ block @ later)
        return total

    def gradients(self, a: Array, b: Array, slots: Sequence[Slot]) -> dict[Slot, Array]:
        """Derivatives of `between` by each parameter, except the nugget and the noise."""
        found = {}
        for structure in self.structures:
            own = [slot for slot in slots if slot.product == structure.position]
            scale = self.model.amplitudes[structure.position]
            values: list[Array] = []
            slopes: dict[Slot, Array] = {}
            for j, (factor, at) in enumerate(structure.factors if own else ()):
                shaping = [slot for slot in own if slot.factor == j and slot != scale]
                value, gradients = factor.with_gradients(a[at], b[at], [s.name for s in shaping])
                values.append(value)
                slopes.update(zip(shaping, gradients, strict=True))
            for slot, slope in slopes.items():
                others = (value for j, value in enumerate(values) if j != slot.factor)
                found[slot] = reduce(np.multiply, others, slope * structure.amplitude)
            if scale in own:
                whole = reduce(np.multiply, values)
                found[scale] = 2 * self.model[scale] * whole if scale.name == "sigma" else whole
        return found

    def at_lags(self, lags: Array) -> Array:
        """The stationary covariance at embedded lag vectors, one in each row."""
        zero = np.zeros_like(self.origin)
        rows = [factor.features(lags, zero) for factor in self.factors] or [lags[:, :1].T]
        features = np.concatenate(rows)
        return self.between(features, np.zeros((len(features), 1)))

    def variogram(self, lags: Array) -> Array:
        """The semivariance of two observations at these lags, nugget and noise included."""
        at_zero = self.at_lags(np.zeros((1, lags.shape[1])))
        return np.asarray(self.nugget + self.noise + at_zero - self.at_lags(lags))

    @property
    def has_variogram(self) -> bool:
        return self.stationary and self.degree <= 0

    def search_coords(self, coords: Array) -> Array:
        """Coordinates in which the nearest points are the most correlated."""
        centred = self.space.embed(coords) - self.origin
        return np.asarray(np.einsum("nj,ij->ni", centred, self.search_matrix))

    def _search_matrix(self) -> Array:
        """Each axis follows the strongest structure that acts on it. The first keeps its unit."""
        matrix = np.eye(len(self.origin))
        covered: set[int] = set()
        reaches = np.full(len(matrix), np.nan)
        for structure in sorted(self.structures, key=lambda s: -s.amplitude):
            for factor, _ in structure.factors:
                shaped = isinstance(factor, Radial) and factor.term.family.anisotropic
                if shaped and covered.isdisjoint(factor.columns):
                    assert isinstance(factor, Radial)
                    covered.update(factor.columns)
                    matrix[np.ix_(factor.columns, factor.columns)] = factor.matrix * factor.range
                    if factor.term.family.ranged and len(factor.columns) < len(matrix):
                        reaches[factor.columns] = factor.range * factor.profile.practical_range()
        if math.isnan(reaches[0]):
            return matrix
        return np.asarray(matrix * np.nan_to_num(reaches[0] / reaches, nan=1.0)[:, None])

    def require_derivatives(self, axes: Sequence[int]) -> None:
        for factor in self.factors:
            if not factor.differentiable and set(axes) & set(factor.axes):
                raise UsageError(
                    f"A field with the term '{factor.term.text(4)}' has no derivatives. "
                    "Use a smooth model, such as --model 'nugget + matern(nu=2.5)'."
                )
