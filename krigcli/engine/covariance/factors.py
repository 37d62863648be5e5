"""One term of a model, without its amplitude, as a function of two points.

Points are arrays whose first axis runs over coordinates; the other axes broadcast. So the same
code fills a matrix, a diagonal or a batch of neighbourhoods.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from krigcli.engine.arrays import Array, inner
from krigcli.engine.covariance.families import ANGLES, ANISOTROPY
from krigcli.engine.covariance.metric import anisotropy_matrix, term_range
from krigcli.engine.covariance.model import Term
from krigcli.engine.covariance.profiles import Profile
from krigcli.engine.geometry.space import Space
from krigcli.errors import DataError


class Jet(NamedTuple):
    """k(a, b) and its derivatives along u at a, along v at b, and along both."""

    value: Any
    first: Any = 0.0
    second: Any = 0.0
    both: Any = 0.0

    def times(self, other: "Jet") -> "Jet":
        return Jet(
            self.value * other.value,
            self.first * other.value + self.value * other.first,
            self.second * other.value + self.value * other.second,
            self.both * other.value + self.first * other.second
            + self.second * other.first + self.value * other.both,
        )  # fmt: skip


class Factor:
    stationary = False
    differentiable = False
    degree = -1

    def __init__(self, term: Term, space: Space) -> None:
        self.term, self.space = term, space
        self.axes = sorted(term.axes(space.dimension))
        self.columns = space.columns(self.axes)
        self.matrix: Array = np.eye(len(self.columns))

    def features(self, embedded: Array, origin: Array) -> Array:
        """The coordinates in the form that `value` takes."""
        return np.asarray(embedded[:, self.columns].T)

    def value(self, a: Array, b: Array) -> Array:
        raise NotImplementedError

    def jet(self, a: Array, b: Array, u: Array, v: Array) -> Jet:
        """A rough factor is only asked for derivatives along axes that it does not act on."""
        return Jet(self.value(a, b))

    def with_gradients(self, a: Array, b: Array, names: Sequence[str]) -> tuple[Array, list[Array]]:
        """The value, and its derivative with respect to each named parameter."""
        gradients = []
        for name in names:
            above, below, width = self._nudged(name)
            gradients.append((above.value(a, b) - below.value(a, b)) / width)
        return self.value(a, b), gradients

    def _nudged(self, name: str) -> tuple["Factor", "Factor", float]:
        """The factor on either side of a parameter's value, for a central difference."""
        centre = self.term.values[name]
        step = 1e-3 if name in ANGLES else 1e-4 * centre
        above, below = (self.term.updated(**{name: centre + s}) for s in (step, -step))
        return make_factor(above, self.space), make_factor(below, self.space), 2 * step


class Radial(Factor):
    stationary = True

    def __init__(self, term: Term, space: Space) -> None:
        super().__init__(term, space)
        shapes = [term.values[name] for name in term.family.shapes]
        if term.name == "thinplate":
            shapes = [int(shapes[0])]
        if term.name in ("thinplate", "sobolev"):
            shapes.append(len(self.columns))
        assert term.family.profile is not None
        self.profile: Profile = term.family.profile(*shapes)
        self.range = term_range(term, self.profile)
        self.matrix = anisotropy_matrix(term, space) / self.range
        self.manhattan = term.name == "laplacian"
        self.differentiable, self.degree = self.profile.differentiable, self.profile.degree
        self._stretches: dict[str, Array] = {}

    def features(self, embedded: Array, origin: Array) -> Array:
        # Not a matrix product, whose rounding could depend on a point's place in the array.
        centred = (embedded[:, self.columns] - origin[self.columns]).T
        return inner(self.matrix.T[:, :, None], centred[:, None])

    def distance(self, a: Array, b: Array) -> Array:
        fold = np.abs if self.manhattan or len(a) == 1 else np.square
        total: Array = a[0] - b[0]
        fold(total, out=total)
        for row in range(1, len(a)):
            part = a[row] - b[row]
            total += fold(part, out=part)
        if fold is np.square:
            np.sqrt(total, out=total)
        return total

    def value(self, a: Array, b: Array) -> Array:
        return self.profile.value(self.distance(a, b))

    def jet(self, a: Array, b: Array, u: Array, v: Array) -> Jet:
        if not self.differentiable:
            return super().jet(a, b, u, v)
        r = self.distance(a, b)
        slope, bend = self.profile.curvature(r)
        along_u, along_v = inner(a - b, u), inner(a - b, v)
        both = -slope * inner(u, v) - bend * along_u * along_v / np.maximum(r * r, 1e-300)
        return Jet(self.profile.value(r), slope * along_u, -slope * along_v, both)

    def with_gradients(self, a: Array, b: Array, names: Sequence[str]) -> tuple[Array, list[Array]]:
        r = self.distance(a, b)
        if not names:
            return self.profile.value(r), []
        log_slope = self.profile.log_slope(r)
        gradients = []
        for name in names:
            if name == "range":
                gradients.append(log_slope * (-1 / self.range))
            elif name in ANISOTROPY:
                gradients.append(log_slope * self._log_distance_gradient(a - b, r, name))
            else:
                # Shapes such as nu have no closed-form derivative; they may move the range too.
                above, below, width = self._nudged(name)
                assert isinstance(above, Radial) and isinstance(below, Radial)
                high, low = (f.profile.value(r * (self.range / f.range)) for f in (above, below))
                gradients.append((high - low) / width)
        return self.profile.value(r), gradients

    def _log_distance_gradient(self, lag: Array, r: Array, name: str) -> Array:
        if name not in self._stretches:
            above, below, width = self._nudged(name)
            change = (above.matrix - below.matrix) / width
            self._stretches[name] = change @ np.linalg.inv(self.matrix)
        moved = np.tensordot(self._stretches[name], lag, 1)
        if self.manhattan:
            return np.asarray(inner(np.sign(lag), moved) / np.maximum(r, 1e-300))
        return np.asarray(inner(lag, moved) / np.maximum(r * r, 1e-300))


class Begun(Factor):
    """A process that begins at zero, and is not defined before it."""

    def features(self, embedded: Array, origin: Array) -> Array:
        features = super().features(embedded, origin)
        if (features < 0).any():
            raise DataError(
                f"'{self.term.name}' begins at 0, but a coordinate is {features.min():g}. "
                "Shift the coordinates, or keep the targets at 0 and above with --bounds."
            )
        return features


class Brownian(Begun):
    def value(self, a: Array, b: Array) -> Array:
        return np.asarray(np.minimum(a, b).prod(axis=0))


class OrnsteinUhlenbeck(Begun):
    def __init__(self, term: Term, space: Space) -> None:
        super().__init__(term, space)
        self.theta = float(term.values["theta"])
        self.stationary = "start" not in term.values

    def features(self, embedded: Array, origin: Array) -> Array:
        return (Factor if self.stationary else Begun).features(self, embedded, origin)

    def value(self, a: Array, b: Array) -> Array:
        value: Array = np.exp(-self.theta * np.abs(a[0] - b[0])) / (2 * self.theta)
        if not self.stationary:
            value *= -np.expm1(-2 * self.theta * np.minimum(a[0], b[0]))
        return value


class DotProduct(Factor):
    """`polynomial` and `expdot`: functions g of s.t."""

    differentiable = True

    def _derivative(self, dot: Array, order: int) -> Array:
        if self.term.name == "expdot":
            if dot.size and dot.max() > 700:
                raise DataError(f"'expdot' overflows: s.t reaches {dot.max():.3g}. Rescale the coordinates.")
            return np.asarray(np.exp(dot))
        degree = int(self.term.values["degree"])
        falling = np.prod(np.arange(degree, degree - order, -1))
        return np.asarray(falling * (self.term.values["offset"] + dot) ** max(degree - order, 0))

    def value(self, a: Array, b: Array) -> Array:
        return self._derivative(inner(a, b), 0)

    def jet(self, a: Array, b: Array, u: Array, v: Array) -> Jet:
        value, slope, bend = (self._derivative(inner(a, b), order) for order in range(3))
        along_u, along_v = inner(u, b), inner(a, v)
        both = bend * along_u * along_v + slope * inner(u, v)
        return Jet(value, slope * along_u, slope * along_v, both)


def make_factor(term: Term, space: Space) -> Factor:
    if term.family.profile is not None:
        return Radial(term, space)
    return {"brownian": Brownian, "ou": OrnsteinUhlenbeck}.get(term.name, DotProduct)(term, space)
