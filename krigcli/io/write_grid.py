"""Writing GeoTIFF and ESRI ASCII grids, a strip of tiles at a time."""

import errno
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.errors import DataError
from krigcli.io.layers import Layers
from krigcli.io.raster import gdal

TILE = 256
MOST_BANDS = 65535


def narrowed(values: Array, dtype: str) -> Array:
    with np.errstate(over="ignore"):
        narrow = values.astype(dtype)
    if (np.isinf(narrow) & np.isfinite(values)).any():
        raise DataError("Some results are too large for float32. Use --dtype float64.")
    return narrow


def _strips(layers: Layers, layer: int, depth: int, height: int) -> Iterator[tuple[slice, Array]]:
    """The rows of one two-dimensional slice of a layer."""
    assert layers.places.grid is not None
    width, rows = layers.places.grid.size[:2]
    for strip in chunks(rows, height):
        cells = slice((depth * rows + strip.start) * width, (depth * rows + strip.stop) * width)
        yield strip, layers.store.read(layer, cells).reshape(-1, width)


def write_geotiff(path: Path, layers: Layers, dtype: str) -> None:
    places, grid = layers.places, layers.places.grid
    assert grid is not None
    bands = [
        (f"{name} {label}".strip(), layer, depth)
        for name, layer in layers.named()
        for depth, label in enumerate(places.slice_labels())
    ]
    # Thousands of small bands would be mostly padding in full-sized tiles.
    tile = TILE if len(bands) < 50 or max(grid.size[:2]) > TILE else 32
    with gdal() as rasterio:
        profile = {
            "driver": "GTiff",
            "width": grid.size[0],
            "height": grid.size[1],
            "count": len(bands),
            "dtype": dtype,
            "crs": places.crs.text if places.crs else None,
            "nodata": np.nan,
            "transform": rasterio.Affine(grid.step[0], 0, grid.lower[0], 0, -grid.step[1], grid.upper[1]),
            "tiled": True,
            "blockxsize": tile,
            "blockysize": tile,
            "interleave": "band",
            "compress": "deflate",
            "predictor": 3,
            "zlevel": 1,
            "bigtiff": "if_safer",
        }
        written = read = 0
        try:
            with rasterio.open(path, "w", **profile) as dataset:
                dataset.descriptions = [name for name, _, _ in bands]
                dataset.update_tags(**layers.metadata)
                for band, (_, layer, depth) in enumerate(bands, 1):
                    for rows, values in _strips(layers, layer, depth, TILE):
                        values = narrowed(values, dtype)
                        dataset.write(values, band, window=((rows.start, rows.stop), (0, grid.size[0])))
                        written = zlib.crc32(np.nan_to_num(values).data, written)
            # GDAL does not always report a write that fails as the file closes.
            with rasterio.open(path) as dataset:
                for band in dataset.indexes:
                    for rows in chunks(grid.size[1], TILE):
                        values = dataset.read(band, window=((rows.start, rows.stop), (0, grid.size[0])))
                        read = zlib.crc32(np.nan_to_num(values).data, read)
        except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError):
            read = -1
        if read != written:
            raise OSError(errno.EIO, "the GeoTIFF is incomplete; the disk may be full")


def write_ascii_grid(path: Path, layers: Layers, dtype: str) -> None:
    """The first layer. GDAL would hold the whole grid in memory to write this format."""
    places, grid = layers.places, layers.places.grid
    assert grid is not None
    layer = layers.named()[0][1]
    lowest = min(np.nanmin(values, initial=0) for _, values in _strips(layers, layer, 0, TILE))
    missing = "-9999" if lowest > -9000 else "-3.4028234663852886e+38"
    header = {
        "ncols": grid.size[0],
        "nrows": grid.size[1],
        "xllcorner": float(grid.lower[0]),
        "yllcorner": float(grid.lower[1]),
        "cellsize": float(grid.step[0]),
        "NODATA_value": missing,
    }
    # The '#' keeps a decimal point in every cell, or GDAL would read whole numbers as integers.
    row_format = " ".join(["%#.9g" if dtype == "float32" else "%#.17g"] * grid.size[0]) + "\n"
    with path.open("w", encoding="ascii", newline="\n") as stream:
        stream.writelines(f"{key} {value}\n" for key, value in header.items())
        for _, values in _strips(layers, layer, 0, 16):
            stream.writelines(
                (row_format % tuple(row)).replace("nan", missing) for row in narrowed(values, dtype).tolist()
            )
    if places.crs is not None:
        path.with_suffix(".prj").write_text(places.crs.proj.to_wkt("WKT1_ESRI") or "", encoding="utf-8")
