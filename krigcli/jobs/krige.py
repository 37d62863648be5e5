"""The `krige` command."""

from functools import partial

import numpy as np

from krigcli.engine.kriging.solver import Solver
from krigcli.engine.memory import require_memory
from krigcli.errors import listing
from krigcli.io.layers import Variable
from krigcli.jobs import figures
from krigcli.jobs.areas import block_sides
from krigcli.jobs.groups import predict_groups
from krigcli.jobs.modelling import Modelled, check_solver_options, establish
from krigcli.jobs.outputs import check_formats, write_layers, write_table
from krigcli.jobs.predicting import column_names
from krigcli.jobs.run import MAPS, Run
from krigcli.jobs.study import Study, read_study
from krigcli.jobs.targets import Targets, check_target_options, read_targets
from krigcli.jobs.tiling import Member, predict


def run_job(run: Run) -> None:
    o = run.options
    o.exclusive("no_variance", "variance_output", "quantile", "exceed", "covariance_output")
    o.exclusive("gradient", "block", "over")
    o.exclusive("by", "weights", "covariance_output")
    o.exclusive("block", "weights", "covariance_output")
    o.needs("weights covariance_output", "at")
    run.reserve("outputs", MAPS)
    run.reserve("variance_output", MAPS)
    run.reserve("weights", (".csv",))
    run.reserve("covariance_output", (".csv",))
    check_solver_options(run)
    like = check_target_options(run)
    run.connect()
    study = read_study(run, like)
    _check_transform(run, study)
    targets = read_targets(run, study.frame, study.coords, study.drift, study.request, like)
    sides = block_sides(run, targets)
    variables = [Variable(name, study.groups) for name in column_names(o, study.frame.space)]
    groups = len(study.groups.labels) if study.groups else 1
    check_formats(run, [*run.outputs, o.variance_output], targets.places, groups, groups * len(variables))
    layers = run.new_layers(targets.places, variables, value=study.value)
    if study.groups is None:
        modelled = establish(run, study, run.log, targets.sample())
        solver = predict(run, [Member(0, "", study, modelled)], targets, sides, layers, run.log)
        layers.metadata["model"] = modelled.model.text()
        _write_matrices(run, study, modelled, solver, targets)
    else:
        predict_groups(run, study, targets, sides, layers)
    write_layers(run, run.outputs, layers, partial(figures.draw_kriging, run, layers, study))
    write_layers(
        run,
        [o.variance_output],
        layers.only("variance"),
        partial(figures.draw_variance, run, layers, study, "variance"),
    )


def _check_transform(run: Run, study: Study) -> None:
    o = run.options
    if study.request.transform is not None:
        o.refuse(
            "derivative", "conflicts with a transform. Transform the values and their derivatives in the file"
        )
        if not o.no_back_transform:
            o.refuse(
                "gradient", "under a transform is that of the transformed field. Add --no-back-transform"
            )
            if o.block or o.over:
                o.refuse(
                    "quantile exceed",
                    "has no closed form for the mean of a transformed field. Use 'simulate --summary-output'",
                )
    if o.gradient or o.derivative:
        held = [c.name for c in study.drift.covariates if c.levels is None and c.raster is None]
        if held:
            run.log.warn(
                f"Derivatives hold {listing(held)} constant. "
                "Give a raster, COL=FILE, for a covariate's slope to count."
            )
        run.log.note(
            "Slopes",
            "per km east and north" if study.frame.space.spherical else "per unit of each coordinate",
        )


def _write_matrices(run: Run, study: Study, modelled: Modelled, solver: Solver, targets: Targets) -> None:
    o, count = run.options, len(targets.places)
    if not (o.weights or o.covariance_output):
        return
    points, gap = targets.points(slice(0, count), study.drift)
    width = max(
        count if o.covariance_output else 0,
        len(modelled.samples) if solver.name == "exact" or o.weights else 0,
    )
    require_memory(120 * count * width, f"A matrix of {count:,} by {width:,}", "Use fewer --at points.")
    if o.weights:
        data, observed = solver.field.data, modelled.samples.points
        weights = np.full((count, len(observed)), np.nan)
        weights[gap == 0] = (
            solver.weights(points)[:, data.row] * data.share * np.where(observed.is_value, 1, observed.step)
        )
        kinds = {"w": study.values} | {
            f"w_d_{study.frame.space.names[axis]}": d for axis, d in study.derivatives.items()
        }
        names = [
            f"{kind}_{row + 1}" for kind, values in kinds.items() for row in study.rows[np.isfinite(values)]
        ]
        write_table(run, [o.weights], dict(zip(names, weights.T, strict=True)))
        if not modelled.transform.linear:
            run.log.note("Weights", "apply to the transformed values")
    if o.covariance_output:
        matrix = np.full((count, count), np.nan)
        joint = modelled.back.covariance(solver.predict(points).mean[:, 0], solver.covariance(points))
        matrix[np.ix_(gap == 0, gap == 0)] = (joint + joint.T) / 2
        write_table(run, [o.covariance_output], {f"cov_{i + 1}": column for i, column in enumerate(matrix)})
