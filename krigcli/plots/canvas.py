"""What all figures share: their style, and saving to the same bytes every time."""

import contextlib
import logging
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 10,
    "figure.titlesize": 11,
    "legend.frameon": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "date.converter": "concise",
    "text.parse_math": False,  # a column may be called "cost $ per $"
    "svg.hashsalt": "krigcli",
    "savefig.dpi": 200,
}
UNDATED: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}


@contextlib.contextmanager
def figure(path: Path, width: float, height: float, title: str) -> Iterator["Figure"]:
    # With no writable home, matplotlib complains and then works from a temporary folder.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings(action="ignore"):
        drawing = Figure((width, height), layout="compressed")
        drawing.suptitle("\n".join(wrapped(line, int(11 * width)) for line in title.split("\n")))
        yield drawing
        drawing.savefig(path, metadata=UNDATED[path.suffix.lower()], bbox_inches="tight", pad_inches=0.12)


def wrapped(text: str, width: int) -> str:
    return textwrap.fill("".join(c if c.isprintable() else " " for c in text), width, max_lines=3)


def plain_log_axis(axis: Any) -> None:
    """Logarithmic ticks are mathtext by default, which these figures switch off."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.3g}"))
    axis.set_minor_formatter(NullFormatter())
