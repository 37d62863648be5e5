"""Finding the header and the body among rows that may also hold titles, comments and units."""

import re
from collections import Counter
from dataclasses import dataclass

from krigcli.errors import DataError, listing
from krigcli.io import numbers
from krigcli.io.columns import is_coordinate_name
from krigcli.io.dates import looks_like_date
from krigcli.io.numbers import Literal
from krigcli.io.reading import Reading
from krigcli.log import Log

Row = tuple[int, list[str]]  # a line number and its cells
HEAD_ROWS = 300
WKT_POINT = re.compile(r"\s*(?:SRID=(\d+);\s*)?POINT\s*(Z?M?)\s*(?:\(([^()]*)\)|EMPTY)\s*", re.I)
_MARK = re.compile(r"\s*(?:#(?!N/?[AV]\b|[A-Z/0]+[!?])|//|%)+\s*")
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/%°].*|-|[kcm]?m|ft|pp[mbt]|deg\w*|dd|units?|met(re|er)s?|[mk]?g|text", re.I
)


def is_comment(line: str) -> bool:
    """Spreadsheet errors such as #N/A are cells, not comments."""
    return bool(_MARK.match(line))


def is_datum(cell: str) -> bool:
    return numbers.looks_numeric(cell) or looks_like_date(cell) or bool(WKT_POINT.fullmatch(cell))


def is_absent(cell: str) -> bool:
    return numbers.tidy(cell).casefold() in numbers.MISSING


def filled_width(cells: list[str]) -> int:
    return next((i + 1 for i in reversed(range(len(cells))) if cells[i].strip()), 0)


@dataclass
class Layout:
    names: list[str]
    first_line: int  # of the body
    header: list[str] | None
    marked_labels: bool = False  # the first column holds labels such as #12, not comments


def find_layout(name: str, head: list[Row], reading: Reading, log: Log) -> Layout:
    """`head` holds the first rows that are not blank, comments included."""
    marked = [row for row in head if is_comment(row[1][0])]
    labelled = (
        2
        * sum(
            any(map(is_datum, cells[1:])) and not is_datum(_MARK.sub("", cells[0], 1)) for _, cells in marked
        )
        > len(head)
        > 2
    )
    rows = [row for row in head if labelled or not is_comment(row[1][0])]
    if not any(any(map(is_datum, cells)) for _, cells in rows):
        raise DataError(
            f"{name} has no rows of numbers. Check the step that writes it; for a text file, "
            f"{reading.option('delimiter', 'CHAR')} names the separator."
        )
    if reading.header_row is None:
        header, first_line = _guess_header(rows, [] if labelled else marked)
    else:
        header = next((row for row in head if row[0] == reading.header_row), None)
        if header is None and reading.header_row:
            raise DataError(f"{name} has nothing on line {reading.header_row}. Check --header-row.")
        header = header and _uncommented(header)
        first_line = (
            _after_units([row for row in rows if row[0] > reading.header_row]) if header else rows[0][0]
        )
    skipped = [line for line, _ in head if line < first_line and (header is None or line != header[0])]
    if skipped:
        override = reading.option("header-row", "LINE")
        log.note(
            "Read",
            f"{name}: skipped titles, comments or units on line {listing(skipped)} ({override} overrides)",
        )
    body = [cells for line, cells in rows if line >= first_line]
    if not body:
        raise DataError(f"{name} has a header but no rows. Check the step that writes it.")
    if header is not None:
        return Layout(_names(header[1], body), first_line, header[1], labelled)
    width = max(map(filled_width, body[:1] + body[1:][: len(body) // 2]))
    names = {1: ["x"], 2: ["x", "y"], 3: ["x", "y", "value"], 4: ["x", "y", "z", "value"]}.get(width)
    if names is None or not all(is_datum(cell) or is_absent(cell) for cell in body[0][:2]):
        names = [f"c{i + 1}" for i in range(width)]
    log.note("Read", f"{name} has no header; its columns are called {listing(names)}")
    return Layout(names, first_line, None, labelled)


def _uncommented(row: Row) -> Row:
    first = _MARK.sub("", row[1][0], 1).lstrip("#") if is_comment(row[1][0]) else row[1][0]
    return row[0], [first, *row[1][1:]] if first or first == row[1][0] else row[1][1:]


def _after_units(rows: list[Row]) -> int:
    """The body's first line: past up to two rows without any number, which hold units."""
    for line, cells in rows[:3]:
        if any(map(is_datum, cells)) or (all(map(is_absent, cells)) and "-" not in cells):
            return line
    return rows[0][0] if rows else 1 << 62


def _guess_header(rows: list[Row], comments: list[Row]) -> tuple[Row | None, int]:
    with_data = [cells for _, cells in rows if any(map(is_datum, cells))]
    later = with_data[len(with_data) // 2 :]
    width = Counter(map(filled_width, later)).most_common(1)[0][0]
    numeric = [
        i
        for i in range(max(map(len, later)))
        if 2 * sum(is_datum(c[i]) for c in later if i < len(c))
        > sum(not is_absent(c[i]) for c in later if i < len(c))
    ]

    def words(cells: list[str]) -> int:
        return sum(not (is_datum(cells[i]) or is_absent(cells[i])) for i in numeric if i < len(cells))

    def data(cells: list[str]) -> int:
        return sum(is_datum(cells[i]) for i in numeric if i < len(cells))

    def merit(row: Row) -> tuple[int, ...]:
        cells = [cell.strip() for cell in row[1] if cell.strip()]
        coordinates = min(2, sum(map(is_coordinate_name, cells)))
        units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
        return coordinates, min(len(set(cells)), width), -abs(len(cells) - width), -units, row[0]

    start = next(
        (line for line, cells in rows if not words(cells) and 2 * data(cells) > len(numeric)), rows[-1][0] + 1
    )
    # A row of numbers with one stray word is faulty data; a header names coordinates or is mostly words.
    before = [
        row
        for row in rows
        if row[0] < start
        and words(row[1])
        and 2 * filled_width(row[1]) > width
        and (words(row[1]) >= data(row[1]) or merit(row)[0])
    ]
    if before:
        header = max(before, key=merit)
        return header, _after_units([row for row in rows if row[0] > header[0]])
    first = next(
        line for line, cells in rows if 2 * filled_width(cells) > width and any(map(is_datum, cells))
    )
    commented = [_uncommented(row) for row in comments if row[0] < first]
    commented = [
        row for row in commented if filled_width(row[1]) == width and words(row[1]) and merit(row)[0]
    ]
    return max(commented, key=merit, default=None), first


def _names(header: list[str], body: list[list[str]]) -> list[str]:
    # R's write.table leaves the column of row numbers without a name.
    if all(
        len(c) == len(header) + 1 and c[-1].strip() and c[0].strip() == str(i) for i, c in enumerate(body, 1)
    ):
        header = ["", *header]
    width = max(filled_width(header), min(len(header), max(map(filled_width, body))))
    return [" ".join(str(cell).split()) or f"c{i + 1}" for i, cell in enumerate(header[:width])]


def to_columns(
    name: str, rows: list[Row], layout: Layout, reading: Reading, log: Log, ragged: bool
) -> tuple[list[list[str]], list[int]]:
    """The body by columns, and its line numbers. `ragged` allows rows that stop early."""
    width, kept, lines, short, comments = len(layout.names), [], [], [], []
    for line, cells in rows:
        if not any(cell.strip() for cell in cells):
            continue
        first = cells[0]
        if cells == layout.header or (
            not isinstance(first, Literal) and is_comment(first) and not layout.marked_labels
        ):
            comments.append(line)
            continue
        if filled_width(cells) > width or (len(cells) < width and not ragged):
            shown = " | ".join(cells)[:80]
            raise DataError(
                f"{name}, line {line}: {filled_width(cells)} fields where {width} are expected ('{shown}'). "
                f"Quote cells that hold the separator and write NA for missing ones, or set "
                f"{reading.option('delimiter', 'CHAR')} or {reading.option('header-row', 'LINE')}."
            )
        if len(cells) < width:
            short.append(line)
        kept.append(cells if len(cells) == width else (cells + [""] * width)[:width])
        lines.append(line)
    if comments:
        log.note("Read", f"{name}: skipped comments or repeated headers on line {listing(comments)}")
    if short:
        log.warn(
            f"{name}, line {listing(short)}: fewer than {width} fields; the last ones are taken as missing."
        )
    return [list(column) for column in zip(*kept, strict=True)] or [[] for _ in range(width)], lines
