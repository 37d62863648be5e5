"""Failures that a user can cause. Each message gives the cause, the place and the remedy."""

from collections.abc import Iterable
from difflib import get_close_matches


class KrigError(Exception):
    exit_status = 1


class DataError(KrigError):
    """The data, a file or the numerics failed."""


class SparseDataError(DataError):
    """There are too few points, or too few different ones, for what was asked."""


class SingularError(DataError):
    """The covariance matrix cannot be factored to a useful accuracy."""


class UsageError(KrigError):
    """The command line asks for something that cannot be done."""

    exit_status = 2


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence naming the choice nearest to a mistyped word, or nothing."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean '{by_folded[near[0]]}'?" if near else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, separated by commas, and how many were left off."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
