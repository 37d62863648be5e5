"""Regular grids. Cells are numbered as in a raster: x fastest, y from the north, then the rest."""

import math
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array


@dataclass(frozen=True)
class Grid:
    lower: tuple[float, ...]  # outer edges
    step: tuple[float, ...]
    size: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.size)

    @property
    def count(self) -> int:
        return math.prod(self.size)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an array that holds the cells in their order."""
        return self.size[::-1]

    @property
    def upper(self) -> tuple[float, ...]:
        return tuple(a + h * n for a, h, n in zip(self.lower, self.step, self.size, strict=True))

    @property
    def signed_step(self) -> Array:
        """The move from one cell to the next along each axis."""
        return np.array([-step if axis == 1 else step for axis, step in enumerate(self.step)])

    def along(self, axis: int, index: Array | None = None) -> Array:
        """Cell centres along one axis, in storage order."""
        index = np.arange(self.size[axis]) if index is None else index
        if axis == 1:
            index = self.size[1] - 1 - index
        return self.lower[axis] + (index + 0.5) * self.step[axis]

    def centres(self, cells: Array) -> Array:
        indices = np.unravel_index(cells, self.shape)[::-1]
        return np.column_stack([self.along(axis, index) for axis, index in enumerate(indices)])

    def position(self, coords: Array) -> Array:
        """Fractional storage indices along each axis, whole at the cell centres."""
        return np.asarray((coords - self.centres(np.array([0]))) / self.signed_step)

    def nearest_cells(self, coords: Array) -> Array:
        index = np.rint(self.position(coords)).astype(np.intp)
        return np.asarray(np.ravel_multi_index(tuple(index.T[::-1]), self.shape, mode="clip"))

    def covering(self, coords: Array, margin: int) -> "Grid":
        """This grid, grown by whole cells until it holds the points with a margin."""
        below = np.maximum(np.ceil((self.lower - coords.min(axis=0)) / self.step) + margin, 0)
        above = np.maximum(np.ceil((coords.max(axis=0) - self.upper) / self.step) + margin, 0)
        size = tuple(int(n) for n in self.size + below + above)
        return Grid(tuple(self.lower - below * self.step), self.step, size)


def round_step(length: float) -> float:
    """The round number (1, 2, 2.5 or 5 times a power of ten) nearest to a length."""
    exponent = math.floor(math.log10(length))
    steps = (float(f"{digits}e{exponent}") for digits in (1, 2, 2.5, 5, 10))
    return min(steps, key=lambda step: abs(math.log(step / length)))


def lattice_of(coords: Array) -> Grid | None:
    """The grid whose cell centres these points are, if they fill a fair part of one."""
    lower, steps, sizes = [], [], []
    for column in coords.T:
        levels = np.unique(column)
        if len(levels) < 2:
            return None
        size = round(np.ptp(levels) / np.diff(levels).min()) + 1
        step = np.ptp(levels) / (size - 1)
        position = (levels - levels[0]) / step
        if np.abs(position - np.rint(position)).max() > 1e-4:
            return None
        lower.append(float(levels[0] - step / 2))
        steps.append(float(step))
        sizes.append(size)
    grid = Grid(tuple(lower), tuple(steps), tuple(sizes))
    fill = 1 if grid.dimension == 1 else 0.1
    return grid if len(coords) >= fill * grid.count else None
