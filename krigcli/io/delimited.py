"""Delimited text and GSLIB files."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from krigcli.errors import DataError
from krigcli.io import limits
from krigcli.io.layout import HEAD_ROWS, Layout, Row, find_layout, is_absent, is_comment, is_datum, to_columns
from krigcli.io.reading import Reading
from krigcli.io.table import Table
from krigcli.log import Log

DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def read_delimited(name: str, text: str, reading: Reading, log: Log) -> Table:
    lines = text.split("\n")
    if max(map(len, lines)) > limits.LINE_CHARACTERS:
        number = next(i for i, line in enumerate(lines, 1) if len(line) > limits.LINE_CHARACTERS)
        raise DataError(
            f"{name}, line {number}: longer than {limits.LINE_CHARACTERS:,} characters, the limit. "
            "Give a table with one point on each line."
        )
    start, delimiter = reading.skip_rows or 0, reading.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', "".join(lines[start : start + 1]), re.I):
        start, delimiter = start + 1, delimiter or declared[1]
    layout = _gslib_layout(lines, start) if delimiter in (None, " ") and reading.header_row is None else None
    if layout is not None:
        delimiter = " "
        log.note("Read", f"{name} is a GSLIB file")
    else:
        delimiter = delimiter or _guess_delimiter(lines, start)
        rows = (row for row in _rows(name, lines, start, delimiter) if any(cell.strip() for cell in row[1]))
        layout = find_layout(
            name, list(itertools.islice(rows, HEAD_ROWS + _comment_count(lines))), reading, log
        )
        if delimiter != "," and not reading.delimiter:
            log.note("Read", f"{name} is separated by {DELIMITERS.get(delimiter, repr(delimiter))}")
    while not lines[-1].strip():
        lines.pop()
    body, width = lines[layout.first_line - 1 :], len(layout.names)
    if (cells := _regular_columns(body, delimiter, layout)) is not None:
        return Table(
            name,
            layout.names,
            cells,
            range(layout.first_line, len(lines) + 1),
            reading,
            log,
            delimiter=delimiter,
        )
    rest = list(_rows(name, lines, layout.first_line - 1, delimiter))
    for line, row in rest:
        if (
            any("\n" in cell and cell.count(delimiter) >= max(width - 1, 2) for cell in row)
            and delimiter != " "
        ):
            log.warn(
                f"{name}, line {line}: a quoted cell runs over what look like other rows. Check its quotes."
            )
    cells, numbers = to_columns(name, rest, layout, reading, log, ragged=delimiter != " ")
    return Table(name, layout.names, cells, numbers, reading, log, delimiter=delimiter)


def _comment_count(lines: list[str]) -> int:
    return sum(1 for _ in itertools.takewhile(is_comment, lines[:10_000]))


def _regular_columns(body: list[str], delimiter: str, layout: Layout) -> list[list[str]] | None:
    """The quick way, when every line has the same fields, with no quotes or comments."""
    width, joined = len(layout.names), delimiter.join(body)
    if (
        delimiter == " "
        or width < 2
        or any(mark in joined for mark in ('"', "#", "%", "//", delimiter * width))
    ):
        return None
    if {line.count(delimiter) for line in body} != {width - 1} or (
        layout.header and delimiter.join(layout.header) in joined
    ):
        return None
    flat = joined.split(delimiter)
    return [flat[i::width] for i in range(width)]


def _rows(name: str, lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    def prepared() -> Iterator[str]:
        for line in itertools.islice(lines, start, None):
            # A quote in a comment must not swallow the lines after it.
            line = (
                line.replace('"', "") if line.startswith(("#", "%", "//")) and line.count('"') % 2 else line
            )
            yield (line.replace("\t", " ").strip() if delimiter == " " else line) + "\n"

    csv.field_size_limit(limits.LINE_CHARACTERS)
    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for cells in reader:
            if start + reader.line_num == len(lines) and cells and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            yield line, cells
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, line {line}: {error} ('{lines[line - 1][:60]}'). Check the quotes there."
        ) from None


def _guess_delimiter(lines: list[str], start: int) -> str:
    """The one that gives the most even rows, and the most cells that read as data."""
    usable = (line for line in itertools.islice(lines, start, None) if line.strip() and not is_comment(line))
    sample = [line[:5000] for line in itertools.islice(usable, 60)] or lines[start : start + 60]

    def merit(delimiter: str) -> float:
        spaced = [" ".join(line.split()) if delimiter == " " else line for line in sample]
        rows = [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in spaced]
        rows = [cells for cells in rows if any(cell.strip() for cell in cells)]
        if not rows:
            return 0.0
        width, even = Counter(map(len, rows[len(rows) // 3 :])).most_common(1)[0]
        cells = [cell for row in rows if len(row) == width for cell in row if not is_absent(cell)]
        # Spaces also stand inside numbers and names, so they only count when nothing else does.
        stray = sum(bool(re.search(r"\d\s*[;\t|]|\d,\s|\d,$", cell)) for cell in cells) / max(len(cells), 1)
        share = sum(map(is_datum, cells)) / max(len(cells), 1)
        split = 1.0 if width > 1 else 0.3 * (delimiter == ",")
        whole = sum(len(row) == width for row in rows) / len(rows)
        return split * (share > 0) * (share + 2 * whole + even / len(rows) - 2 * stray)

    merits = {delimiter: merit(delimiter) for delimiter in DELIMITERS}
    best = max(merits.values())
    return next(delimiter for delimiter, value in merits.items() if value >= best - 0.02) if best > 0 else ","


def _gslib_layout(lines: list[str], start: int) -> Layout | None:
    """A title, the number of columns, one name on each line, then the rows."""
    fields = lines[start + 1].split() if len(lines) > start + 3 else []
    if not (fields and re.fullmatch(r"[1-9][0-9]{0,3}", fields[0])):
        return None
    width = int(fields[0])
    names = [line.strip() for line in lines[start + 2 : start + 2 + width]]
    first = next((line.split() for line in lines[start + 2 + width :][:5] if line.strip()), [])
    if len(first) != width or not all(names) or any(is_datum(name.split()[0]) for name in names):
        return None
    # GeoEAS puts a unit after the name, set off by spaces.
    return Layout([re.split(r"\s{2,}|\t", name)[0] for name in names], start + 3 + width, None)
