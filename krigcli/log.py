"""The summary on stderr, progress bars, and the same facts as JSON for --report."""

import contextlib
import os
import re
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from krigcli.errors import listing

Item = TypeVar("Item")
LABEL_WIDTH = 12
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Users' text may hold escape codes; a log shows them, and never obeys them."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def _terminal_width() -> int | None:
    try:
        return os.get_terminal_size(sys.stderr.fileno()).columns or 80
    except (OSError, ValueError, AttributeError):
        return None


def emit(label: str, text: str) -> None:
    """One entry: wrapped for a terminal, and on one line for a log."""
    lead = f"{label}:".ljust(LABEL_WIDTH - 1) + " " if label else " " * LABEL_WIDTH
    text, width = printable(text), _terminal_width()
    if width is None:
        line = lead + text
    else:
        line = textwrap.fill(
            text,
            max(width, 40),
            initial_indent=lead,
            subsequent_indent=" " * LABEL_WIDTH,
            break_on_hyphens=False,
        )
    # A closed stderr must not end a job that can still write its results.
    with contextlib.suppress(OSError, AttributeError):
        sys.stderr.write(line + "\n")


class Log:
    def __init__(
        self, quiet: bool = False, verbose: bool = False, divert: Callable[[str], None] | None = None
    ) -> None:
        self.quiet, self.verbose = quiet, verbose
        self.facts: dict[str, Any] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self._divert = divert

    def note(self, label: str, text: str, **facts: Any) -> None:
        self.facts.update(facts)
        self.notes.append(f"{label}: {text}" if label else text)
        if not self.quiet:
            emit(label, text)

    def detail(self, label: str, text: str) -> None:
        if self.verbose:
            emit(label, text)

    def warn(self, text: str) -> None:
        if self._divert is not None:
            self._divert(text)
        elif text not in self.warnings:
            self.warnings.append(text)
            emit("Warning", text)

    @contextlib.contextmanager
    def groups(self, kind: str) -> Iterator[Callable[[str], "Log"]]:
        """Yields a maker of logs for groups. Their notes show under -v; like warnings are merged."""
        raised: dict[str, list[str]] = {}

        def log_of(group: str) -> Log:
            self.detail("Group", f"{kind} {group}")
            return Log(not self.verbose, self.verbose, lambda text: raised.setdefault(text, []).append(group))

        yield log_of
        for text, members in raised.items():
            self.warn(f"{kind} {listing(members, 5)}: {text}")

    @contextlib.contextmanager
    def working(self, label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
        """A bar, or a pulse if there is no total; on a terminal only. Yields its step function."""
        if self.quiet or _terminal_width() is None:
            yield lambda: None
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(
            console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)

    def track(self, label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        with self.working(label, total) as step:
            for item in items:
                yield item
                step()

    def report(self) -> dict[str, Any]:
        return {**self.facts, "summary": self.notes, "warnings": self.warnings}
