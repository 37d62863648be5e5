"""The options that override what a reader would guess."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reading:
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    skip_rows: int | None = None
    header_row: int | None = None  # a line number; 0 for no header
    sheet: str | None = None
    date_order: str | None = None
    na_values: tuple[str, ...] = ()
    below_limit: str | None = None
    scope: str = ""  # "FILE=" for a file other than the main one, whose options must name it

    def option(self, name: str, value: str) -> str:
        """How a message spells the option that settles something for this file."""
        text = self.scope + value
        return f"--{name} " + (f"'{text}'" if set(text) & set(",;|") or value == "." else text)
