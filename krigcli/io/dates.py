"""Dates and time stamps, as days since 1970-01-01 in UTC."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np

from krigcli.engine.arrays import Array

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MONTHS = "january february march april may june july august september october november december"
_CLOCK = r"(?:[T ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*([AP]M)?\s*(Z|UTC|GMT|[+-]\d\d:?(?:\d\d)?)?)?"
_DATE = re.compile(
    rf"(\d{{1,4}}|[a-z]{{3,9}})[-/. ]+(\d{{1,2}}|[a-z]{{3,9}})[-/., ]+(\d{{1,4}}){_CLOCK}", re.I
)
_COMPACT = re.compile(rf"(\d{{4}})(\d\d)(\d\d){_CLOCK}", re.I)


def looks_like_date(cell: str) -> bool:
    cell = cell.strip()
    return bool(
        _DATE.fullmatch(cell)
        and re.search(r"[-/.a-zA-Z]", cell)
        and not re.fullmatch(r"\d{1,3}\.\d+\.\d{3}", cell)
    )


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    return next((i for i, name in enumerate(_MONTHS.split(), 1) if name.startswith(word.lower())), 0)


def read_date(cell: str, order: str) -> float | None:
    """`order` is "dmy" or "mdy"; it matters only when the year is last and the month is a number."""
    match = _DATE.fullmatch(cell) or _COMPACT.fullmatch(cell)
    if match is None:
        return None
    first, second, third, hour, minute, seconds, half, zone = match.groups()
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (order == "mdy" and second.isdigit()):
        month, day, year = first, second, third
    else:
        day, month, year = first, second, third
    hours = int(hour or 0) if half is None else int(hour) % 12 + 12 * (half.upper() == "PM")
    if len(year) != 4 or hours > 24 or int(minute or 0) > 59:
        return None
    try:
        moment = datetime(int(year), _month(month), int(day), tzinfo=UTC)
    except ValueError:
        return None
    clock = timedelta(
        hours=hours, minutes=int(minute or 0), seconds=float((seconds or "0").replace(",", "."))
    )
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        clock -= int(zone[0] + "1") * timedelta(hours=int(digits[:2]), minutes=int(digits[2:] or 0))
    return (moment - EPOCH + clock) / timedelta(days=1)


def as_datetimes(days: Array) -> Array:
    return np.asarray(np.rint(days * 86_400_000).astype("datetime64[ms]"))


def precision(days: Array) -> str:
    """The coarsest NumPy unit that spells all of these times."""
    milliseconds = np.rint(days[np.isfinite(days)] * 86_400_000)
    return "D" if not (milliseconds % 86_400_000).any() else "ms" if (milliseconds % 1000).any() else "s"


def spell_dates(days: Array, unit: str | None = None) -> list[str]:
    texts = as_datetimes(days).astype(f"datetime64[{unit or precision(days)}]").astype(str)
    return ["" if text == "NaT" else text for text in texts.tolist()]
