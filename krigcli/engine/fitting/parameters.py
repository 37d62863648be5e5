"""A model's free parameters as a vector: their scale, bounds and starting values."""

import copy
import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from krigcli.engine.arrays import Array, distinct_rows, subsample
from krigcli.engine.covariance.factors import Radial
from krigcli.engine.covariance.families import ANGLES, RATIOS
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.metric import applicable_anisotropy
from krigcli.engine.covariance.model import Model, Slot, amplitude, is_white
from krigcli.engine.geometry.neighbors import build_tree, typical_spacing
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean, Trend

MOST_STARTS = 32
SMALLEST_SHARE = 1e-8  # of the variance: an amplitude's lower bound, which stands for zero
LONGEST_RANGE = 10  # times the data's extent; beyond it the data cannot tell ranges apart


def with_anisotropy(model: Model, space: Space, names: tuple[str, ...] = ("azimuth", *RATIOS)) -> Model:
    """Leave these to fit in each term that can take them and was not given them."""
    freed: dict[Slot, float | None] = {}
    for i, j, term in model.terms():
        open_names = [name for name in applicable_anisotropy(term, space) if name in names]
        # In three coordinates the vertical and the time are the same axis.
        if "time_ratio" in applicable_anisotropy(term, space) and len(term.axes(space.dimension)) == 3:
            given = term.values.keys() & {"vertical_ratio", "time_ratio"}
            open_names = [
                n for n in open_names if n != "vertical_ratio" and not (given and n == "time_ratio")
            ]
        freed |= {Slot(i, j, name): None for name in open_names if name not in term.values}
    return model.filled(freed)


class Scales:
    """The sizes that starting values and bounds are measured against."""

    def __init__(self, samples: Samples, mean: Mean) -> None:
        self.samples, self.mean = samples, mean
        trend = Trend(mean, samples)
        trend.check(samples.points)
        self.residuals = trend.residuals(samples.points, samples.values)
        self.variance = float(np.mean(self.residuals**2))
        self.constant = self.variance <= (1e-12 * np.abs(samples.values).max()) ** 2
        if self.constant:
            self.variance = 1.0  # any size will do for the starting values
        self._lengths: dict[tuple[int, ...], tuple[float, float]] = {}

    def lengths(self, axes: tuple[int, ...]) -> tuple[float, float]:
        """The spacing and the extent of the data along some axes."""
        if axes not in self._lengths:
            space, coords = self.samples.space, self.samples.points.coords
            embedded = space.embed(coords)[:, space.columns(axes)]
            spacing = typical_spacing(build_tree(embedded[distinct_rows(embedded)[0]]))
            self._lengths[axes] = spacing, space.diameter(coords, axes) or 1.0
        return self._lengths[axes]

    @cached_property
    def neutral_coords(self) -> Array:
        """Embedded coordinates, with time stretched so that its step matches the spacing in space."""
        space = self.samples.space
        embedded = space.embed(self.samples.points.coords) - self.samples.origin
        if space.space_time:
            embedded[:, -1] *= self.lengths(space.spatial_axes)[0] / self.lengths((space.dimension - 1,))[0]
        return np.asarray(embedded)

    def unit_variance(self, model: Model, product: int) -> float:
        """What an amplitude of 1 in this product adds to the data's variance."""
        if model.amplitudes[product].name in ("psill", "c"):
            return 1.0
        alone = Model((model.filled({model.amplitudes[product]: 1.0}).products[product],))
        few = self.samples[subsample(len(self.samples), 80)]
        kernel = Kernel(alone, few.space, few.origin)
        features = kernel.features(few.points)
        matrix = kernel.matrix(features, features)
        basis = np.linalg.qr(Trend(Mean(), few, kernel).basis(few.points))[0]
        return float(np.trace(matrix) - np.trace(basis.T @ matrix @ basis)) / len(few) or 1.0


class Parameters:
    """Angles are in radians and everything else in logarithms, so that steps are comparable."""

    def __init__(self, model: Model, scales: Scales) -> None:
        self.template, self.scales, self.slots = model, scales, model.free
        self.is_angle = np.array([slot.name in ANGLES for slot in self.slots], dtype=bool)
        # How each entry moves when the whole model's variance is multiplied by e.
        self.scaling = np.array(
            [(slot in model.amplitudes) * (0.5 if slot.name == "sigma" else 1.0) for slot in self.slots]
        )
        held = [p for p, slot in zip(model.products, model.amplitudes, strict=True) if slot not in self.slots]
        self.scalable = not any(map(amplitude, held)) and not scales.samples.error_variance.any()
        self.starts = self._starts()
        self.lower, self.upper = self._bounds()
        self.starts = [np.clip(start, self.lower, self.upper) for start in self.starts]

    def model(self, vector: Array) -> Model:
        values = np.where(self.is_angle, np.degrees(vector), np.exp(np.minimum(vector, 700)))
        return self.template.filled(dict(zip(self.slots, map(float, values), strict=True)))

    def vector(self, model: Model) -> Array:
        return np.array([np.radians(model[s]) if s.name in ANGLES else np.log(model[s]) for s in self.slots])

    def jacobian(self, vector: Array) -> Array:
        return np.where(self.is_angle, np.degrees(1.0), np.exp(vector))

    def _lengths(self, slot: Slot) -> tuple[float, float]:
        space = self.scales.samples.space
        axes = tuple(sorted(self.template.term(slot).axes(space.dimension)))
        return self.scales.lengths(tuple(a for a in axes if a != space.time_axis) or axes)

    def _neutral_ratio(self, slot: Slot) -> float:
        """The ratio at which an axis in other units would look like the rest."""
        space = self.scales.samples.space
        axes = sorted(self.template.term(slot).axes(space.dimension))
        if slot.name == "ratio":
            return 1.0
        own = axes[-1] if slot.name == "time_ratio" else axes[2]
        which = 0 if own == space.time_axis else 1
        return (
            self.scales.lengths((own,))[which] / self.scales.lengths(tuple(a for a in axes if a < own))[which]
        )

    def _starts(self) -> list[Array]:
        """A spread of ranges, nugget shares, shapes and directions."""
        model = self.template
        ranged = [slot for slot in self.slots if slot.name in ("range", "theta")]
        others = [s for s in self.slots if s not in ranged and s not in model.amplitudes]
        compact = any(model.term(slot).family.max_dimension for slot in ranged)
        positions = np.linspace(0.15, 0.85, 7 if compact and not others else 4) if ranged else [0.5]
        options = [self._options(slot) for slot in others]
        grid = itertools.product(positions, (1, -1) if len(ranged) > 1 else (1,), (0.1, 0.5))
        combinations = list(itertools.islice(itertools.product(*options), 64))
        choices = list(itertools.product(combinations, grid))
        starts = []
        for index in subsample(len(choices), MOST_STARTS):
            chosen, (position, turn, white_share) = choices[index]
            values: dict[Slot, float | None] = dict(zip(others, chosen, strict=True))
            for rank, slot in enumerate(ranged):
                spacing, extent = self._lengths(slot)
                place = np.clip(position + 0.4 * turn * (rank - (len(ranged) - 1) / 2), 0, 1)
                length = spacing ** (1 - place) * extent**place
                if slot.name == "range" and not model.term(slot).family.max_dimension:
                    length /= 2
                values[slot] = length if slot.name == "range" else 1 / length
            starts.append(self.vector(self._with_amplitudes(model.filled(values), white_share)))
        return list(np.unique(starts, axis=0)) if self.slots else [np.empty(0)]

    def _options(self, slot: Slot) -> tuple[float, ...]:
        if slot.name in ANGLES:
            return (0.0, 45.0, 90.0, 135.0)
        if slot.name in RATIOS:
            return (
                (0.5,) if slot.name == "ratio" else (self._neutral_ratio(slot), self._neutral_ratio(slot) / 5)
            )
        return self.template.term(slot).family.shapes[slot.name].starts

    def _with_amplitudes(self, model: Model, white_share: float) -> Model:
        whites = sum(map(is_white, model.products))
        others = len(model.products) - whites
        values: dict[Slot, float | None] = {}
        for slot in model.free:
            white = is_white(model.products[slot.product])
            share = (
                (white_share if others else 1) / whites
                if white
                else (1 - white_share * bool(whites)) / others
            )
            value = share * self.scales.variance / self.scales.unit_variance(model, slot.product)
            values[slot] = np.sqrt(value) if slot.name == "sigma" else value
        return model.filled(values)

    def _bounds(self) -> tuple[Array, Array]:
        bounds = np.empty((2, len(self.slots)))
        for i, slot in enumerate(self.slots):
            typical = np.array([start[i] for start in self.starts])
            if slot.name in ANGLES:
                bounds[:, i] = -np.inf, np.inf
            elif slot.name in ("c", "psill"):
                bounds[:, i] = np.log(self.scales.variance * np.array([SMALLEST_SHARE, 1e10]))
            elif slot in self.template.amplitudes:
                bounds[:, i] = typical.min() - 40, typical.max() + 40
            elif slot.name in ("range", "theta"):
                spacing, extent = self._lengths(slot)
                span = np.log([spacing / 20, LONGEST_RANGE * extent])
                bounds[:, i] = span if slot.name == "range" else -span[::-1]
            elif slot.name == "ratio":
                # Past 1 the axes swap, which `canonical` undoes if the range and azimuth are free too.
                swaps = {slot._replace(name="range"), slot._replace(name="azimuth")} <= set(self.slots)
                flat = self.scales.samples.space.dimension == 2
                bounds[:, i] = np.log([0.02, 50 if swaps and flat else 1])
            elif slot.name in RATIOS:
                bounds[:, i] = np.log(self._neutral_ratio(slot) * np.array([1e-3, 1e3]))
            else:
                bounds[:, i] = np.log(self.template.term(slot).family.shapes[slot.name].search or ())
        return bounds[0], bounds[1]

    def with_sills_in_reach(self, vector: Array) -> "Parameters | None":
        """Bounds that keep each practical range within the data's extent; None if they already are."""
        bounded, model = copy.copy(self), self.model(vector)
        bounded.upper = self.upper.copy()
        for i, slot in enumerate(self.slots):
            if slot.name == "range":
                profile = Radial(model.term(slot), self.scales.samples.space).profile
                bounded.upper[i] = np.log(self._lengths(slot)[1] / profile.practical_range())
            elif slot.name == "ratio":
                bounded.upper[i] = 0
        return bounded if (vector > bounded.upper).any() else None

    def snap_to_zero(self, vector: Array, cost: Callable[[Array], float], slack: float) -> Array:
        """Put an amplitude on its lower bound if that costs next to nothing."""
        allowed = cost(vector) + slack
        for i, slot in enumerate(self.slots):
            if slot.name in ("c", "psill") and vector[i] < np.log(0.01 * self.scales.variance):
                trial = np.where(np.arange(len(vector)) == i, self.lower, vector)
                if cost(trial) <= allowed:
                    vector = trial
        return vector

    def on_bounds(self, vector: Array) -> dict[Slot, str]:
        low, high = vector <= self.lower + 1e-2, vector >= self.upper - 1e-2
        return {
            slot: "lower" if low[i] else "upper" for i, slot in enumerate(self.slots) if low[i] or high[i]
        }

    def canonical(self, vector: Array) -> Array:
        """The same model with each ratio at most 1, and each azimuth from 0 to 180 degrees."""
        vector = vector.copy()
        for i, slot in enumerate(self.slots):
            if slot.name == "ratio" and vector[i] > 0:
                vector[self.slots.index(slot._replace(name="range"))] += vector[i]
                vector[self.slots.index(slot._replace(name="azimuth"))] += np.pi / 2
                vector[i] = -vector[i]
        for i, slot in enumerate(self.slots):
            if slot.name == "azimuth":
                tilted = self.template.term(slot).values.keys() & {"dip", "plunge"}
                vector[i] %= 2 * np.pi if tilted else np.pi
        return vector
