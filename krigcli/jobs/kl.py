"""The `kl` command."""

from functools import partial

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.expansion.karhunen_loeve import Expansion
from krigcli.errors import counted, listing
from krigcli.io.layers import Series, Variable
from krigcli.io.write_text import Block
from krigcli.jobs import figures
from krigcli.jobs.expanding import DEFAULT_MODES, expand, regions, report_expansion, spread
from krigcli.jobs.outputs import check_formats, write_layers, write_table
from krigcli.jobs.run import MAPS, Run
from krigcli.jobs.scene import Setting, read_setting, set_scene
from krigcli.jobs.targets import check_target_options
from krigcli.jobs.transforming import transformed


def run_job(run: Run) -> None:
    o = run.options
    o.exclusive("modes", "energy")
    o.needs("roughness scores", "replicate")
    o.needs("replicate mean transform", "data")
    o.exclusive(
        "replicate",
        "model",
        "anisotropy",
        "mean",
        "trend",
        "covariate",
        "factor",
        "error_variance",
        why="the components come from the replicates alone",
    )
    run.reserve("outputs", MAPS)
    run.reserve("variance_output", MAPS)
    run.reserve("spectrum", (".csv",))
    run.reserve("scores", (".csv",))
    setting = read_setting(run, check_target_options(run, at_with_grid=True))
    places = setting.targets.places
    check_formats(run, run.outputs, places, o.modes or DEFAULT_MODES, (o.modes or DEFAULT_MODES) + 1)
    check_formats(run, [o.variance_output], places)
    metadata = {}
    if o.replicate:
        expansion, gap = _components(run, setting)
    else:
        scene = set_scene(run, setting, needs_mean=False)
        expansion, gap = expand(run, setting, scene, o.modes)
        metadata["model"] = scene.kernel.model.text()
    if setting.request.transform is not None:
        run.log.note("Results", "on the transformed scale")
    count = len(expansion.eigenvalues)
    variables = [
        Variable("mode", Series.counting("mode_number", count)),
        Variable("mean"),
        Variable("variance"),
    ]
    layers = run.new_layers(places, variables, **metadata)
    for layer, values in enumerate([*expansion.modes, expansion.mean, expansion.left_out]):
        layers.store.write(layer, 0, spread(values, gap))
    modes = layers.only("mode", *["mean"] * (setting.study is not None))
    write_layers(run, run.outputs, modes, partial(figures.draw_expansion, layers, expansion))
    write_layers(
        run,
        [o.variance_output],
        layers.only("variance"),
        partial(figures.draw_variance, run, layers, setting.study, "variance left out"),
    )
    spectrum: Block = {
        "mode": np.arange(1, count + 1),
        "eigenvalue": expansion.eigenvalues,
        "cumulative_energy": expansion.energy,
    }
    write_table(run, [o.spectrum], spectrum)


def _components(run: Run, setting: Setting) -> tuple[Expansion, Array]:
    from krigcli.engine.expansion.functional import smooth_replicates

    o, study = run.options, setting.study
    assert study is not None and study.groups is not None and study.group is not None
    domain, weights, targets, gap = regions(run, setting)
    with run.log.working("Smoothing"):
        components = smooth_replicates(transformed(study, run.log).samples, study.group, o.roughness)
        expansion, scores = components.expand(
            domain, weights, targets, o.modes or (None if o.energy else DEFAULT_MODES), o.energy
        )
    labels = [study.groups.labels[number] for number in components.used]
    run.log.note(
        "Basis",
        f"{counted(len(labels), 'replicate')} in {len(components.mean)} thin-plate functions; "
        f"roughness {components.roughness:.4g}{', by GCV' * (o.roughness is None)}",
        replicates=len(labels),
        roughness=components.roughness,
    )
    if unused := sorted(set(study.groups.labels) - set(labels)):
        run.log.warn(
            f"Left out {counted(len(unused), 'replicate')} with too few positions: {listing(unused)}."
        )
    report_expansion(run, expansion, o.modes)
    write_table(
        run,
        [o.scores],
        {study.groups.name: labels} | {f"score_{k + 1}": column for k, column in enumerate(scores.T)},
    )
    return expansion, gap
