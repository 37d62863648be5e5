"""Reading rasters: a grid to copy, or a covariate to sample."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array, groups_of
from krigcli.engine.geometry.grid import Grid
from krigcli.errors import DataError, UsageError
from krigcli.io.crs import Crs, parse_crs, reproject

# Only formats that hold their own cells: a VRT or a service description could name a URL.
DRIVERS = ["GTiff", "AAIGrid", "netCDF", "GSAG", "GSBG", "GS7BG", "EHdr"]
WINDOW = 1024


@contextlib.contextmanager
def gdal() -> Iterator[Any]:
    import rasterio

    settings = {"GDAL_CACHEMAX": 32_000_000, "GDAL_PAM_ENABLED": "NO", "AAIGRID_DATATYPE": "Float64"}
    with (
        rasterio.Env(CPL_VSIL_CURL_ALLOWED_FILENAME="none", **settings),
        warnings.catch_warnings(action="ignore"),
    ):
        yield rasterio


@contextlib.contextmanager
def _opened(path: str) -> Iterator[Any]:
    file = Path(path).absolute()
    if not file.is_file():
        raise UsageError(f"There is no file '{path}'. Rasters are read from local files only.")
    with gdal() as rasterio:
        try:
            with rasterio.io.DatasetReader(str(file), driver=DRIVERS) as dataset:
                if dataset.count or not dataset.subdatasets:
                    yield dataset
                    return
                first = dataset.subdatasets[0]
            with rasterio.open(first, driver="netCDF") as dataset:
                yield dataset
        except rasterio.errors.RasterioError:
            raise DataError(
                f"{path} is damaged, or is not a GeoTIFF, ASCII grid or NetCDF raster. "
                "Convert it with gdal_translate."
            ) from None


@dataclass(frozen=True)
class Raster:
    path: str
    crs: Crs | None
    transform: tuple[float, ...]  # x = a col + b row + c, y = d col + e row + f
    size: tuple[int, int]

    @classmethod
    def open(cls, path: str) -> "Raster":
        with _opened(path) as dataset:
            if dataset.transform.is_identity:
                raise DataError(f"{path} has no position on the map. Give a georeferenced raster.")
            wkt = dataset.crs.to_wkt() if dataset.crs else None
            transform, size = tuple(dataset.transform)[:6], (dataset.width, dataset.height)
        return cls(path, parse_crs(wkt, path) if wkt else None, transform, size)

    @property
    def grid(self) -> Grid:
        a, b, c, d, e, f = self.transform
        if b or d:
            raise DataError(f"{self.path} is rotated, and outputs are north-up. Warp it with gdalwarp first.")
        return Grid((min(c, c + a * self.size[0]), min(f, f + e * self.size[1])), (abs(a), abs(e)), self.size)

    def sample(self, coords: Array, crs: Crs | None, smooth: bool) -> Array:
        """The first band, bilinear if `smooth`, else of the cell itself; NaN outside and on no-data."""
        a, b, c, d, e, f = self.transform
        x, y = reproject(coords[:, :2], crs, self.crs).T
        if (own := self.crs or crs) is not None and own.geographic:
            x = x - 360 * np.round((x - c - a * self.size[0] / 2) / 360)
        position = np.linalg.inv([[a, b], [d, e]]) @ np.array([x - c, y - f])
        limit = np.array(self.size)[:, None]
        inside = np.flatnonzero(((position >= -1e-9) & (position <= limit + 1e-9)).all(axis=0))
        values = np.full(len(coords), np.nan)
        if len(inside):
            cell = np.clip(np.floor(position[:, inside]).astype(np.intp), 0, limit - 1)
            with _opened(self.path) as dataset:
                for part in groups_of(cell[1] // WINDOW * self.size[0] + cell[0] // WINDOW):
                    values[inside[part]] = _sample_window(
                        dataset, position[:, inside[part]], cell[:, part], smooth
                    )
        return values


def _sample_window(dataset: Any, position: Array, cell: Array, smooth: bool) -> Array:
    limit = np.array([dataset.width, dataset.height])
    low, high = np.maximum(cell.min(axis=1) - 1, 0), np.minimum(cell.max(axis=1) + 2, limit)
    block = dataset.read(1, window=((low[1], high[1]), (low[0], high[0])), masked=True)
    block = block.astype(float).filled(np.nan) * dataset.scales[0] + dataset.offsets[0]
    own = block[cell[1] - low[1], cell[0] - low[0]]
    if not smooth:
        return np.asarray(own)
    corner = np.floor(position - 0.5).astype(np.intp)
    fraction = position - 0.5 - corner
    total, weight = np.zeros((2, len(own)))
    for step in np.array([[0, 0], [0, 1], [1, 0], [1, 1]])[:, :, None]:
        column, row = np.clip(corner + step, low[:, None], high[:, None] - 1) - low[:, None]
        share = np.where(step, fraction, 1 - fraction).prod(axis=0) * np.isfinite(block[row, column])
        total += share * np.nan_to_num(block[row, column], posinf=0, neginf=0)
        weight += share
    return np.where(np.isfinite(own), total / np.maximum(weight, 1e-300), np.nan)
