"""Sums over the pairs in each bin: of pairs, of a statistic, of distances and of time lags."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.variogram.binning import EDGE_SLACK, Binning
from krigcli.engine.variogram.pairs import PairBlocks

SUMS = 4
MASK_ELEMENTS = 1 << 17
MOST_MASKED_BINS = 40  # beyond this a band crosses so many edges that counting is quicker


@dataclass(frozen=True)
class PairSums:
    """A task for an executor: the sums over some blocks."""

    blocks: PairBlocks
    binning: Binning
    statistic: str  # "square" or "root" of the difference, or the "product" of the values

    def __call__(self, task: range) -> Array:
        sums = np.zeros((SUMS, self.binning.size))
        masked = self.binning.plain and self.statistic == "square" and self.binning.size <= MOST_MASKED_BINS
        for block in task:
            if masked:
                self._count(sums, *self.blocks.within(block))
                self._mask(sums, block)
            else:
                for first, second in self.blocks.pairs(block):
                    self._count(sums, first, second)
        return sums

    def _count(self, sums: Array, first: Array, second: Array) -> None:
        kept, bins, lags = self.binning.classify(self.blocks.lags(first, second))
        a, b = self.blocks.values[first], self.blocks.values[second]
        if self.statistic == "product":
            term = (a * b)[kept]
        else:
            term = np.abs((a - b)[kept]) ** (2 if self.statistic == "square" else 0.5)
        for row, weights in enumerate([None, term, *lags]):
            sums[row] += np.bincount(bins, weights, self.binning.size)

    def _mask(self, sums: Array, block: int) -> None:
        """Totals within each edge, without binning any single pair.

        Partners are sorted by their distance from the block's centre. Then those wholly inside an
        edge need only running sums, and just a band near the edge needs a mask and a product.
        """
        blocks, edges = self.blocks, self.binning.edges * EDGE_SLACK
        own, partners = blocks.members(block), blocks.partners(block)
        centre = (blocks.low[:, block, None] + blocks.high[:, block, None]) / 2
        near, far = blocks.coords[:, own] - centre, blocks.coords.take(partners, axis=1) - centre
        near_squares, far_squares = (near * near).sum(axis=0), (far * far).sum(axis=0)
        radius = np.sqrt(near_squares.max()) * (1 + 1e-9)
        order = np.argsort(far_squares)
        from_centre = np.sqrt(far_squares[order])
        inside, outside = np.searchsorted(from_centre, [edges - radius, edges + radius * EDGE_SLACK])
        inside[0] *= edges[0] > 0
        order = order[: outside[-1]]
        # |a - b|² and (z_a - z_b)² are each one matrix product of these.
        far = np.column_stack([far.take(order, axis=1).T, far_squares[order], np.ones(len(order))])
        near = np.vstack([-2 * near, np.ones_like(near_squares), near_squares])
        level = blocks.values[own].mean()
        z, w = blocks.values[own] - level, blocks.values[partners[order]] - level
        powers = np.column_stack([np.ones_like(z), -2 * z, z * z])
        partner_powers = np.column_stack([w * w, w, np.ones_like(w)])
        totals = np.zeros((3, len(edges)))
        row_distance, ones = np.empty(len(order)), np.ones(len(z))
        for rows in chunks(len(order), MASK_ELEMENTS // len(z)):
            distance = far[rows] @ near
            if from_centre[rows.start] < 2 * radius:
                np.abs(distance, out=distance)
            np.sqrt(distance, out=distance)
            row_distance[rows] = distance @ ones
            for edge in np.flatnonzero((inside < rows.stop) & (outside > rows.start) & (edges > 0)):
                start, stop = max(inside[edge], rows.start), min(outside[edge], rows.stop)
                band = distance[start - rows.start : stop - rows.start]
                mask = (band <= edges[edge]).astype(float)
                moments = partner_powers[start:stop].T @ mask
                totals[:, edge] += moments[2].sum(), np.vdot(moments, powers.T), np.vdot(mask, band)
        whole = np.array([np.full(len(order), len(z)), partner_powers @ powers.sum(axis=0), row_distance])
        totals += np.hstack([np.zeros((3, 1)), np.cumsum(whole, axis=1)])[:, inside]
        sums[:3, 1:] += np.diff(totals, axis=1)
