"""Ways to sort lag vectors into bins. Each bin of distance is (low, high]."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array, inner
from krigcli.engine.covariance.metric import principal_axes
from krigcli.engine.geometry.space import Space

# A distance that is an edge but for round-off must fall below it, in any unit.
EDGE_SLACK = 1 + 1e-10


@dataclass(frozen=True)
class Direction:
    azimuth: float
    dip: float | None = None
    tolerance: float = 22.5
    bandwidth: float | None = None

    @property
    def vector(self) -> Array:
        return np.asarray(principal_axes(self.azimuth, self.dip or 0.0)[0])

    def admits(self, lags: Array, distance: Array) -> Array:
        along = np.abs(np.tensordot(self.vector[: len(lags)], lags, 1))
        admitted: Array = along >= distance * (np.cos(np.radians(self.tolerance)) - 1e-12)
        if self.bandwidth is not None:
            admitted &= distance**2 - along**2 <= self.bandwidth**2 * EDGE_SLACK
        return admitted


@dataclass(frozen=True)
class Binning:
    """Distance bins, perhaps crossed with a direction and with bins of time."""

    edges: Array
    direction: Direction | None = None
    time_edges: Array | None = None

    @property
    def cutoff(self) -> float:
        return float(self.edges[-1])

    @property
    def plain(self) -> bool:
        return self.direction is None and self.time_edges is None

    @property
    def size(self) -> int:
        return len(self.edges) * (1 if self.time_edges is None else len(self.time_edges))

    def reach(self, embedded: Array) -> tuple[Array, float]:
        """Coordinates, and a distance in them beyond which no pair counts."""
        if self.time_edges is None:
            return embedded, self.cutoff
        scale = np.append(np.ones(embedded.shape[1] - 1), self.cutoff / self.time_edges[-1])
        return embedded * scale, self.cutoff * np.sqrt(2)

    def classify(self, lags: Array) -> tuple[Array, Array, list[Array]]:
        """Which pairs count, their bins, and their distances (then their time lags).

        Bin 0 of each kind holds a lag of exactly zero, which only space-time pairs can have.
        """
        spatial = lags if self.time_edges is None else lags[:-1]
        distance = np.sqrt(inner(spatial, spatial))
        kept = distance <= self.cutoff * EDGE_SLACK
        if self.edges[0] > 0 or self.time_edges is None:
            kept &= distance > self.edges[0] * EDGE_SLACK
        if self.direction is not None:
            kept &= self.direction.admits(spatial, distance)
        if self.time_edges is None:
            distance = distance[kept]
            return kept, _bin_of(self.edges, distance), [distance]
        kept &= np.abs(lags[-1]) <= self.time_edges[-1] * EDGE_SLACK
        distance, delay = distance[kept], np.abs(lags[-1][kept])
        bins = _bin_of(self.time_edges, delay) * len(self.edges) + _bin_of(self.edges, distance)
        return kept, bins, [distance, delay]

    def up_to(self, last_bin: int) -> "Binning":
        return replace(self, edges=self.edges[: last_bin + 1])


@dataclass(frozen=True)
class MapBinning(Binning):
    """Square cells of lag, one centred on zero; `edges` are the distances of their centres."""

    @property
    def plain(self) -> bool:
        return False

    @property
    def side(self) -> int:
        return 2 * len(self.edges) - 1

    @property
    def size(self) -> int:
        return self.side**2

    def reach(self, embedded: Array) -> tuple[Array, float]:
        return embedded, (self.cutoff + self.edges[1]) * np.sqrt(2)

    def classify(self, lags: Array) -> tuple[Array, Array, list[Array]]:
        half = len(self.edges) - 1
        steps = np.rint(lags / (self.edges[1] * EDGE_SLACK))
        kept = (np.abs(steps) <= half).all(axis=0)
        cell = ((half - steps[1][kept]) * self.side + half + steps[0][kept]).astype(np.intp)
        # A lag and its opposite are the same pair; only the first half of the map is filled.
        return kept, np.minimum(cell, self.size - 1 - cell), [np.hypot(lags[0][kept], lags[1][kept])]


def _bin_of(edges: Array, distance: Array) -> Array:
    widths = np.diff(edges)
    if edges[0] == 0 and np.ptp(widths) < 1e-12 * edges[-1]:
        return np.asarray(np.minimum(np.ceil(distance / (widths[0] * EDGE_SLACK)), len(widths)), np.intp)
    return np.searchsorted(edges * EDGE_SLACK, distance)


def default_cutoff(space: Space, coords: Array) -> float:
    """A third of the bounding box's diagonal."""
    return space.diameter(coords, space.spatial_axes or None) / 3


def default_time_edges(times: Array, bins: int = 6) -> Array:
    """Whole multiples of the usual time step, or a tenth of the span if the times are irregular."""
    steps = np.diff(np.unique(times))
    if not len(steps):
        return np.array([0.0, 1.0])
    regular = np.mean(np.isclose(steps, np.median(steps), rtol=0.11)) > 0.5
    width = steps[steps <= 1.11 * np.median(steps)].max() if regular else steps.sum() / 10 / bins
    return np.asarray(np.arange(bins + 1) * width)
