"""Empirical variograms: the estimators, the cloud, and the sampling of very large sets."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Observations, Samples
from krigcli.engine.kriging.trend import Mean, Trend
from krigcli.engine.memory import require_memory
from krigcli.engine.parallel import SERIAL, Executor
from krigcli.engine.variogram.binning import Binning, Direction, MapBinning
from krigcli.engine.variogram.median import medians
from krigcli.engine.variogram.pairs import PairBlocks
from krigcli.engine.variogram.sums import PairSums

ALL_PAIRS_UP_TO = 150_000  # locations
SAMPLED_PAIRS = 100  # a sampled bin holds at least this many pairs for each sampled point
STATISTICS = {"matheron": "square", "cressie": "root", "dowd": "square", "covariance": "product"}


@dataclass(frozen=True)
class Residuals:
    """What the variogram is taken of: one value for each location, less the least-squares trend."""

    space: Space
    coords: Array
    values: Array

    @classmethod
    def of(cls, samples: Samples, mean: Mean) -> "Residuals":
        data, trend = (
            Observations(samples, 1.0 if not samples.error_variance.any() else 0.0),
            Trend(mean, samples),
        )
        trend.check(data.points)
        residuals = trend.residuals(data.points, data.values[:, 0])
        first = np.unique(data.site, return_index=True)[1]
        averaged = np.bincount(data.site, residuals * data.count) / data.site_size
        return cls(samples.space, data.points.coords[first], averaged)

    def blocks(self, binning: Binning, rows: Array | slice = slice(None)) -> PairBlocks:
        embedded = self.space.embed(self.coords[rows])
        return PairBlocks(embedded, self.values[rows], *binning.reach(embedded))


@dataclass(frozen=True)
class Bins:
    """One entry for each bin that holds a pair."""

    number: Array
    lag: Array
    time_lag: Array | None
    pairs: Array
    gamma: Array  # or the covariance
    represented: Array  # the pairs that the whole set has; more than `pairs` if it was sampled
    direction: Direction | None
    distance_bins: int  # `number` runs through these for each bin of time

    def lag_vectors(self, space: Space) -> Array:
        """An embedded lag for each bin; along the first axis if it has no direction."""
        lags = np.zeros((len(self.lag), space.dimension + space.spherical))
        if self.direction is None:
            lags[:, 0] = self.lag
        else:
            size = min(3, len(space.spatial_axes))
            lags[:, :size] = self.lag[:, None] * self.direction.vector[:size]
        if self.time_lag is not None:
            lags[:, -1] = self.time_lag
        return lags


def _estimate(blocks: PairBlocks, binning: Binning, estimator: str, executor: Executor) -> Array:
    """Rows of pair counts, estimates, mean distances and mean time lags."""
    sums = np.asarray(sum(executor.map(PairSums(blocks, binning, STATISTICS[estimator]), blocks.tasks)))
    pairs = np.maximum(sums[0], 1)
    sums[1:] /= pairs
    if estimator == "matheron":
        sums[1] = np.maximum(sums[1], 0) / 2
    elif estimator == "cressie":
        sums[1] = sums[1] ** 4 / (0.457 + 0.494 / pairs) / 2
    elif estimator == "dowd":
        sums[1] = 2.198 * medians(blocks, binning, executor) ** 2 / 2
    return sums


def empirical_variogram(
    residuals: Residuals,
    binning: Binning,
    estimator: str = "matheron",
    executor: Executor = SERIAL,
    sample: int | None = None,
) -> Bins:
    """With `sample`, that many points are paired; short lags are then recounted from ever more."""
    count = len(residuals.values)
    order = np.random.default_rng(0).permutation(count)
    size = count if sample is None or binning.time_edges is not None else min(sample, count)
    table, scale, current = np.zeros((4, binning.size)), np.ones(binning.size), binning
    while True:
        blocks = residuals.blocks(current, np.sort(order[:size]))
        table[:, : current.size] = _estimate(blocks, current, estimator, executor)
        scale[: current.size] = (count / size) ** 2
        thin = np.flatnonzero(table[0, 1 : current.size] < SAMPLED_PAIRS * (sample or 0)) + 1
        if size == count or isinstance(binning, MapBinning) or not len(thin) or thin[0] > 1:
            break
        # Only the run of thin bins at the origin: distant ones are thin because the region ends.
        current = binning.up_to(int((thin == np.arange(1, len(thin) + 1)).sum()))
        size = min(2 * size, count)
    if isinstance(binning, MapBinning):
        table[:, binning.size // 2 + 1 :] = table[:, : binning.size // 2][:, ::-1]
    number = np.flatnonzero(table[0])
    pairs, gamma, lag, time_lag = table[:, number]
    timed = binning.time_edges is not None
    return Bins(
        number,
        lag,
        time_lag if timed else None,
        np.rint(pairs).astype(np.int64),
        gamma,
        pairs * scale[number],
        binning.direction,
        len(binning.edges),
    )


def cloud(residuals: Residuals, binning: Binning) -> tuple[Array, Array, list[Array], Array]:
    """Each pair's two locations, its lags, and half its squared difference."""
    blocks = residuals.blocks(binning)
    bound = sum(len(blocks.partners(b)) * int(np.diff(blocks.bounds)[b]) for b in range(len(blocks)))
    require_memory(100 * bound, f"A cloud of up to {bound:,} pairs", "Use a shorter --cutoff, or bins.")
    found = []
    for block in range(len(blocks)):
        for first, second in blocks.pairs(block):
            kept, _, lags = binning.classify(blocks.lags(first, second))
            ends = [blocks.order[np.broadcast_to(end, kept.shape)[kept]] for end in (first, second)]
            found.append([np.minimum(*ends), np.maximum(*ends), *lags])
    first, second, *lags = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort([second, first])
    first, second = first[order], second[order]
    gamma = (residuals.values[first] - residuals.values[second]) ** 2 / 2
    return first, second, [lag[order] for lag in lags], gamma
