"""A view of stored layers that is small enough to draw: thinned cells, and a few slices."""

import math
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.grid import lattice_of
from krigcli.io.layers import Layers, Places
from krigcli.plots.maps import Ground

MOST_PIXELS = 1200  # on a side
MOST_CURVE_POINTS = 20_000


def axis_labels(places: Places) -> tuple[str, ...]:
    space, crs = places.space, places.crs
    unit = "degrees" if space.spherical else {"metre": "m"}.get(crs.unit, crs.unit) if crs else None
    return tuple(f"{name} ({unit})" if unit and axis < 2 else name for axis, name in enumerate(space.names))


@dataclass(frozen=True)
class Slice:
    number: int
    label: str


class Preview:
    def __init__(self, layers: Layers) -> None:
        self.layers, self.places = layers, layers.places
        places, grid, space = self.places, self.places.grid, self.places.space
        labels, self.lattice = axis_labels(places), None
        self.stride = 1
        if grid is None:
            coords = places.coords_of(slice(None))
            known = np.isfinite(coords).all(axis=1)
            coords = coords.copy()
            coords[known] = space.unwrap(coords[known])
            self.ground = Ground(space, labels, coords=coords)
            if places.shapes is not None:
                from krigcli.jobs.polygons import rings_of

                self.ground = Ground(space, labels, rings=[rings_of(shape) for shape in places.shapes])
            elif space.dimension == 2 and len(coords) > 100 and known.all() and (grid := lattice_of(coords)):
                self.lattice = grid, grid.nearest_cells(coords)
        if grid is not None and grid.dimension == 1:
            self.stride = math.ceil(grid.count / MOST_CURVE_POINTS)
            self.ground = Ground(space, labels, coords=grid.along(0)[:: self.stride, None])
        elif grid is not None:
            self.stride = math.ceil(max(grid.size[:2]) / MOST_PIXELS)
            self.ground = Ground(space, labels, (grid.lower[0], grid.upper[0], grid.lower[1], grid.upper[1]))

    def slices(self, most: int) -> list[Slice]:
        """A few levels or times, evenly spread."""
        if self.places.grid is None:
            return [Slice(0, "in plan" if self.places.space.dimension > 2 else "")]
        labels = self.places.slice_labels()
        count = min(most, len(labels))
        return [
            Slice(i, labels[i]) for i in ((np.arange(count) + 0.5) * len(labels) / count).astype(int).tolist()
        ]

    def values(self, name: str, member: int = 0, depth: int = 0) -> Array:
        store, layer, grid = self.layers.store, self.layers.first[name] + member, self.places.grid
        if self.lattice is not None:
            image = np.full(self.lattice[0].count, np.nan)
            image[self.lattice[1]] = store.read(layer)
            return image.reshape(self.lattice[0].shape)
        if grid is None or grid.dimension == 1:
            return store.read(layer)[:: self.stride].copy()
        width, height = grid.size[:2]
        starts = ((depth * height + row) * width for row in range(0, height, self.stride))
        return np.array([store.read(layer, slice(start, start + width))[:: self.stride] for start in starts])

    def marks(self, data: Array | None, depth: int) -> Array | None:
        """The data's positions on the map; in a slice, those that lie within it."""
        if data is None or self.places.space.dimension == 1:
            return None
        west, east = self.ground.limits()[:2]
        data, grid = self.places.space.unwrap(data, (west + east) / 2), self.places.grid
        if grid is not None and grid.dimension > 2:
            index = np.array(np.unravel_index(depth, grid.shape[:-2])[::-1])
            data = data[(np.abs(grid.position(data)[:, 2:] - index) <= 0.5).all(axis=1)]
        return np.unique(data[:, :2], axis=0)

    def arrows(self, east: Array, north: Array) -> list[Array]:
        """About twenty across."""
        if self.ground.extent is None:
            assert self.ground.coords is not None
            step = math.ceil(len(east) / 400)
            return [*self.ground.coords[::step, :2].T, east[::step], north[::step]]
        left, right, bottom, top = self.ground.extent
        rows, columns = east.shape
        x, y = np.meshgrid(
            left + (np.arange(columns) + 0.5) * (right - left) / columns,
            top - (np.arange(rows) + 0.5) * (top - bottom) / rows,
        )
        step = math.ceil(max(rows, columns) / 22)
        return [array[step // 2 :: step, step // 2 :: step].ravel() for array in (x, y, east, north)]
