"""Types of option values."""

import math
from typing import TYPE_CHECKING, Any

import click

# ParamType is generic only in recent versions of Click.
if TYPE_CHECKING:
    ValueType = click.ParamType[Any]
else:
    ValueType = click.ParamType


class Number(ValueType):
    """A finite number, within limits that `rule` puts into words."""

    name = "number"

    def __init__(
        self, rule: str = "a number", low: float = -1e100, high: float = 1e100, whole: bool = False
    ) -> None:
        self.rule, self.low, self.high, self.whole = rule, low, high, whole

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            number = int(value) if self.whole else float(value)
        except ValueError:
            number = math.nan
        if not self.low <= number <= self.high:
            self.fail(f"'{value}' is not {self.rule}.", param, ctx)
        return number


class Several(ValueType):
    """Values separated by commas."""

    name = "list"

    def __init__(self, item: ValueType = click.STRING) -> None:
        self.item = item

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if isinstance(value, tuple):
            return value
        return tuple(self.item.convert(part.strip(), param, ctx) for part in value.split(","))


def flattened(
    ctx: click.Context, param: click.Parameter, value: tuple[tuple[Any, ...], ...]
) -> tuple[Any, ...]:
    """For an option that may be repeated, and also takes a list each time."""
    return tuple(item for items in value for item in items)


def whole(low: int, high: int) -> Number:
    return Number(f"a whole number from {low:,} to {high:,}", low, high, whole=True)


NUMBER = Number()
POSITIVE = Number("a number above 0", 1e-100)
NONNEGATIVE = Number("a number, 0 or more", 0)
PROBABILITY = Number("a probability above 0 and below 1", 1e-15, 1 - 1e-15)
FRACTION = Number("a fraction above 0 and at most 1", 1e-15, 1)
SEED = Number("a whole number, 0 or more", 0, 2**128, whole=True)
FILE = click.Path(allow_dash=True, readable=False)
