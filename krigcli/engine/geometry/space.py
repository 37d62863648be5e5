"""The coordinates of a job, and their embedding in a space where distance is Euclidean."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array

EARTH_RADIUS_KM = 6371.0088
KM_PER_DEGREE = EARTH_RADIUS_KM * np.pi / 180


@dataclass(frozen=True)
class Space:
    names: tuple[str, ...]
    spherical: bool = False  # the first two coordinates are longitude and latitude
    temporal: bool = False  # the last coordinate is a time, in days since 1970

    @property
    def dimension(self) -> int:
        return len(self.names)

    @property
    def time_axis(self) -> int | None:
        return self.dimension - 1 if self.temporal else None

    @property
    def spatial_axes(self) -> tuple[int, ...]:
        return tuple(range(self.dimension - self.temporal))

    @property
    def space_time(self) -> bool:
        return self.temporal and self.dimension > 1

    def columns(self, axes: Sequence[int]) -> list[int]:
        """The embedded columns that hold these axes."""
        if not self.spherical:
            return list(axes)
        return [0, 1, 2] * (0 in axes) + [axis + 1 for axis in axes if axis > 1]

    def embed(self, coords: Array) -> Array:
        """Planar coordinates as they are; longitude and latitude as km in three dimensions."""
        if not self.spherical:
            return coords
        # Rounding makes 350.1 and -9.9 the same meridian, to the bit.
        lon = np.radians(np.round(coords[:, 0] % 360, 11) % 360)
        lat = np.radians(coords[:, 1])
        ring = np.where(np.abs(coords[:, 1]) == 90, 0, EARTH_RADIUS_KM * np.cos(lat))
        height = EARTH_RADIUS_KM * np.sin(lat)
        return np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height, coords[:, 2:]])

    def tangents(self, coords: Array, axis: Array) -> Array:
        """Embedded unit vectors along each row's axis; zero where the axis is negative."""
        unit: Array = (axis[:, None] == np.arange(self.dimension)).astype(float)
        if not self.spherical:
            return unit
        lon, lat = np.radians(coords[:, :2].T)
        east = np.array([-np.sin(lon), np.cos(lon), np.zeros_like(lon)])
        north = np.array([-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)])
        return np.column_stack([(east * unit[:, 0] + north * unit[:, 1]).T, unit[:, 2:]])

    def unit_lengths(self, coords: Array) -> Array:
        """The length of one unit of each coordinate at each point: km per degree on the sphere."""
        lengths = np.ones(coords.shape)
        if self.spherical:
            lengths[:, :2] = KM_PER_DEGREE
            lengths[:, 0] *= np.cos(np.radians(coords[:, 1]))
        return lengths

    def diameter(self, coords: Array, axes: Sequence[int] | None = None) -> float:
        """The diagonal of the bounding box over some axes, at most the Earth's diameter."""
        axes = range(self.dimension) if axes is None else axes
        extent = np.ptp(self.embed(coords), axis=0)
        if self.spherical:
            extent[:3] = min(np.linalg.norm(extent[:3]), 2 * EARTH_RADIUS_KM), 0, 0
        return float(np.linalg.norm(extent[self.columns(axes)]))

    def unwrap(self, coords: Array, centre: float | None = None) -> Array:
        """Longitudes shifted by whole turns to lie around `centre`, or in one unbroken run."""
        if not self.spherical:
            return coords
        lon = coords[:, 0]
        if centre is None:
            ordered = np.sort(lon % 360)
            gaps = np.diff(ordered, append=ordered[0] + 360)
            if 360 - np.ptp(lon) >= gaps.max() - 1e-9 or gaps.max() < 60:
                return coords
            centre = (ordered[gaps.argmax()] + gaps.max() / 2 + 270) % 360 - 90
        return np.column_stack([lon - 360 * np.round((lon - centre) / 360), coords[:, 1:]])
