"""Opening any file of points. The content, not the extension, decides the reader."""

import re

from krigcli.errors import DataError, UsageError
from krigcli.io import geojson
from krigcli.io.delimited import read_delimited
from krigcli.io.footer import drop_footer
from krigcli.io.layout import WKT_POINT, is_absent
from krigcli.io.numbers import Literal
from krigcli.io.reading import Reading
from krigcli.io.source import decode, display_name, read_bytes
from krigcli.io.table import Table
from krigcli.io.workbook import read_workbook
from krigcli.log import Log

_JSON_START = re.compile(r'[\s\x1e]*(\{\s*["}]|\[\s*[{\[\]])')
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook",
    b"\0\0\x27\x0a": "a shapefile",
    b"SQLite": "a GeoPackage",
    b"PAR1": "a Parquet file",
}


def read_table(path: str, reading: Reading, log: Log) -> Table:
    name, content = display_name(path), read_bytes(path)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise DataError(f"{name} is {kind}, which is not read. Export it as CSV, GeoJSON or .xlsx.")
    if content.startswith(b"PK\x03\x04"):
        _refuse_unused(name, "a workbook", reading, "delimiter", "encoding")
        table = read_workbook(name, content, reading, log)
    else:
        text = decode(name, content, reading, log)
        if _JSON_START.match(text) or path.lower().endswith((".geojson", ".json")):
            _refuse_unused(name, "GeoJSON", reading, "delimiter", "sheet", "skip_rows", "header_row")
            return geojson.read_points(name, text, reading, log)
        _refuse_unused(name, "a text file", reading, "sheet")
        table = read_delimited(name, text, reading, log)
    drop_footer(table)
    _unpack_wkt(table)
    return table


def _refuse_unused(name: str, kind: str, reading: Reading, *options: str) -> None:
    for option in options:
        if getattr(reading, option) is not None:
            raise UsageError(
                f"{name} is {kind}, so --{option.replace('_', '-')} does not apply. Leave it out."
            )


def _unpack_wkt(table: Table) -> None:
    for column, cells in enumerate(table.cells):
        if not WKT_POINT.fullmatch(next((cell for cell in cells if not is_absent(cell)), "")):
            continue
        positions = []
        for row, cell in enumerate(cells):
            match = WKT_POINT.fullmatch(cell)
            parts = (match[3] or "").split() if match else []
            if not (is_absent(cell) or (match and (match[3] is None or 2 <= len(parts) <= 4))):
                raise DataError(
                    f"{table.place(row, column)}: '{cell[:60]}' is not a WKT point. Write POINT (x y)."
                )
            if match and match[1]:
                table.crs = f"EPSG:{match[1]}"
            positions.append(parts[: 2 if match and match[2].upper() == "M" else 3])
        size = max(2, *map(len, positions))
        geojson.add_geometry(
            table, [[Literal(p[i]) if i < len(p) else "" for p in positions] for i in range(size)]
        )
        return
