"""The rows of totals and averages that spreadsheets keep under a table."""

import math
import re
import statistics

from krigcli.io.numbers import read_number, tidy
from krigcli.io.table import Table

_LABEL = re.compile(
    r"\W*((grand )?totals?|totaal|totale|sum(me|a)?|somme|gesamt|mean|average|avg|mittel(wert)?|moyenne"
    r"|median|min(imum)?|max(imum)?|count|sd|std\.? ?(dev)?)\W*",
    re.I,
)
_STATISTICS = (math.fsum, statistics.fmean, statistics.median, min, max, len, statistics.stdev)


def drop_footer(table: Table) -> None:
    """A label alone could be a station's name, so the arithmetic must hold too."""
    end = len(table)
    while end > max(2, len(table) - 10) and any(_LABEL.fullmatch(cells[end - 1]) for cells in table.cells):
        end -= 1
    footer = range(end, len(table))
    # Where such labels run through the table, they are categories.
    if not footer or any(_LABEL.fullmatch(cell) for cells in table.cells for cell in set(cells[:end])):
        return
    if all(any(_sums_up(cells[:end], cells[row]) for cells in table.cells) for row in footer):
        table.log.warn(f"{table.name}: skipped {table.rows_text(footer)}, a summary of the rows above.")
        table.cells, table.lines = [cells[:end] for cells in table.cells], table.lines[:end]


def _sums_up(cells: list[str], last: str) -> bool:
    for mark in ".,":
        claimed = read_number(tidy(last), mark)
        values = [value for cell in cells if (value := read_number(tidy(cell), mark)) is not None]
        if claimed is None or len(set(values)) < 2 or max(map(abs, values)) > 1e100:
            continue
        rounding = 0.51 * 10.0 ** -len(last.strip().partition(mark)[2]) + 1e-12 * abs(claimed)
        if any(abs(statistic(values) - claimed) <= rounding for statistic in _STATISTICS):
            return True
    return False
