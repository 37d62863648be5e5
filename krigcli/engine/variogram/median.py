"""The exact median of |z_a - z_b| in each bin, without holding the pairs.

Positive doubles sort as their bits do. One pass counts the leading bits, which finds the bucket
that holds the median; a second collects that bucket's distinct values.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.parallel import Executor
from krigcli.engine.variogram.binning import Binning
from krigcli.engine.variogram.pairs import PairBlocks


@dataclass(frozen=True)
class _Pass:
    blocks: PairBlocks
    binning: Binning
    wanted: Array | None = None  # the lowest and highest bucket to collect in each bin

    @property
    def resolution(self) -> int:
        """Mantissa bits in a bucket's number; there are 32 octaves of buckets."""
        return 8 if self.binning.size < 200 else 4

    @property
    def buckets(self) -> int:
        return 32 << self.resolution

    def _differences(self, task: range) -> Iterator[tuple[Array, Array, Array]]:
        values, shift = self.blocks.values, 52 - self.resolution
        top = np.array([np.ptp(values)], float).view(np.int64)[0] >> shift
        for block in task:
            for first, second in self.blocks.pairs(block):
                kept, bins, _ = self.binning.classify(self.blocks.lags(first, second))
                size = np.abs((values[first] - values[second])[kept])
                yield bins, np.maximum((size.view(np.int64) >> shift) - top + self.buckets - 1, 0), size

    def __call__(self, task: range) -> Array:
        if self.wanted is None:
            counts = np.zeros(self.binning.size * self.buckets, dtype=np.int64)
            for bins, bucket, _ in self._differences(task):
                np.add.at(counts, bins * self.buckets + bucket, 1)
            return counts.reshape(self.binning.size, -1)
        found = []
        for bins, bucket, size in self._differences(task):
            chosen = (bucket >= self.wanted[0, bins]) & (bucket <= self.wanted[1, bins])
            found.append(np.array(np.unique(bins[chosen] + 1j * size[chosen], return_counts=True)))
        return np.hstack(found)


def medians(blocks: PairBlocks, binning: Binning, executor: Executor) -> Array:
    running = np.cumsum(sum(executor.map(_Pass(blocks, binning), blocks.tasks)), axis=1)
    ranks = np.array([(running[:, -1] - 1) // 2, running[:, -1] // 2])
    wanted = (running <= ranks[:, :, None]).sum(axis=2)
    found = np.hstack(list(executor.map(_Pass(blocks, binning, wanted), blocks.tasks)))
    keys, counts = found[:, np.argsort(found[0])]
    result = np.full(binning.size, np.nan)
    for number in np.flatnonzero(running[:, -1]):
        own = slice(*np.searchsorted(keys.real, [number, number + 1]))
        below = running[number, wanted[0, number] - 1] if wanted[0, number] else 0
        middle = np.searchsorted(below + np.cumsum(counts[own].real), ranks[:, number], side="right")
        result[number] = keys[own].imag[middle].mean()
    return result
