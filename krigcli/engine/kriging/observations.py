"""The data as they were read, and as the kriging system sees them once repeats are averaged."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from krigcli.engine.arrays import Array, distinct_rows
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.neighbors import build_tree
from krigcli.engine.geometry.space import Space

SAME_PLACE = 1e-13  # of a coordinate's magnitude: the round-off of a computed cell centre


@dataclass(frozen=True)
class Samples:
    space: Space
    points: Points
    values: Array  # one for each point, or a column for each variable that shares them
    error_variance: Array

    @classmethod
    def at(cls, space: Space, coords: Array, values: Array) -> "Samples":
        return cls(space, Points.at(coords), values, np.zeros(len(coords)))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: Array) -> "Samples":
        return Samples(self.space, self.points[rows], self.values[rows], self.error_variance[rows])

    def with_values(self, values: Array) -> "Samples":
        return replace(self, values=values)

    @cached_property
    def site(self) -> Array:
        """Rows that observe the same thing at the same place share a number, in sorted order."""
        key = self.space.embed(self.points.coords)
        if self.points.axis is not None:
            key = np.column_stack([self.points.axis, key])
        return distinct_rows(key)[1]

    @property
    def site_count(self) -> int:
        return int(self.site.max(initial=-1)) + 1

    @cached_property
    def origin(self) -> Array:
        embedded = self.space.embed(self.points.coords)
        return np.asarray((embedded.min(axis=0) + embedded.max(axis=0)) / 2)


class Observations:
    """Repeats are replaced by their precision-weighted mean, which loses nothing for prediction.

    The rows are sorted by place, so that no result depends on the order of the input.
    """

    def __init__(self, samples: Samples, white: float) -> None:
        self.space = samples.space
        points, site = samples.points, samples.site
        variance = (white + samples.error_variance) * points.is_value
        self.row = site
        # Repeats with different covariates inform the trend, so they stay apart if they can.
        if points.drift.shape[1] and samples.site_count < len(samples) and variance.all():
            self.row = distinct_rows(np.column_stack([site, points.drift]))[1]
        self.count = np.bincount(self.row)
        exact = np.bincount(self.row, variance == 0) > 0
        precision = np.where(exact[self.row], variance == 0, 1 / np.where(variance > 0, variance, 1))
        total = np.bincount(self.row, precision)
        self.share = precision / total[self.row]
        self.white = np.where(exact, 0, 1 / total)
        self.white_slope = np.bincount(self.row, self.share**2)  # d white / d nugget
        first = np.empty(len(total), dtype=np.intp)
        first[self.row[::-1]] = np.arange(len(samples))[::-1]
        self.points = replace(points[first], drift=self.average(points.drift))
        self.values = self.average(samples.values.reshape(len(samples), -1))
        self.site = site[first]
        self.site_size = np.bincount(site)

    def __len__(self) -> int:
        return len(self.count)

    def average(self, columns: Array) -> Array:
        means = np.empty((len(self.count), columns.shape[1]))
        for i, column in enumerate(columns.T):
            means[:, i] = np.bincount(self.row, self.share * column)
        return means

    @cached_property
    def _places(self) -> tuple[KDTree, Array, Array]:
        valued = self.points.is_value
        embedded = self.space.embed(self.points.coords[valued])
        magnitude = np.abs(embedded).max(axis=0, initial=1e-100)
        if self.space.spherical:
            magnitude[:3] = 1e5
        return build_tree(embedded / magnitude), magnitude, np.append(self.site[valued], -1)

    def site_at(self, targets: Points) -> Array:
        """The site that each target lies on, or -1."""
        tree, magnitude, sites = self._places
        scaled = self.space.embed(targets.coords) / magnitude
        found = tree.query(scaled, distance_upper_bound=SAME_PLACE)[1]
        return np.where(targets.is_value, sites[found], -1)
