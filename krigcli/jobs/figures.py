"""Choosing what each command's figure shows. matplotlib is loaded only when one is drawn."""

from pathlib import Path

import numpy as np
from scipy.special import ndtri

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.expansion.chaos import Chaos
from krigcli.engine.expansion.karhunen_loeve import Expansion
from krigcli.engine.variogram.empirical import Bins
from krigcli.io.layers import Layers, Places
from krigcli.jobs.preview import Preview, axis_labels
from krigcli.jobs.run import Run
from krigcli.jobs.scene import Setting
from krigcli.jobs.study import Study
from krigcli.plots import diagnostics, variograms
from krigcli.plots.curves import Chart, curve_figure
from krigcli.plots.maps import Ground, Panel, Scale, map_figure

SHOWN = 3  # slices or groups
BAND_DRAWS = 2000


def _modelled_name(study: Study) -> str:
    transform = study.request.transform
    return f"{transform}({study.value})" if transform else study.value


def _result_name(run: Run, study: Study) -> str:
    return _modelled_name(study) if run.options.no_back_transform else study.value


def _distance_label(study: Study) -> str:
    space, unit = study.frame.space, study.frame.distance_unit
    return (
        "lag (days)"
        if space.temporal and not space.space_time
        else "distance" + (f" ({unit})" if unit else "")
    )


def _curves(path: Path, title: str, view: Preview, charts: list[Chart]) -> None:
    assert view.ground.coords is not None
    curve_figure(
        path, title, view.ground.coords[:, 0], view.ground.labels[0], view.places.space.temporal, charts
    )


def _titled(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def _members(view: Preview, study: Study | None) -> list[tuple[int, int, str, Study | None]]:
    """The group, slice, caption and data of each row of panels."""
    if (
        study is None
        or study.groups is None
        or study.group is None
        or not view.layers.variables[0].series
        or view.layers.variables[0].series.numbered
    ):
        return [(0, piece.number, piece.label, study) for piece in view.slices(SHOWN)]
    labels, piece = study.groups.labels, view.slices(1)[0]
    captions = [f"{study.groups.name} {label}" for label in labels[:SHOWN]]
    return [
        (i, piece.number, _titled(caption, piece.label), study.part(study.group == i))
        for i, caption in enumerate(captions)
    ]


def _data_on_curve(run: Run, study: Study | None) -> list[Array]:
    return [] if study is None or run.options.no_back_transform else [study.coords[:, 0], study.values]


def draw_kriging(run: Run, layers: Layers, study: Study, path: Path) -> None:
    o, view, name, space = run.options, Preview(layers), _result_name(run, study), study.frame.space
    members = _members(view, study)
    title = f"{'Area means' if o.over else 'Block means' if o.block else 'Kriging'} of {name}"
    if study.groups is not None and len(study.groups.labels) > SHOWN:
        title += f": the first {SHOWN} of {len(study.groups.labels):,} groups"
    rows, charts = [], []
    for group, depth, caption, part in members:
        mean = view.values("prediction", group, depth)
        deviation = None if o.no_variance else np.sqrt(view.values("variance", group, depth))
        slopes = [view.values(f"d_{axis}", group, depth) for axis in space.names[:2]] if o.gradient else []
        if space.dimension == 1:
            skewed = study.request.transform is not None and not o.no_back_transform
            charts.append(
                Chart(
                    name,
                    {"prediction": mean},
                    _band(mean, deviation, skewed),
                    _data_on_curve(run, part),
                    caption,
                )
            )
            if slopes:
                spread = (
                    None if o.no_variance else np.sqrt(view.values(f"d_{space.names[0]}_variance", group))
                )
                charts.append(
                    Chart(f"slope of {name}", {"slope": slopes[0]}, _band(slopes[0], spread, False))
                )
            continue
        marks = view.marks(part.coords if part else None, depth)
        arrows = view.arrows(-slopes[0], -slopes[1]) if slopes and len(space.spatial_axes) > 1 else []
        row = [
            Panel(
                _titled("Prediction", "arrows downhill" * bool(arrows), caption),
                mean,
                Scale(name),
                marks,
                arrows,
            )
        ]
        if deviation is not None:
            row.append(
                Panel(
                    _titled("Standard deviation", caption),
                    deviation,
                    Scale(f"standard deviation of {name}", "magma_r"),
                    marks,
                )
            )
        rows.append(row)
    if charts:
        _curves(path, title, view, charts)
    else:
        map_figure(path, title, view.ground, rows)


def _band(mean: Array, deviation: Array | None, skewed: bool) -> tuple[str, Array, Array] | None:
    if deviation is None:
        return None
    label, reach = ("± 1 standard deviation", 1.0) if skewed else ("95% interval", ndtri(0.975))
    return label, mean - reach * deviation, mean + reach * deviation


def draw_variance(run: Run, layers: Layers, study: Study | None, label: str, path: Path) -> None:
    view = Preview(layers)
    title = label.capitalize() + (f": {_result_name(run, study)}" if study else "")
    panels = [
        Panel(
            caption,
            view.values("variance", group, depth),
            Scale(label, "magma_r"),
            view.marks(part.coords if part else None, depth),
        )
        for group, depth, caption, part in _members(view, study)
    ]
    if layers.places.space.dimension == 1:
        _curves(path, title, view, [Chart(label, {panel.title: panel.values for panel in panels})])
    else:
        map_figure(path, title, view.ground, [panels])


def draw_realisations(run: Run, layers: Layers, setting: Setting, path: Path) -> None:
    view, study, count = Preview(layers), setting.study, len(layers.numbers(layers.variables[0]))
    name = _result_name(run, study) if study else setting.value
    title = f"{'Conditional' if study else 'Unconditional'} simulation of {name}"
    if layers.places.space.dimension == 1:
        draws = np.array([view.values("sim", k) for k in range(min(count, BAND_DRAWS))])
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        band = (f"central 95% of {len(draws):,}", low, high) if count > 5 else None
        lines = {f"sim_{k + 1}": draw for k, draw in enumerate(draws[:5])}
        _curves(path, title, view, [Chart(name, lines, band, _data_on_curve(run, study))])
        return
    slices = view.slices(SHOWN)
    panels = [
        Panel(
            _titled(f"sim_{k + 1}", piece.label),
            view.values("sim", k, piece.number),
            Scale(name),
            view.marks(study.coords if study else None, piece.number),
        )
        for k in range(min(count, 4 if len(slices) == 1 else 2))
        for piece in slices
    ]
    width = len(slices) if len(slices) > 1 else 2 if len(panels) == 4 else len(panels)
    map_figure(path, title, view.ground, [panels[i : i + width] for i in range(0, len(panels), width)])


def draw_summary(run: Run, layers: Layers, setting: Setting, path: Path) -> None:
    view, study = Preview(layers), setting.study
    name = _result_name(run, study) if study else setting.value
    chances = [v.name for v in layers.variables if v.name.startswith("p_above_")][:1]
    title = f"Summary of the realisations of {name}"
    if layers.places.space.dimension == 1:
        mean = view.values("mean")
        lines = {"mean": mean} | {
            v.name: view.values(v.name) for v in layers.variables if v.name.startswith("q")
        }
        charts = [
            Chart(
                name, lines, _band(mean, np.sqrt(view.values("variance")), True), _data_on_curve(run, study)
            )
        ]
        _curves(
            path, title, view, charts + [Chart(chance, {chance: view.values(chance)}) for chance in chances]
        )
        return
    rows = []
    for piece in view.slices(SHOWN):
        marks = view.marks(study.coords if study else None, piece.number)
        shown = [("Mean", view.values("mean", 0, piece.number), Scale(name))]
        shown += [
            (
                "Standard deviation",
                np.sqrt(view.values("variance", 0, piece.number)),
                Scale("standard deviation", "magma_r"),
            )
        ]
        shown += [
            (f"Chance above {c[8:]}", view.values(c, 0, piece.number), Scale("probability", "cividis"))
            for c in chances
        ]
        rows.append(
            [Panel(_titled(caption, piece.label), values, scale, marks) for caption, values, scale in shown]
        )
    map_figure(path, title, view.ground, rows)


def draw_expansion(layers: Layers, expansion: Expansion, path: Path) -> None:
    view = Preview(layers)
    piece, scale = view.slices(1)[0], Scale("mode", "RdBu_r", centred=True)
    count = len(expansion.eigenvalues)
    modes = [
        Panel(_titled(f"mode_{k + 1}", piece.label), view.values("mode", k, piece.number), scale)
        for k in range(min(count, 6))
    ]
    title = f"Karhunen-Loève expansion: {count:,} modes hold {expansion.energy[-1]:.1%} of the energy"
    diagnostics.expansion_figure(path, title, expansion.eigenvalues, expansion.energy, view.ground, modes)


def draw_variogram(run: Run, study: Study, found: list[Bins], kernel: Kernel | None, path: Path) -> None:
    residual = "the residuals of " * bool(study.mean.degree or study.mean.drift_names)
    title = f"{'Covariogram' if run.options.covariance else 'Variogram'} of {residual}{_modelled_name(study)}"
    variograms.variogram_figure(path, title, _distance_label(study), found, kernel, run.options.covariance)


def draw_cloud(study: Study, lag: Array, gamma: Array, kernel: Kernel | None, path: Path) -> None:
    title = f"Variogram cloud of {_modelled_name(study)}: {len(lag):,} pairs"
    variograms.cloud_figure(path, title, _distance_label(study), lag, gamma, kernel, study.frame.space)


def draw_variogram_map(layers: Layers, study: Study, path: Path) -> None:
    view, name = Preview(layers), layers.variables[0].name
    label = "semivariance" if name == "gamma" else name
    panels = [
        Panel(label.capitalize(), view.values(name), Scale(label)),
        Panel("Pairs", view.values("pairs"), Scale("pairs", "Greys")),
    ]
    map_figure(path, f"Variogram map of {_modelled_name(study)}", view.ground, [panels])


def draw_validation(
    run: Run, study: Study, places: Places, columns: dict[str, Array], scores: dict[str, float], path: Path
) -> None:
    name = _result_name(run, study)
    title = (
        f"Validation of {name}: "
        f"RMSE {scores['rmse']:.4g}, MSDR {scores['msdr']:.2f}, 95% coverage {scores['coverage95']:.1%}"
    )
    ground = Ground(
        places.space, axis_labels(places), coords=places.space.unwrap(places.coords_of(slice(None)))
    )
    diagnostics.validation_figure(path, title, name, ground, columns)


def draw_chaos(
    chaos: Chaos, names: list[str], value: str, inputs: Array, response: Array, path: Path
) -> None:
    diagnostics.chaos_figure(path, chaos, names, value, chaos(inputs), response)
