"""Enumerating the pairs of points within a cutoff, in blocks that threads or workers can share."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from krigcli.engine.arrays import Array, chunks

PAIRS_AT_ONCE = 1 << 17


class PairBlocks:
    """Points in tree order, cut into compact blocks. A block is paired with itself and later ones.

    `reach` holds the coordinates in which a pair beyond `cutoff` is of no interest.
    """

    def __init__(self, coords: Array, values: Array, reach: Array, cutoff: float) -> None:
        tree = KDTree(reach, leafsize=int(np.clip(len(reach) // 400, 32, 128)))
        self.order = tree.indices
        self.coords, self.values = coords[self.order].T.copy(), values[self.order]
        self.reach, self.cutoff = reach[self.order].T.copy(), cutoff
        sizes, stack = [], [tree.tree]
        while stack:
            node = stack.pop()
            if isinstance(node, KDTree.leafnode):
                sizes.append(node.children)
            else:
                stack += [node.greater, node.less]
        self.bounds = np.cumsum([0, *sizes])
        self.low = np.minimum.reduceat(self.reach, self.bounds[:-1], axis=1)
        self.high = np.maximum.reduceat(self.reach, self.bounds[:-1], axis=1)

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @property
    def tasks(self) -> list[range]:
        return [range(part.start, part.stop) for part in chunks(len(self), max(4, len(self) // 128))]

    def members(self, block: int) -> slice:
        return slice(self.bounds[block], self.bounds[block + 1])

    def partners(self, block: int) -> Array:
        """The points of the later blocks that come within the cutoff of this one."""
        low, high = self.low[:, block + 1 :], self.high[:, block + 1 :]
        apart = np.maximum(low - self.high[:, block, None], self.low[:, block, None] - high).clip(0)
        near = block + 1 + np.flatnonzero((apart**2).sum(axis=0) <= self.cutoff**2 * (1 + 1e-9))
        sizes = self.bounds[near + 1] - self.bounds[near]
        return np.asarray(np.repeat(self.bounds[near + 1] - np.cumsum(sizes), sizes) + np.arange(sizes.sum()))

    def within(self, block: int) -> tuple[Array, Array]:
        own = self.members(block)
        first, second = np.triu_indices(own.stop - own.start, 1)
        return first + own.start, second + own.start

    def pairs(self, block: int) -> Iterator[tuple[Array, Array]]:
        """Index arrays that broadcast to every pair of this block."""
        yield self.within(block)
        own, partners = self.members(block), self.partners(block)
        for part in chunks(len(partners), PAIRS_AT_ONCE // (own.stop - own.start)):
            yield np.arange(own.start, own.stop)[:, None], partners[None, part]

    def lags(self, first: Array, second: Array) -> Array:
        return np.asarray(self.coords[:, second] - self.coords[:, first])
