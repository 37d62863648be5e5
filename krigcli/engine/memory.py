"""Refusing work that cannot fit in memory, before it starts."""

from dataclasses import dataclass

from krigcli.errors import DataError


@dataclass
class Budget:
    bytes: float = float("inf")


# The engine reads no files, so the program that runs it says what the machine has.
BUDGET = Budget()


def fits_in_memory(needed: float) -> bool:
    return needed <= BUDGET.bytes


def require_memory(needed: float, work: str, remedy: str) -> None:
    if not fits_in_memory(needed):
        raise DataError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and "
            f"{BUDGET.bytes / 1e9:,.1f} GB is available. {remedy}"
        )
