"""The figures of `validate`, `kl` and `chaos`."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from krigcli.engine.arrays import Array
from krigcli.engine.expansion.chaos import Chaos
from krigcli.plots.canvas import figure, plain_log_axis, wrapped
from krigcli.plots.curves import Chart, draw_chart
from krigcli.plots.maps import Ground, Panel, Scale, colour_limits, draw_panel, draw_panels, overflow


def _against_diagonal(axes: Any, x: Array, y: Array, **labels: str) -> None:
    axes.plot(
        x,
        y,
        "o",
        markersize=3.5 if len(x) < 2000 else 1,
        markeredgewidth=0,
        alpha=0.65,
        rasterized=len(x) > 2000,
    )
    low, high = min(axes.get_xlim()[0], axes.get_ylim()[0]), max(axes.get_xlim()[1], axes.get_ylim()[1])
    axes.plot([low, high], [low, high], color="0.3", linewidth=0.8)
    axes.set(
        xlim=(low, high),
        ylim=(low, high),
        aspect=1,
        **{key: wrapped(text, 40) for key, text in labels.items()},
    )
    axes.locator_params(nbins=5)


def validation_figure(path: Path, title: str, value: str, ground: Ground, columns: dict[str, Array]) -> None:
    with figure(path, 12.5, 4.4, title) as drawing:
        scatter, quantiles, residuals = drawing.subplots(1, 3)
        _against_diagonal(
            scatter,
            columns["prediction"],
            columns["observed"],
            xlabel=f"predicted {value}",
            ylabel=f"observed {value}",
            title="Observed against predicted",
        )
        z = np.sort(columns["zscore"][np.isfinite(columns["zscore"])])
        _against_diagonal(
            quantiles,
            ndtri((np.arange(len(z)) + 0.5) / max(len(z), 1)),
            z,
            xlabel="normal quantile",
            ylabel="z-score",
            title="Quantiles of the z-scores",
        )
        assert ground.coords is not None
        if ground.space.dimension == 1:
            chart = Chart(
                "observed less predicted",
                {},
                data=[ground.coords[:, 0], columns["residual"]],
                title="Residuals",
            )
            draw_chart(residuals, ground.coords[:, 0], ground.space.temporal, chart)
            residuals.axhline(0, color="0.3", linewidth=0.8)
            residuals.set(xlabel=wrapped(ground.labels[0], 40), box_aspect=1)
            return
        # Where points overlap in plan, the largest residuals are drawn last.
        order = np.argsort(np.nan_to_num(np.abs(columns["residual"])), kind="stable")
        name = "Residuals" + ", in plan, the largest on top" * (ground.space.dimension > 2)
        panel = Panel(
            name, columns["residual"][order], Scale("observed less predicted", "RdBu_r", centred=True)
        )
        ordered = Ground(ground.space, ground.labels, coords=ground.coords[order])
        limits = colour_limits(panel.values, panel.scale)
        artist = draw_panel(residuals, ordered, panel, limits)
        drawing.colorbar(
            artist, ax=residuals, label=panel.scale.label, aspect=25, extend=overflow(panel.values, limits)
        )


def expansion_figure(
    path: Path, title: str, eigenvalues: Array, energy: Array, ground: Ground, modes: list[Panel]
) -> None:
    from matplotlib.ticker import MaxNLocator

    curves = ground.space.dimension == 1
    rows = [modes[i : i + 3] for i in range(0, len(modes), 3)]
    below = (
        3.2
        if curves
        else len(rows) * (min(ground.panel_size(7)[1] * 2.7 / ground.panel_size(7)[0], 3.4) + 0.35) + 0.5
    )
    with figure(path, 10, 3.2 + below, title) as drawing:
        drawing.set_layout_engine("constrained")
        upper, lower = drawing.subfigures(2, height_ratios=[2.9, below], squeeze=False)[:, 0]
        spectrum, cumulative = upper.subplots(1, 2)
        number, style = np.arange(1, len(eigenvalues) + 1), ".-" if len(eigenvalues) <= 100 else "-"
        spectrum.semilogy(number, eigenvalues, style)
        plain_log_axis(spectrum.yaxis)
        spectrum.set(xlabel="mode", ylabel="eigenvalue", title="Spectrum")
        cumulative.plot(number, 100 * energy, style)
        cumulative.set(
            xlabel="modes kept", ylabel="share of the energy (%)", title="Cumulative energy", ylim=(0, 102)
        )
        for axes in (spectrum, cumulative):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if curves:
            assert ground.coords is not None
            axes = lower.subplots()
            chart = Chart("mode", {panel.title: panel.values for panel in modes}, title="Leading modes")
            draw_chart(axes, ground.coords[:, 0], ground.space.temporal, chart)
            axes.set_xlabel(wrapped(ground.labels[0], 80))
        else:
            draw_panels(lower, ground, rows)


def chaos_figure(
    path: Path, chaos: Chaos, names: list[str], value: str, fitted: Array, response: Array
) -> None:
    title = (
        f"Polynomial chaos of {value}: "
        f"mean {chaos.mean:.4g}, variance {chaos.variance:.4g}, leave-one-out error {chaos.loo_error:.2g}"
    )
    with figure(path, 10, 4.4, title) as drawing:
        bars, scatter = drawing.subplots(1, 2)
        first, total = chaos.sobol(False), chaos.sobol(True)
        shown = np.sort(np.argsort(-total, kind="stable")[:15])
        for offset, indices, label in ((-0.2, first, "first-order"), (0.2, total, "total")):
            bars.barh(np.arange(len(shown)) + offset, indices[shown], 0.4, label=label)
        bars.set_yticks(np.arange(len(shown)), [wrapped(names[i], 20) for i in shown])
        bars.set(
            xlabel="share of the variance",
            title="Sobol indices" + ", the 15 largest" * (len(names) > 15),
            ylim=(len(shown) - 0.4, -0.6),
        )
        bars.legend()
        _against_diagonal(
            scatter, fitted, response, xlabel="surrogate", ylabel=value, title="Runs against the surrogate"
        )
