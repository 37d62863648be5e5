"""Maps of grids, points and polygons, in panels that may share colour scales."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.space import Space
from krigcli.plots.canvas import figure, wrapped


@dataclass(frozen=True)
class Ground:
    """What the values of a panel lie on: an image's extent, polygons' rings, or points."""

    space: Space
    labels: tuple[str, ...]
    extent: tuple[float, float, float, float] | None = None
    coords: Array | None = None
    rings: list[list[Array]] | None = None

    def limits(self) -> tuple[float, float, float, float]:
        if self.extent is not None:
            return self.extent
        points = (
            self.coords if self.rings is None else np.vstack([ring for shape in self.rings for ring in shape])
        )
        assert points is not None
        low, high = np.nanmin(points[:, :2], axis=0), np.nanmax(points[:, :2], axis=0)
        margin = 0.04 * (high - low) if self.space.time_axis == 1 else np.full(2, 0.04 * (high - low).max())
        margin[margin == 0] = 1
        return low[0] - margin[0], high[0] + margin[0], low[1] - margin[1], high[1] + margin[1]

    def aspect(self) -> float | None:
        """Equal lengths look equal; None if the axes have different units or one is a sliver."""
        west, east, south, north = self.limits()
        stretch = 1 / max(np.cos(np.radians((south + north) / 2)), 0.2) if self.space.spherical else 1.0
        shape = stretch * (north - south) / (east - west)
        return None if self.space.time_axis == 1 or not 0.04 < shape < 25 else stretch

    def panel_size(self, area: float) -> tuple[float, float]:
        west, east, south, north = self.limits()
        stretch = self.aspect()
        shape = float(np.clip(stretch * (north - south) / (east - west), 0.3, 1.8)) if stretch else 0.8
        return (area / shape) ** 0.5, (area * shape) ** 0.5


@dataclass(frozen=True)
class Scale:
    label: str
    colours: str = "viridis"
    centred: bool = False


@dataclass
class Panel:
    title: str
    values: Array  # an image if the ground has an extent
    scale: Scale
    marks: Array | None = None  # the data's positions
    arrows: list[Array] = field(default_factory=list)  # x, y, east, north


def map_figure(path: Path, title: str, ground: Ground, rows: list[list[Panel]]) -> None:
    width, height = ground.panel_size(15 if len(rows) * len(rows[0]) <= 2 else 7.5)
    bars = len({panel.scale for panel in rows[0]})
    with figure(
        path, len(rows[0]) * (width + 0.2) + 1.0 * bars + 0.7, len(rows) * (height + 0.35) + 0.9, title
    ) as drawing:
        draw_panels(drawing, ground, rows)


def draw_panels(drawing: Any, ground: Ground, rows: list[list[Panel]]) -> None:
    grid = drawing.subplots(len(rows), len(rows[0]), squeeze=False)
    placed = [(grid[i, j], panel) for i, row in enumerate(rows) for j, panel in enumerate(row)]
    for spare in grid[-1, len(rows[-1]) :]:
        spare.set_visible(False)
    for scale in dict.fromkeys(panel.scale for _, panel in placed):
        own = [(axes, panel) for axes, panel in placed if panel.scale == scale]
        values = np.concatenate([panel.values.ravel() for _, panel in own])
        limits = colour_limits(values, scale)
        artists = [draw_panel(axes, ground, panel, limits) for axes, panel in own]
        bar = drawing.colorbar(
            artists[0],
            ax=[axes for axes, _ in own],
            aspect=25 * len(rows) ** 0.7,
            pad=0.03,
            extend=overflow(values, limits),
        )
        bar.set_label(wrapped(scale.label, 45))
    for i, row in enumerate(rows):
        for j in range(len(row)):
            if j:
                grid[i, j].set_ylabel("")
                grid[i, j].tick_params(labelleft=False)
            if i + 1 < len(rows) and j < len(rows[i + 1]):
                grid[i, j].set_xlabel("")
                grid[i, j].tick_params(labelbottom=False)


def colour_limits(values: Array, scale: Scale) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 1.0)
    if len(finite) >= 1000:
        # A few extreme cells would leave the rest in one colour; the bar's arrows show the cut.
        inner = np.quantile(finite, [0.005, 0.98])
        reach = 0.5 * (inner[1] - inner[0])
        low, high = (
            (inner[0] if 0 < reach < inner[0] - low else low),
            (inner[1] if 0 < reach < high - inner[1] else high),
        )
    if scale.centred:
        low, high = -max(-low, high), max(-low, high)
    return (low, high) if high - low > 1e-9 * abs(high) else (low - 0.5 * (low != 0), high + 0.5)


def overflow(values: Array, limits: tuple[float, float]) -> str:
    return ("neither", "min", "max", "both")[
        bool((values < limits[0]).any()) + 2 * bool((values > limits[1]).any())
    ]


def draw_panel(axes: Any, ground: Ground, panel: Panel, limits: tuple[float, float]) -> Any:
    from matplotlib.collections import PathCollection
    from matplotlib.colors import Normalize
    from matplotlib.path import Path as Outline
    from matplotlib.ticker import MaxNLocator

    style: dict[str, Any] = {"cmap": panel.scale.colours, "norm": Normalize(*limits)}
    if ground.extent is not None:
        artist = axes.imshow(panel.values, extent=ground.extent, interpolation="nearest", **style)
    elif ground.rings is not None:
        outlines = [
            Outline.make_compound_path(*(Outline(ring, closed=True) for ring in shape))
            for shape in ground.rings
        ]
        artist = axes.add_collection(
            PathCollection(outlines, array=panel.values, edgecolors="0.25", linewidths=0.4, **style)
        )
    else:
        assert ground.coords is not None
        count = len(panel.values)
        edge = {"edgecolors": "0.3", "linewidths": 0.3 * (count < 1000)}
        artist = axes.scatter(
            *ground.coords[:, :2].T,
            c=panel.values,
            s=np.clip(25_000 / count, 0.3, 30),
            rasterized=count > 5000,
            **edge,
            **style,
        )
    if panel.marks is not None and len(panel.marks):
        few = len(panel.marks) <= 600
        marks = (
            {"s": 14 if len(panel.marks) < 50 else 7, "c": "white", "edgecolors": "black", "linewidths": 0.5}
            if few
            else {"s": min(1.5, 2000 / len(panel.marks)), "c": "black", "linewidths": 0, "alpha": 0.6}
        )
        axes.scatter(*panel.marks[:, :2].T, rasterized=not few, **marks)
    if panel.arrows and np.nanmax(np.hypot(*panel.arrows[2:]), initial=0) > 0:
        longest = np.nanpercentile(np.hypot(*panel.arrows[2:]), 95) or np.nanmax(np.hypot(*panel.arrows[2:]))
        axes.quiver(
            *panel.arrows,
            scale=longest * 16,
            color="white",
            edgecolor="black",
            linewidth=0.3,
            width=0.006,
            pivot="middle",
        )
    west, east, south, north = ground.limits()
    axes.set(
        xlim=(west, east),
        ylim=(south, north),
        aspect=ground.aspect() or "auto",
        title=wrapped(panel.title, 26 if len(panel.title) > 28 else 28),
    )
    axes.set(xlabel=wrapped(ground.labels[0], 40), ylabel=wrapped(ground.labels[1], 40))
    axes.xaxis.set_major_locator(
        MaxNLocator(3 if max(abs(west), abs(east)) >= 1e4 else 5, steps=[1, 2, 5, 10])
    )
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if ground.space.time_axis == 1:
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        axes.yaxis.set_major_locator(locator := AutoDateLocator())
        axes.yaxis.set_major_formatter(ConciseDateFormatter(locator))
    return artist
