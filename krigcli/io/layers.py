"""Results between the computation and the writers. Large ones wait on disk, so memory stays flat."""

import errno
import io
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.geometry.space import Space
from krigcli.io.crs import Crs
from krigcli.io.dates import spell_dates

IN_MEMORY_BYTES = 32_000_000


@dataclass
class Places:
    """Where results stand: the cells of a grid, some points, or polygons."""

    space: Space
    crs: Crs | None
    grid: Grid | None = None
    mask: Array | None = None
    coords: Array | None = None  # of the points, or of a point inside each polygon
    shapes: list[Any] | None = None
    carried: dict[str, list[str]] = field(default_factory=dict)  # other columns of their file

    def __len__(self) -> int:
        return self.grid.count if self.grid is not None else len(self.coords_of(slice(None)))

    def coords_of(self, rows: slice | Array) -> Array:
        if self.grid is not None:
            return self.grid.centres(np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows)
        assert self.coords is not None
        return self.coords[rows]

    def wanted(self, rows: slice) -> Array:
        """The numbers of these places, less any that are masked."""
        numbers = np.arange(*rows.indices(len(self)))
        return numbers if self.mask is None else numbers[self.mask[rows]]

    def slice_labels(self) -> list[str]:
        """A name for each two-dimensional slice of the grid, such as `z=2.5`."""
        assert self.grid is not None
        labels = [""]
        for axis in range(2, self.grid.dimension):
            along = self.grid.along(axis)
            texts = (
                spell_dates(along) if axis == self.space.time_axis else [f"{value:.10g}" for value in along]
            )
            labels = [
                f"{label} {self.space.names[axis]}={text}".strip() for text in texts for label in labels
            ]
        return labels


@dataclass(frozen=True)
class Series:
    """An extra dimension: realisations or modes, which are numbered, or the groups of --by."""

    name: str
    labels: Sequence[str]
    numbered: bool = False
    days: Array | None = None  # the labels as dates, if they are

    @classmethod
    def counting(cls, name: str, count: int) -> "Series":
        return cls(name, [str(k + 1) for k in range(count)], numbered=True)


@dataclass(frozen=True)
class Variable:
    name: str
    series: Series | None = None

    @property
    def layer_names(self) -> list[str]:
        return (
            [self.name] if self.series is None else [f"{self.name}_{label}" for label in self.series.labels]
        )


class Store:
    """A table of float64 with one row for each layer. Every entry is written before it is read."""

    def __init__(self, layers: int, count: int, folder: Path | None) -> None:
        self.count, size = count, 8 * layers * count
        self._file: IO[bytes] = io.BytesIO()
        if size > IN_MEMORY_BYTES:
            free = shutil.disk_usage(folder or tempfile.gettempdir()).free
            if size > free:
                raise OSError(
                    errno.ENOSPC,
                    f"the results need {size / 1e9:,.1f} GB of disk, and {free / 1e9:,.1f} GB is free",
                )
            self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed with the run)

    def write(self, layer: int, start: int, values: Array) -> None:
        self._file.seek(8 * (layer * self.count + start))
        self._file.write(np.ascontiguousarray(values, dtype=float).data)

    def read(self, layer: int, rows: slice = slice(None)) -> Array:
        start, stop, _ = rows.indices(self.count)
        self._file.seek(8 * (layer * self.count + start))
        return np.frombuffer(self._file.read(8 * (stop - start)))

    def close(self) -> None:
        self._file.close()


@dataclass
class Layers:
    places: Places
    variables: list[Variable]
    store: Store
    first: dict[str, int]  # each variable's first layer in the store
    metadata: dict[str, str] = field(default_factory=dict)

    def numbers(self, variable: Variable) -> range:
        start = self.first[variable.name]
        return range(start, start + (1 if variable.series is None else len(variable.series.labels)))

    def named(self) -> list[tuple[str, int]]:
        return [pair for v in self.variables for pair in zip(v.layer_names, self.numbers(v), strict=True)]

    def only(self, *names: str) -> "Layers":
        return Layers(
            self.places, [v for v in self.variables if v.name in names], self.store, self.first, self.metadata
        )
