"""Orders of points that run from coarse to fine."""

import numpy as np

from krigcli.engine.arrays import Array


def coarse_to_fine(points: Array) -> Array:
    """An order close to maximin, in O(n log n): each level adds one point to every empty cell."""
    count, dimension = points.shape
    shuffled = np.random.default_rng(0).permutation(count)
    unit = points[shuffled] - points.min(axis=0)
    unit /= unit.max() * (1 + 1e-9) or 1.0
    level = np.full(count, np.inf)
    # Half-octave levels keep the order near maximin; the cell number must fit in 62 bits.
    for depth in range(2 * min(62 // dimension, 30)):
        side = int(2 ** (depth / 2) + 0.5)
        scaled = unit * side
        cell = scaled.astype(np.int64)
        key = cell @ side ** np.arange(dimension)
        off_centre = ((scaled - cell - 0.5) ** 2).sum(axis=1)
        preference = np.argsort(np.where(level < depth, -1, off_centre), kind="stable")
        first = preference[np.unique(key[preference], return_index=True)[1]]
        level[first] = np.minimum(level[first], depth)
        if np.isfinite(level).mean() > 0.4:
            break
    return np.asarray(shuffled[np.argsort(level, kind="stable")])


def farthest_points(points: Array, count: int) -> Array:
    """The first `count` points of the exact maximin order, begun at the first point."""
    chosen = [0]
    distance = np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        distance = np.minimum(distance, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(distance.argmax()))
    return np.array(chosen)
