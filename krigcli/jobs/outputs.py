"""Sending a result to each of its files, in the format that the extension names."""

import math
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from krigcli.errors import UsageError
from krigcli.io.layers import Layers, Places
from krigcli.io.write_grid import MOST_BANDS, write_ascii_grid, write_geotiff
from krigcli.io.write_netcdf import write_netcdf
from krigcli.io.write_text import Block, result_blocks, show_table, write_csv, write_geojson
from krigcli.jobs.run import FIGURES, RASTERS, Run, kind_of

Drawing = Callable[[Path], None]


def check_formats(
    run: Run, paths: Iterable[str | None], places: Places, members: int = 1, layers: int = 1
) -> None:
    """Refuse, before the work, a format that cannot hold the result.

    `members` counts the realisations, modes or groups, and `layers` all bands of one slice.
    """
    grid, space = places.grid, places.space
    if not run.writes(RASTERS):
        run.options.refuse("dtype", "applies to rasters only (.tif, .nc, .asc)")
    for path in filter(None, paths):
        kind, fault = kind_of(path), None
        if kind in (".tif", ".asc", ".geojson") and len(space.spatial_axes) < 2:
            fault = "needs two spatial coordinates. Write .csv or .nc"
        elif kind in (".tif", ".asc") and grid is None:
            fault = "needs a grid, and these targets are not one. Write .csv or .geojson"
        elif kind == ".nc" and places.shapes is not None:
            fault = "cannot hold polygons. Write .csv or .geojson"
        elif kind == ".tif" and grid is not None and layers * math.prod(grid.size[2:]) > MOST_BANDS:
            fault = f"holds at most {MOST_BANDS:,} bands. Write .nc"
        elif kind == ".asc" and grid is not None:
            if members * math.prod(grid.size[2:]) > 1:
                fault = "holds a single layer. Write .tif or .nc"
            elif not math.isclose(*grid.step[:2], rel_tol=1e-9):
                fault = "needs square cells. Give one --res, or write .tif"
        if fault:
            raise UsageError(f"'{path}': this format {fault}.")


def write_table(run: Run, paths: Iterable[str | None], columns: Block, draw: Drawing | None = None) -> None:
    for path in filter(None, paths):
        _write_common(run, path, [columns], len(next(iter(columns.values()))), draw)


def _write_common(run: Run, path: str, blocks: Iterable[Block], rows: int, draw: Drawing | None) -> None:
    if kind_of(path) in FIGURES:
        assert draw is not None
        with run.staging.writing(path) as staged:
            draw(staged)
        return
    with run.text_output(path) as stream:
        if path == "-" and sys.stdout is not None and sys.stdout.isatty():
            show_table(blocks, rows)
        else:
            write_csv(stream, blocks, run.log)


def write_layers(run: Run, paths: Iterable[str | None], layers: Layers, draw: Drawing | None = None) -> None:
    places = layers.places
    for path in filter(None, paths):
        kind = kind_of(path)
        if kind in RASTERS:
            writer = {".tif": write_geotiff, ".nc": write_netcdf, ".asc": write_ascii_grid}[kind]
            with run.staging.writing(path) as staged:
                writer(staged, layers, run.options.dtype or "float32")
            if kind == ".asc" and len(layers.variables) > 1:
                run.log.note(
                    "Output", f"{path} holds '{layers.variables[0].name}' alone; the format has one layer"
                )
            if places.crs is None:
                run.log.note("Output", f"{path} has no reference system; --crs gives it one")
        elif kind == ".geojson":
            with run.text_output(path) as stream:
                write_geojson(stream, layers, run.log)
        else:
            groups = max(
                len(v.series.labels) if v.series and not v.series.numbered else 1 for v in layers.variables
            )
            rows = groups * (len(places) if places.mask is None else int(places.mask.sum()))
            _write_common(run, path, (block for _, block in result_blocks(layers)), rows, draw)
