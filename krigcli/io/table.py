"""A table of text cells from any source, and the reading of its columns as numbers or dates."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.errors import DataError, UsageError, counted, listing, suggestion
from krigcli.io import numbers
from krigcli.io.dates import looks_like_date, read_date
from krigcli.io.numbers import Literal, tidy
from krigcli.io.reading import Reading
from krigcli.log import Log

_NOT_PLAIN = re.compile(r"[^0-9.eE+\- ]")
_COULD_BE_THOUSANDS = re.compile(r"\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*")
_JSON_NUMBER = re.compile(r"-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?")
_DATE_NAMES = ("date", "time", "day", "datum", "yyyymmdd")
SAMPLE = 500  # cells that decide what kind a column is


def fold(name: str) -> str:
    """A name without its case, accents and stray spaces."""
    letters = (c for c in unicodedata.normalize("NFKD", name) if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join("".join(letters).casefold().replace("_", " ").split())


def without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]$", "", fold(name))


@dataclass
class Table:
    name: str
    names: list[str]
    cells: list[list[str]]  # one list for each column
    lines: Sequence[int]
    reading: Reading
    log: Log
    unit: str = "line"  # what `lines` counts
    delimiter: str | None = None
    geometry: list[int] = field(default_factory=list)  # columns that came from a geometry
    crs: str | None = None  # the one that the file declares
    geojson: bool = False

    def __len__(self) -> int:
        return len(self.lines)

    def lookup(self, name: str) -> int | None:
        for key in (str, fold, without_unit):
            wanted = name if key is str else fold(name)
            found = [i for i, own in enumerate(self.names) if key(own) == wanted]
            if len(found) > 1:
                raise DataError(
                    f"{self.name} has {len(found)} columns that match '{name}' "
                    f"(columns {listing(i + 1 for i in found)}). Rename one of them."
                )
            if found:
                return found[0]
        return None

    def find(self, name: str, purpose: str) -> int:
        column = self.lookup(name)
        if column is None:
            raise UsageError(
                f"{self.name} has no column '{name}' for {purpose}.{suggestion(name, self.names)} "
                f"Its columns are: {listing(self.names, 30)}."
            )
        return column

    def place(self, row: int, column: int) -> str:
        return f"{self.name}, {self.unit} {self.lines[row]}, column '{self.names[column]}'"

    def rows_text(self, rows: Sequence[int] | Array) -> str:
        return f"{self.unit}{'s' * (len(rows) > 1)} {listing(self.lines[row] for row in rows)}"

    def _present(self, column: int) -> list[str]:
        """A spread of the cells that are not missing."""
        cells = self.cells[column]
        absent = numbers.MISSING | self._declared_missing[0]
        for step in (max(1, len(cells) // SAMPLE), 1):
            if present := [cell for cell in cells[::step] if tidy(cell).casefold() not in absent]:
                return present[: 2 * SAMPLE]
        return []

    def is_numeric(self, column: int) -> bool:
        """Mostly numbers: a stray word must not turn a measurement into a category."""
        present = self._present(column)
        return 2 * sum(map(numbers.looks_numeric, present)) >= len(present) > 0

    def is_dated(self, column: int) -> bool:
        present = self._present(column)
        if (
            fold(self.names[column]) in _DATE_NAMES
            and present
            and all(
                re.fullmatch(r"(1[89]|2[01])\d{6}", cell.strip())
                and read_date(cell.strip(), "dmy") is not None
                for cell in present
            )
        ):
            return True
        return 2 * sum(map(looks_like_date, present)) > len(present)

    @cached_property
    def _declared_missing(self) -> tuple[frozenset[str], list[float]]:
        words = frozenset(tidy(word).casefold() for word in self.reading.na_values)
        return words, [value for word in words if (value := numbers.read_number(word, ".")) is not None]

    @cached_property
    def _file_evidence(self) -> set[str]:
        return numbers.decimal_evidence(
            cell for cells in self.cells for cell in cells[:: max(1, len(cells) // 5000)]
        )

    def _decimal_mark(self, column: int, distinct: list[str]) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        evidence = numbers.decimal_evidence(distinct)
        doubtful = [cell for cell in distinct if _is_doubtful(cell)]
        if len(evidence) > 1:
            # The rarer spelling is then reported as the fault.
            return max(
                ".,", key=lambda mark: sum(numbers.read_number(tidy(c), mark) is not None for c in distinct)
            )
        if evidence or not doubtful:
            return evidence.pop() if evidence else "."
        if len(self._file_evidence) == 1:
            return next(iter(self._file_evidence))
        mark = "," if "," in doubtful[0] else "."
        customary = "," if self.delimiter == ";" else "."
        # 1.022 beside 85 is how thousands look; a column of fixed decimals has no such cell.
        has_whole = any(tidy(cell).lstrip("+-").isdigit() for cell in distinct)
        uniform = all(mark in cell for cell in doubtful)
        if uniform and mark == customary and (not has_whole or self.delimiter in (",", " ", None)):
            return mark
        row = self.cells[column].index(doubtful[0])
        raise DataError(
            f"{self.place(row, column)}: "
            f"in '{doubtful[0].strip()}' the '{mark}' could mark decimals or thousands. "
            "Say which is the decimal mark: "
            f"{self.reading.option('decimal', '.')} or {self.reading.option('decimal', ',')}."
        )

    def _plain_numbers(self, column: int) -> Array | None:
        """The quick way, for a column that holds nothing but ordinary numbers."""
        cells = self.cells[column]
        if self.reading.decimal == "," or _NOT_PLAIN.search("".join(cells)):
            return None
        doubtful = all(_COULD_BE_THOUSANDS.fullmatch(cell) for cell in cells if "." in cell)
        if doubtful and not self.reading.decimal and any("." in cell for cell in cells):
            return None
        try:
            values = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return None
        return None if np.isinf(values).any() else values

    def numbers(self, column: int, angles: bool = False) -> Array:
        """NaN where the value is missing."""
        values = self._plain_numbers(column)
        if values is None:
            values = self._spelled_numbers(column, angles)
        values[np.isin(values, self._declared_missing[1])] = np.nan
        if (huge := np.flatnonzero(np.abs(values) > 1e100)).size:
            raise DataError(
                f"{self.place(huge[0], column)}: "
                f"'{self.cells[column][huge[0]]}' is too large to compute with. "
                "If it marks a missing value, name it in --na-values."
            )
        return values

    def _spelled_numbers(self, column: int, angles: bool) -> Array:
        cells = self.cells[column]
        distinct = list(dict.fromkeys(cell for cell in cells if not isinstance(cell, Literal)))
        absent = numbers.MISSING | self._declared_missing[0]
        mark = self._decimal_mark(column, [cell for cell in distinct if tidy(cell).casefold() not in absent])
        meaning: dict[str, float | None] = {}
        censored = set()
        for cell in distinct:
            text = tidy(cell)
            limit = numbers.detection_limit(text)
            if text.casefold() in absent:
                meaning[cell] = np.nan
            elif limit is not None and (value := numbers.read_number(limit, mark)) is not None:
                censored.add(cell)
                meaning[cell] = value * {"half": 0.5, "limit": 1.0}.get(
                    self.reading.below_limit or "", np.nan
                )
            else:
                value = numbers.read_number(text, mark)
                meaning[cell] = numbers.read_angle(text) if value is None and angles else value
        values = [
            numbers.read_number(cell, ".") if isinstance(cell, Literal) else meaning[cell] for cell in cells
        ]
        if bad := [row for row, value in enumerate(values) if value is None]:
            others = f" (nor are those on {self.rows_text(bad[1:])})" if len(bad) > 1 else ""
            remedy = (
                f", or set {self.reading.option('decimal', 'MARK')}"
                if numbers.looks_numeric(cells[bad[0]])
                else ""
            )
            raise DataError(
                f"{self.place(bad[0], column)}: '{cells[bad[0]].strip()[:60]}' is not a number{others}. "
                f"Correct it, or name it in --na-values if it means missing{remedy}."
            )
        if censored:
            self._report_censored(column, [row for row, cell in enumerate(cells) if cell in censored])
        return np.array(values, dtype=float)

    def _report_censored(self, column: int, rows: list[int]) -> None:
        if self.reading.below_limit is None:
            raise DataError(
                f"{self.place(rows[0], column)}: "
                f"'{self.cells[column][rows[0]].strip()}' is below a detection limit "
                f"({counted(len(rows), 'such value')}, on {self.rows_text(rows)}). "
                "Say what to do with --below-limit half, limit or drop."
            )
        action = {"half": "set to half of it", "limit": "set to it", "drop": "dropped"}[
            self.reading.below_limit
        ]
        text = f"{counted(len(rows), 'value')} of '{self.names[column]}' below a detection limit, {action}"
        self.log.note("Read", text, below_limit=len(rows))

    def texts(self, column: int) -> list[str]:
        """Trimmed, and empty where missing."""
        absent = numbers.MISSING_TEXT | self._declared_missing[0]
        spelling = {cell: unicodedata.normalize("NFC", cell.strip()) for cell in set(self.cells[column])}
        return ["" if spelling[cell].casefold() in absent else spelling[cell] for cell in self.cells[column]]

    def dates(self, column: int) -> Array:
        texts = self.texts(column)
        distinct = [text for text in dict.fromkeys(texts) if text.casefold() not in numbers.MISSING]
        orders = [self.reading.date_order] if self.reading.date_order else ["dmy", "mdy"]
        readings = [{text: read_date(text, order) for text in distinct} for order in orders]
        best = min(readings, key=lambda days: list(days.values()).count(None))
        for text, day in best.items():
            if day is None:
                raise DataError(
                    f"{self.place(texts.index(text), column)}: '{text[:60]}' is not a date. "
                    "Write it with a four-digit year, as in 1961-01-31 or 1961-01-31T12:00."
                )
        for other in readings:
            if None not in other.values() and (
                differing := [text for text in distinct if other[text] != best[text]]
            ):
                raise DataError(
                    f"{self.place(texts.index(differing[0]), column)}: "
                    f"'{differing[0]}' could have the day or "
                    f"the month first. Say which with {self.reading.option('date-order', 'dmy')} or mdy."
                )
        return np.array([best.get(text, np.nan) for text in texts], dtype=float)

    def carried(self, column: int) -> list[str]:
        """A column to copy to an output: numbers in their plain spelling, anything else as it is."""
        cells = [cell if isinstance(cell, Literal) else cell.strip() for cell in self.cells[column]]
        present = [cell for cell in dict.fromkeys(cells) if tidy(cell).casefold() not in numbers.MISSING]
        if self.geojson or not present:
            return cells
        plain = all(map(_JSON_NUMBER.fullmatch, present))
        if plain and ("," not in self._file_evidence or not any("." in cell for cell in present)):
            return [Literal(cell) if _JSON_NUMBER.fullmatch(cell) else cell for cell in cells]
        # A leading zero or plus marks a code, such as 007 or +353.
        if any(re.match(r"0\d|[+<≤]", cell) for cell in present) or not re.search(
            "[,.\u2212]", "".join(present)
        ):
            return cells
        try:
            return ["" if np.isnan(value) else Literal(f"{value:.15g}") for value in self.numbers(column)]
        except DataError:
            return cells


def _is_doubtful(cell: str) -> bool:
    text = tidy(cell)
    point, comma = (numbers.read_number(numbers.detection_limit(text) or text, mark) for mark in ".,")
    return point is not None and comma is not None and point != comma
