"""Excel workbooks."""

import datetime
import io
import warnings
import zipfile
from typing import Any

from krigcli.errors import DataError, KrigError, UsageError, listing, suggestion
from krigcli.io import limits
from krigcli.io.layout import HEAD_ROWS, Row, find_layout, to_columns
from krigcli.io.numbers import Literal
from krigcli.io.reading import Reading
from krigcli.io.source import too_large
from krigcli.io.table import Table, fold
from krigcli.log import Log


def read_workbook(name: str, content: bytes, reading: Reading, log: Log) -> Table:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
            > limits.DECOMPRESSED_BYTES
        ):
            raise too_large(name)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            title, rows = _chosen_sheet(name, book.worksheets, reading)
    except KrigError:
        raise
    except Exception as error:  # openpyxl lets the errors of zip, XML and its own parser through
        raise DataError(
            f"{name} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV."
        ) from None
    log.note("Read", f"{name}: sheet '{title}'")
    rows = [row for row in rows if row[0] > (reading.skip_rows or 0)]
    width = max((len(cells) for _, cells in rows), default=0)
    rows = [(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    layout = find_layout(name, rows[:HEAD_ROWS], reading, log)
    body = [row for row in rows if row[0] >= layout.first_line]
    return Table(
        name, layout.names, *to_columns(name, body, layout, reading, log, ragged=True), reading, log, "row"
    )


def _chosen_sheet(name: str, sheets: list[Any], reading: Reading) -> tuple[str, list[Row]]:
    titles = [sheet.title for sheet in sheets]
    if reading.sheet is not None:
        chosen = [sheet for sheet in sheets if fold(sheet.title) == fold(reading.sheet)]
        if not chosen and reading.sheet.isdecimal() and 1 <= int(reading.sheet) <= len(sheets):
            chosen = [sheets[int(reading.sheet) - 1]]
        if not chosen:
            raise UsageError(
                f"{name} has no sheet '{reading.sheet}'.{suggestion(reading.sheet, titles)} Its sheets are: "
                f"{listing(titles)}."
            )
        return chosen[0].title, _rows(chosen[0])
    filled = {sheet.title: _rows(sheet) for sheet in sheets if sheet.sheet_state == "visible"}
    tables = [
        title
        for title, rows in filled.items()
        if sum(any(c[:1].isdigit() or c[:1] == "-" for c in r) for _, r in rows) > 1
    ]
    if len(tables) > 1:
        raise DataError(
            f"{name} has several sheets with data: {listing(tables)}. "
            f"Pick one with {reading.option('sheet', 'NAME')}."
        )
    title = (tables or list(filled))[0]
    return title, filled[title]


def _rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # some writers record a wrong size, which would hide rows
    rows = (
        (line, [_text(value) for value in row])
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1)
    )
    return [row for row in rows if any(cell.strip() for cell in row[1])]


def _text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Literal(repr(value))
    return "" if value is None else str(value)
