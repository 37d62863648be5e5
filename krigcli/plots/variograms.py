"""Empirical variograms, with their pair counts and a model."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array, groups_of
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.space import Space
from krigcli.engine.variogram.empirical import Bins
from krigcli.plots.canvas import figure, wrapped


def _series(variograms: list[Bins]) -> Iterator[tuple[str, Bins]]:
    """One for each direction and each bin of time."""
    for bins in variograms:
        words = []
        if (direction := bins.direction) is not None:
            words = [f"azimuth {direction.azimuth:g}°"] + (
                [f"dip {direction.dip:g}°"] if direction.dip else []
            )
            words = ["vertical"] if abs(direction.dip or 0) == 90 else words
        if bins.time_lag is None or not len(bins.lag):
            yield ", ".join(words) or "bins", bins
            continue
        for rows in groups_of(bins.number // bins.distance_bins):
            part = replace(
                bins,
                lag=bins.lag[rows],
                time_lag=bins.time_lag[rows],
                pairs=bins.pairs[rows],
                gamma=bins.gamma[rows],
            )
            yield ", ".join([*words, f"{bins.time_lag[rows].mean():.3g} d apart"]), part


def _model_curve(kernel: Kernel, bins: Bins, longest: float, covariance: bool) -> tuple[Array, Array]:
    lag = np.linspace(1e-6, 1.04, 300) * longest
    time_lag = None if bins.time_lag is None else np.full(len(lag), bins.time_lag.mean())
    lags = replace(bins, lag=lag, time_lag=time_lag).lag_vectors(kernel.space)
    return lag, kernel.at_lags(lags) if covariance else kernel.variogram(lags)


def _heading(title: str, kernel: Kernel | None) -> str:
    if kernel is None:
        return title
    return f"{title}\n{kernel.model.text(3)}" + (
        "" if kernel.has_variogram else " (which has no variogram to draw)"
    )


def variogram_figure(
    path: Path, title: str, distance: str, variograms: list[Bins], kernel: Kernel | None, covariance: bool
) -> None:
    series = [(name, bins) for name, bins in _series(variograms) if len(bins.lag)]
    longest = max((bins.lag.max() for _, bins in series), default=0) or 1.0
    with figure(path, 7.5, 5.6, _heading(title, kernel)) as drawing:
        top, bottom = drawing.subplots(2, sharex=True, height_ratios=[4, 1])
        for i, (name, bins) in enumerate(series):
            colour = _colour(i, len(series), bins.time_lag is not None)
            drawn = kernel is not None and kernel.has_variogram
            joined = "" if drawn or len(series) == 1 else "-"
            top.plot(
                bins.lag,
                bins.gamma,
                "o" + joined,
                color=colour,
                markersize=4.5,
                linewidth=0.7,
                label=name,
                clip_on=False,
            )
            if kernel is not None and drawn:
                top.plot(
                    *_model_curve(kernel, bins, longest, covariance),
                    color=colour if len(series) > 1 else "0.15",
                    linewidth=1.3,
                    label="model" if len(series) == 1 else None,
                )
            if len(series) == 1:
                bottom.vlines(bins.lag, 0, bins.pairs, color=colour, linewidth=min(8, 150 / len(bins.lag)))
            else:
                bottom.plot(bins.lag, bins.pairs, ".-", color=colour, linewidth=0.6)
        top.set_ylabel("covariance" if covariance else "semivariance")
        if covariance:
            top.axhline(0, color="0.6", linewidth=0.6)
        else:
            top.set_ylim(bottom=0)
        bottom.set(xlabel=distance, ylabel="pairs", xlim=(0, 1.04 * longest), ylim=(0, None))
        if len(top.get_legend_handles_labels()[1]) > 1:
            top.legend(loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + len(series) // 20)


def _colour(number: int, count: int, ordered: bool) -> Any:
    from matplotlib import colormaps

    return colormaps["viridis"](0.9 * number / max(count - 1, 1)) if ordered else f"C{number}"


def cloud_figure(
    path: Path, title: str, distance: str, lag: Array, gamma: Array, kernel: Kernel | None, space: Space
) -> None:
    with figure(path, 7.5, 5, _heading(title, kernel)) as drawing:
        axes = drawing.subplots()
        axes.plot(
            lag,
            gamma,
            ".",
            markersize=4 if len(lag) < 50_000 else 2,
            markeredgewidth=0,
            alpha=float(np.clip(5000 / len(lag), 0.15, 0.7)),
            rasterized=True,
        )
        if kernel is not None:
            lags = np.zeros((300, space.dimension + space.spherical))
            lags[:, 0] = np.linspace(1e-6, 1, 300) * lag.max()
            axes.plot(
                lags[:, 0],
                kernel.variogram(lags),
                color="0.1",
                label=f"model along {wrapped(space.names[0], 30)}",
            )
            axes.legend(loc="upper left")
        axes.set(xlabel=distance, ylabel="half the squared difference", xlim=(0, None), ylim=(0, None))
