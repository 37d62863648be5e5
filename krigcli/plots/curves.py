"""Results in one dimension: curves with bands."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.plots.canvas import figure, wrapped


@dataclass
class Chart:
    label: str  # of the vertical axis
    lines: dict[str, Array]
    band: tuple[str, Array, Array] | None = None
    data: list[Array] = field(default_factory=list)  # positions and values
    title: str = ""


def curve_figure(path: Path, title: str, along: Array, label: str, dated: bool, charts: list[Chart]) -> None:
    with figure(path, 8, 1.6 + 2.3 * len(charts), title) as drawing:
        column = drawing.subplots(len(charts), sharex=True, squeeze=False)[:, 0]
        for axes, chart in zip(column, charts, strict=True):
            draw_chart(axes, along, dated, chart)
        column[-1].set_xlabel(wrapped(label, 80))


def draw_chart(axes: Any, along: Array, dated: bool, chart: Chart) -> None:
    order = np.argsort(along)
    handles, names = [], []
    if chart.band is not None:
        name, low, high = chart.band
        handles, names = (
            [axes.fill_between(along[order], low[order], high[order], color="0.86", linewidth=0)],
            [name],
        )
    for name, values in chart.lines.items():
        handles += axes.plot(
            along[order],
            values[order],
            linewidth=1.4 if len(chart.lines) == 1 else 0.9,
            marker="." if len(along) < 20 else None,
        )
        names.append(name)
    if chart.data:
        many = len(chart.data[0]) > 300
        handles.append(
            axes.scatter(*chart.data, s=3 if many else 12, c="black", linewidths=0, zorder=3, rasterized=many)
        )
        names.append("data")
    if dated:
        axes.xaxis_date()
    axes.set(ylabel=wrapped(chart.label, 30), title=wrapped(chart.title, 80))
    axes.margins(x=0.01)
    if len(names) > 1:
        axes.legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1))
