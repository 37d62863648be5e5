"""Writing CF NetCDF: grids in one to four dimensions, or points."""

import errno
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.io.layers import Layers, Places, Series
from krigcli.io.write_grid import narrowed

CHUNK_CELLS = 1 << 18
TIME = {"standard_name": "time", "units": "days since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}


def write_netcdf(path: Path, layers: Layers, dtype: str) -> None:
    import netCDF4

    try:
        with netCDF4.Dataset(path, "w") as dataset:
            dataset.setncatts({"Conventions": "CF-1.8", **layers.metadata})
            _Writer(dataset, layers).write(dtype)
    except RuntimeError as error:
        raise OSError(errno.EIO, f"{error}; the disk may be full") from None


def _axis_attributes(places: Places, axis: int) -> dict[str, str]:
    if axis == places.space.time_axis:
        return {**TIME, "axis": "T"}
    if axis > 1:
        return {"axis": "Z"} if axis == 2 else {}
    if places.space.spherical:
        name, unit = (("longitude", "degrees_east"), ("latitude", "degrees_north"))[axis]
        return {"standard_name": name, "units": unit, "axis": "XY"[axis]}
    units = (
        {}
        if places.crs is None
        else {"units": "m" if places.crs.unit == "metre" else places.crs.unit.replace(" ", "_")}
    )
    return {"standard_name": f"projection_{'xy'[axis]}_coordinate", "axis": "XY"[axis], **units}


class _Writer:
    def __init__(self, dataset: Any, layers: Layers) -> None:
        self.dataset, self.layers = dataset, layers
        self.taken = {"crs", "point", *(variable.name for variable in layers.variables)}
        self.series: dict[str, str] = {}

    def _free_name(self, name: str) -> str:
        name = re.sub(r"[^\w.]", "_", name).lstrip(".")[:100] or "_"
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def _coordinate(
        self, name: str, values: Array, attributes: dict[str, str], along: str | None = None
    ) -> str:
        name = self._free_name(name)
        if along is None:
            self.dataset.createDimension(name, len(values))
        variable = self.dataset.createVariable(
            name, str if values.dtype == object else values.dtype, (along or name,)
        )
        variable.setncatts(attributes)
        variable[:] = values
        return name

    def _series_dimension(self, series: Series) -> str:
        if series.name not in self.series:
            labels = np.array(series.labels, dtype=np.int32 if series.numbered else object)
            values, attributes = (labels, {}) if series.days is None else (series.days, TIME)
            self.series[series.name] = self._coordinate(series.name, values, attributes)
        return self.series[series.name]

    def write(self, dtype: str) -> None:
        places, grid = self.layers.places, self.layers.places.grid
        shared, axes = {}, list(enumerate(places.space.names))
        if grid is None:
            self.dataset.createDimension("point", len(places))
            coords = places.coords_of(slice(None))
            names = [
                self._coordinate(name, coords[:, i], _axis_attributes(places, i), "point") for i, name in axes
            ]
            for name, texts in places.carried.items():
                names.append(
                    self._coordinate(name, np.array(list(map(str, texts)), dtype=object), {}, "point")
                )
            shared["coordinates"], dimensions = " ".join(names), ["point"]
        else:
            dimensions = [
                self._coordinate(name, grid.along(i), _axis_attributes(places, i)) for i, name in axes
            ][::-1]
        if places.crs is not None:
            mapping = self.dataset.createVariable("crs", "i4")
            mapping.setncatts(places.crs.proj.to_cf())
            mapping.assignValue(0)
            shared["grid_mapping"] = "crs"
        shape = (len(places),) if grid is None else grid.shape
        # Chunks are strips of the rows of one slice, and are written whole.
        split = max(len(shape) - 2, 0)
        row = math.prod(shape[split + 1 :])
        height = min(shape[split], max(1, CHUNK_CELLS // row))
        for variable in self.layers.variables:
            leading = [] if variable.series is None else [self._series_dimension(variable.series)]
            sizes = [1] * (len(leading) + split) + [height, *shape[split + 1 :]]
            target = self.dataset.createVariable(
                variable.name,
                dtype,
                leading + dimensions,
                compression="zlib",
                complevel=1,
                chunksizes=sizes,
                fill_value=np.nan,
                chunk_cache=1 << 22,
            )
            target.setncatts({"long_name": variable.name, **shared})
            for member, layer in enumerate(self.layers.numbers(variable)):
                for depth, index in enumerate(np.ndindex(shape[:split])):
                    for rows in chunks(shape[split], height):
                        cells = slice(
                            (depth * shape[split] + rows.start) * row,
                            (depth * shape[split] + rows.stop) * row,
                        )
                        values = narrowed(self.layers.store.read(layer, cells), dtype)
                        target[(*[member] * len(leading), *index, rows)] = values.reshape(
                            -1, *shape[split + 1 :]
                        )
