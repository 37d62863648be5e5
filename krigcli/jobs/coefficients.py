"""Tables of the coefficients xi_1, xi_2, ..., which `simulate` and `chaos` both read."""

import re

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.errors import DataError, UsageError, listing
from krigcli.io.table import Table, fold


def coefficient_columns(table: Table, consecutive: bool = False) -> list[int]:
    numbered = sorted(
        (int(m[1]), i)
        for i, name in enumerate(table.names)
        if (m := re.fullmatch(r"xi ?([0-9]{1,6})", fold(name)))
    )
    if not numbered:
        remedy = "Write them with --coefficients-output" if consecutive else "Name the inputs with --inputs"
        raise UsageError(
            f"{table.name} has no columns xi_1, xi_2, ... {remedy}. Its columns are: "
            f"{listing(table.names, 30)}."
        )
    if consecutive and [number for number, _ in numbered] != list(range(1, len(numbered) + 1)):
        raise DataError(
            f"{table.name} must have each of xi_1 to xi_{numbered[-1][0]} once. Add the missing columns."
        )
    return [column for _, column in numbered]


def read_numbers(table: Table, columns: list[int]) -> Array:
    """Columns in which nothing may be missing, since each row stands for a result."""
    values = np.column_stack([table.numbers(column) for column in columns])
    if np.isnan(values).any():
        row, column = np.argwhere(np.isnan(values))[0]
        raise DataError(
            f"{table.place(row, columns[column])}: the value is missing. Fill it in, or remove the row."
        )
    return values
