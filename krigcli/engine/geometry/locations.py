"""Many target points, whose coordinates are made only when a part of them is needed."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.grid import Grid


@dataclass(frozen=True)
class Locations:
    """Scattered `coords`, or the cells of a grid: all of them, or those listed in `cells`."""

    drift: Array
    coords: Array | None = None
    grid: Grid | None = None
    cells: Array | None = None

    @classmethod
    def of(cls, points: Points) -> "Locations":
        return cls(points.drift, points.coords)

    def __len__(self) -> int:
        return len(self.drift)

    def points(self, rows: slice = slice(None), nugget: bool = True) -> Points:
        if self.grid is None:
            assert self.coords is not None
            return Points(self.coords[rows], self.drift[rows], nugget=nugget)
        cells = np.arange(*rows.indices(len(self))) if self.cells is None else self.cells[rows]
        return Points(self.grid.centres(cells), self.drift[rows], nugget=nugget)

    def pick(self, on_grid: Array) -> Array:
        """These locations' entries, from an array whose last axis runs over the whole grid."""
        return on_grid if self.cells is None else on_grid[..., self.cells]
