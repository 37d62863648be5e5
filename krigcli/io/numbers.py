"""How people spell numbers, angles and missing values."""

import math
import re
import unicodedata
from collections.abc import Iterable

# "None" or "-" can be a category, so text columns know fewer spellings of missing.
MISSING_TEXT = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "<na>", "\\n"})
MISSING = MISSING_TEXT | {
    "-", "--", "---", ".", "..", "?", "*", "none", "nil", "missing", "nodata", "no data", "n.a.", "n.a",
    "-nan", "(null)", "<null>", "#null!", "#na", "#nv", "#value!", "#div/0!", "#num!",
}  # fmt: skip

_DASHES = str.maketrans("\u2212\u2012\u2013\u2014\u2019", "----'")
_SPELLINGS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?P<gap>[{other} "
        rf"'])(?:\d{{2,3}}(?P=gap))*\d{{3}})(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eEdD][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW])?\s*([+-])?{_PART}(?:\s*(?:[°ºd:]|deg)\s*|\s+|(?=[NSEW]?$))"
    rf"(?:{_PART}(?:\s*['\u2032m:]\s*|\s+|(?=[NSEW]?$))(?:{_PART}\s*(?:\"|\u2033|\u201d|''|s)?)?)?\s*([NSEWnsew])?"
)


class Literal(str):
    """A cell that JSON or a workbook held as a number or a structure. Its text is valid JSON."""

    __slots__ = ()


def tidy(cell: str) -> str:
    cell = cell.strip()
    if cell.isascii():
        return cell
    # Only widths and spaces are folded: 10² must not become 102.
    folded = (unicodedata.normalize("NFKC", c) if c.isspace() or c >= "\uff00" else c for c in cell)
    return "".join(folded).translate(_DASHES).replace("\u200b", "").strip()


def read_number(cell: str, mark: str) -> float | None:
    """The value with this decimal mark, or None if the cell is not spelled that way."""
    match = _SPELLINGS[mark].fullmatch(cell) if len(cell) < 400 else None
    if match is None:
        return None
    plain = cell.replace(match["gap"], "") if match["gap"] else cell
    value = float(plain.replace(",", ".").lower().replace("d", "e"))
    return value if math.isfinite(value) else None


def read_angle(cell: str) -> float | None:
    """Degrees, from degrees, minutes and seconds or a hemisphere letter."""
    match = _ANGLE.fullmatch(cell) if len(cell) < 60 else None
    if match is None or not re.search(r"[^\d\s.,+-]|\d\s+\d\d?\s+\d", cell):
        return None
    before, sign, *parts, after = match.groups()
    values = [float(part.replace(",", ".")) for part in parts if part]
    hemisphere = (before or after or "").upper()
    if (before and after) or (sign and hemisphere) or values[0] > 360 or any(v >= 60 for v in values[1:]):
        return None
    if any(value != int(value) for value in values[:-1]):
        return None
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return -degrees if sign == "-" or hemisphere in ("S", "W") else degrees


def detection_limit(cell: str) -> str | None:
    """The limit in a cell such as `<0.5`."""
    return cell.lstrip("<≤= ") if cell.startswith(("<", "≤")) and cell[-1].isdigit() else None


def looks_numeric(cell: str) -> bool:
    cell = tidy(cell)
    cell = detection_limit(cell) or cell
    return any(read_number(cell, mark) is not None for mark in ".,") or read_angle(cell) is not None


def decimal_evidence(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can be read with, and with no other."""
    found: set[str] = set()
    for cell in cells:
        if ("." in cell or "," in cell) and not isinstance(cell, Literal):
            cell = tidy(cell)
            marks = [mark for mark in ".," if read_number(detection_limit(cell) or cell, mark) is not None]
            if len(marks) == 1:
                found.update(marks)
    return found
