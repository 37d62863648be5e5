"""Neighbour search. Results have one column for each target, nearest first, and -1 for none."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from krigcli.engine.arrays import Array, chunks, distinct_rows, subsample
from krigcli.engine.parallel import SERIAL, Executor

SECTOR_REACH = 32  # sectors are filled from this many times the wanted number of neighbours


@dataclass(frozen=True)
class Neighborhood:
    count: int | None = None
    radius: float | None = None
    minimum: int = 1
    sectors: int | None = None


def build_tree(points: Array) -> KDTree:
    return KDTree(points, leafsize=16, balanced_tree=False)


def nearest(tree: KDTree, points: Array, count: int, radius: float = np.inf) -> Array:
    count = max(1, min(count, tree.n))
    index = tree.query(points, count, distance_upper_bound=radius)[1].reshape(-1, count)
    index[index == tree.n] = -1
    return np.ascontiguousarray(index.T)


def nearest_to_many(tree: KDTree, points: Array, count: int, radius: float = np.inf) -> Array:
    """The same as `nearest`, but faster where targets lie closer together than the data.

    The targets in one small box pick from a single query at its centre. One whose neighbours
    that query cannot vouch for, or whose last place is tied, asks the tree itself.
    """
    if count < 8 or 2 * count > tree.n or len(points) < 256:
        return nearest(tree, points, count, radius)
    side = 0.6 * np.median(tree.query(points[:: len(points) // 8], [count])[0]) / points.shape[1] ** 0.75
    first, box = distinct_rows(np.floor(points / (side or 1.0)))
    if 3 * len(first) > len(points):
        return nearest(tree, points, count, radius)
    centres = np.column_stack([np.bincount(box, axis) for axis in points.T]) / np.bincount(box)[:, None]
    reach, candidates = tree.query(centres, 2 * count)
    squares = np.zeros((len(points), 2 * count))
    for axis, data in zip(points.T, tree.data.T, strict=True):
        lag = data[candidates][box]
        lag -= axis[:, None]
        squares += np.square(lag, out=lag)
    order = np.argsort(squares, axis=1)[:, : count + 1]
    last, following = np.sqrt(np.take_along_axis(squares, order[:, -2:], axis=1)).T
    known = reach[box, -1] - np.linalg.norm(points - centres[box], axis=1)
    doubtful = last * (1 + 1e-9) >= np.minimum(np.minimum(following, known), radius)
    index: Array = candidates.take(np.add(order[:, :count].T, 2 * count * box, order="C"))
    if doubtful.any():
        index[:, doubtful] = nearest(tree, points[doubtful], count, radius)
    return index


def typical_spacing(tree: KDTree, count: int = 1) -> float:
    """The median distance from a point to its `count`-th neighbour."""
    sample = tree.data[subsample(tree.n, 5000)]
    distance = tree.query(sample, [min(count + 1, tree.n)])[0]
    return float(np.median(distance[distance > 0])) if distance.any() else 1.0


def first_kept(index: Array, keep: Array, count: int) -> Array:
    """The first `count` entries of each column that are to be kept."""
    order = np.argsort(~keep, axis=0, kind="stable")[:count]
    return np.take_along_axis(np.where(keep, index, -1), order, axis=0)


class Search:
    """The moving window of local kriging."""

    def __init__(self, points: Array, rule: Neighborhood, spherical: bool = False) -> None:
        self.tree = build_tree(points)
        self.rule = rule
        self.spherical = spherical
        self.radius = np.inf if rule.radius is None else rule.radius * (1 + 1e-12)

    def width(self, points: Array) -> int:
        """The most neighbours that any of these targets can have."""
        if self.rule.count is not None:
            return min(self.rule.count, int(self.tree.n))
        return max(1, int(self.tree.query_ball_point(points, self.radius, return_length=True).max()))

    def around(self, points: Array, barred: tuple[Array, Array] | None = None) -> Array:
        """Neighbours of each point. `barred` labels the data and the targets; equals do not mix."""
        count = self.width(points)
        if barred is None and self.rule.sectors is None:
            return nearest_to_many(self.tree, points, count, self.radius)
        spare = 0 if barred is None else int(np.bincount(barred[0]).max())
        found = np.full((count, len(points)), -1)
        open_targets = np.arange(len(points))
        for reach in (1,) if self.rule.sectors is None else (3, SECTOR_REACH):
            targets = points[open_targets]
            index = nearest(self.tree, targets, reach * count + spare, self.radius)
            keep = index >= 0
            if barred is not None:
                keep &= barred[0][index] != barred[1][open_targets]
            if self.rule.sectors is not None:
                keep &= self._within_quota(targets, index, keep, count, self.rule.sectors)
            found[:, open_targets] = first_kept(index, keep, count)
            open_targets = open_targets[found[-1, open_targets] < 0]
            if not len(open_targets):
                break
        return found

    def _within_quota(self, points: Array, index: Array, usable: Array, count: int, sectors: int) -> Array:
        offset = self.tree.data[index] - points
        east, north = offset[..., 0], offset[..., 1]
        if self.spherical:
            up = points[:, :3] / np.linalg.norm(points[:, :3], axis=1, keepdims=True)
            lon = np.arctan2(up[:, 1], up[:, 0])
            eastward = np.column_stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
            east = (offset[..., :3] * eastward).sum(axis=-1)
            north = (offset[..., :3] * np.cross(up, eastward)).sum(axis=-1)
        sector = np.floor(np.arctan2(east, north) / (2 * np.pi) * sectors) % sectors
        within = np.zeros_like(usable)
        for number in range(sectors):
            member = usable & (sector == number)
            within |= member & (np.cumsum(member, axis=0) <= -(-count // sectors))
        return within


def predecessors(points: Array, count: int, start: int = 0, executor: Executor = SERIAL) -> Array:
    """For each point from `start` on, its nearest points among those that come before it."""
    total = len(points)
    found = np.full((count, total - start), -1, dtype=np.int32)
    edges = [start]
    while edges[-1] < total:
        edges.append(min(total, max(edges[-1] * 4 // 3, edges[-1] + 4 * count)))

    def search(block: tuple[int, int]) -> None:
        tree = build_tree(points[: block[1]])
        # Queries in the tree's own order touch memory that is already cached.
        members = tree.indices[tree.indices >= block[0]]
        for part in chunks(len(members), 16384):
            rows, reach = members[part], count * 3 // 2
            while len(rows):
                index = nearest(tree, points[rows], reach)
                kept = first_kept(index, index < rows, count)
                found[: len(kept), rows - start] = kept
                rows = rows[(found[-1, rows - start] < 0) & (reach < tree.n)]
                reach *= 3

    list(executor.map(search, reversed(list(pairwise(edges)))))
    return found
