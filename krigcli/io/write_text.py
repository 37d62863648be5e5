"""Writing columns as CSV, as GeoJSON features, or as a short table for a terminal."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.io.crs import WGS84, reproject, reproject_shape
from krigcli.io.dates import precision, spell_dates
from krigcli.io.layers import Layers, Places
from krigcli.io.numbers import Literal, read_number
from krigcli.log import Log, printable

Column = Array | Sequence[str]
Block = dict[str, Column]
CELLS_AT_ONCE = 400_000
TERMINAL_ROWS = 60
_NEEDS_QUOTES = re.compile(r'[",\n\r]')


def _spell_numbers(values: Array, missing: str) -> list[str]:
    text = "%.15g\n" * len(values) % tuple((values + 0.0).tolist())
    if missing == "null":
        text = text.replace("-inf", "nan").replace("inf", "nan")
    return text.replace("nan", missing).split("\n")[:-1]


def result_blocks(layers: Layers) -> Iterator[tuple[Array, Block]]:
    """The places' numbers and the table's columns, a part at a time. Groups follow one another."""
    places = layers.places
    groups = next((v.series for v in layers.variables if v.series and not v.series.numbered), None)
    time_unit = None
    if (axis := places.space.time_axis) is not None:
        time_unit = precision(
            places.coords_of(slice(None))[:, axis] if places.grid is None else places.grid.along(axis)
        )
    for group, label in enumerate(groups.labels if groups else [""]):
        named = [(v.name, layers.numbers(v)[group]) for v in layers.variables] if groups else layers.named()
        taken = {name for name, _ in named} | ({groups.name} if groups else set())
        for rows in chunks(len(places), max(16, CELLS_AT_ONCE // (len(named) + 4))):
            numbers = places.wanted(rows)
            block: Block = {groups.name: [label] * len(numbers)} if groups else {}
            if places.shapes is None:
                for i, (name, column) in enumerate(
                    zip(places.space.names, places.coords_of(numbers).T, strict=True)
                ):
                    block[f"input_{name}" if name in taken else name] = (
                        spell_dates(column, time_unit) if i == axis else column
                    )
            for name, cells in places.carried.items():
                block[f"input_{name}" if name in taken or name in block else name] = cells[rows]
            for name, layer in named:
                block[name] = layers.store.read(layer, rows)[numbers - rows.start]
            yield numbers, block


def _csv_cell(cell: str, log: Log) -> str:
    if cell.lstrip()[:1] in tuple("=+-@") and cell != "-" and read_number(cell.strip(), ".") is None:
        log.warn(
            "Some text cells would run as formulas in a spreadsheet, so "
            "the CSV has an apostrophe before each."
        )
        cell = "'" + cell
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell


def write_csv(stream: IO[str], blocks: Iterable[Block], log: Log) -> None:
    for number, block in enumerate(blocks):
        if number == 0:
            stream.write(",".join(_csv_cell(name, log) for name in block) + "\n")
        columns = []
        for column in block.values():
            if isinstance(column, np.ndarray):
                columns.append(_spell_numbers(column, ""))
            else:
                spelled = {cell: _csv_cell(cell, log) for cell in set(column)}
                columns.append([spelled[cell] for cell in column])
        if columns[0]:
            stream.write("\n".join(map(",".join, zip(*columns, strict=True))) + "\n")


def write_geojson(stream: IO[str], layers: Layers, log: Log) -> None:
    places = layers.places
    if places.crs is None:
        log.warn(
            "The GeoJSON has planar coordinates in no known system, so it does not follow RFC 7946, "
            "which asks for longitude and latitude. Give --crs."
        )
    stream.write('{"type": "FeatureCollection", "features": [')
    separator = "\n"
    for numbers, block in result_blocks(layers):
        # Projected coordinates stay as properties, since the geometry is in degrees.
        if places.shapes is None and (places.crs is None or places.crs.geographic):
            block = {name: column for name, column in block.items() if name not in places.space.names[:2]}
        columns = []
        for name, column in block.items():
            key = json.dumps(name, ensure_ascii=False) + ": "
            texts = (
                _spell_numbers(column, "null") if isinstance(column, np.ndarray) else map(_json_cell, column)
            )
            columns.append([key + text for text in texts])
        for geometry, properties in zip(
            _geometries(places, numbers), zip(*columns, strict=True), strict=True
        ):
            members = f'"geometry": {geometry}, "properties": {{{", ".join(properties)}}}'
            stream.write(f'{separator}{{"type": "Feature", {members}}}')
            separator = ",\n"
    stream.write("\n]}\n")


def _json_cell(cell: str) -> str:
    if not cell or (isinstance(cell, Literal) and cell.endswith("inf")):
        return "null"
    return cell if isinstance(cell, Literal) else json.dumps(cell, ensure_ascii=False)


def _geometries(places: Places, numbers: Array) -> list[str]:
    if places.shapes is not None:
        return [_polygon_text(places.shapes[number], places) for number in numbers]
    coords = np.array(reproject(places.coords_of(numbers)[:, :2], places.crs, WGS84))
    if places.crs is not None:
        coords[:, 0] = np.where(np.abs(coords[:, 0]) > 180, (coords[:, 0] + 180) % 360 - 180, coords[:, 0])
    return [
        f'{{"type": "Point", "coordinates": [{x:.15g}, {y:.15g}]}}' if np.isfinite(x + y) else "null"
        for x, y in coords.tolist()
    ]


def _polygon_text(shape: Any, places: Places) -> str:
    """Outer rings run anticlockwise, and a polygon across the date line is cut there (RFC 7946)."""
    import shapely
    from shapely.affinity import translate
    from shapely.geometry.polygon import orient

    if shape.is_empty:
        return "null"
    shape = reproject_shape(shape, places.crs, WGS84)
    pieces = [shape]
    if places.crs is not None and (shape.bounds[0] < -180 or shape.bounds[2] > 180):
        pieces = [translate(shape, turn) & shapely.box(-180, -90, 180, 90) for turn in (-360, 0, 360)]
    parts = [
        orient(part)
        for part in shapely.get_parts(pieces)
        if part.geom_type == "Polygon" and not part.is_empty
    ]
    return str(shapely.to_geojson(parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)))


def show_table(blocks: Iterable[Block], total: int) -> None:
    """The first rows and as many columns as fit."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    block = next((block for block in blocks if len(next(iter(block.values())))), {})
    shown = total if total <= TERMINAL_ROWS else 12
    console, table = (
        Console(),
        Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True),
    )
    columns, room = [], console.width
    for name, column in block.items():
        if isinstance(column, np.ndarray):
            column = [
                "" if np.isnan(v) else f"{v:.0f}" if 1e5 <= abs(v) < 1e12 else f"{v:.6g}"
                for v in column[:shown]
            ]
        cells = [printable(cell)[:30] for cell in (name, *column[:shown])]
        room -= max(map(len, cells)) + 2
        if room < 0:
            break
        table.add_column(Text(cells[0]), justify="right", no_wrap=True)
        columns.append(cells[1:])
    for row in zip(*columns, strict=True):
        table.add_row(*map(Text, row))
    console.print(table)
    if shown < total or len(columns) < len(block):
        console.print(
            Text(f"Part of {total:,} rows and {len(block):,} columns. Use -o FILE or a pipe for all.")
        )
