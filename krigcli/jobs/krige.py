"""The `krige` command."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from krigcli.engine.arrays import Array, chunks, groups_of
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.kriging.averages import TOLERANCE
from krigcli.engine.kriging.solver import Gap, Solver
from krigcli.engine.memory import require_memory
from krigcli.errors import DataError, SparseDataError, counted, listing
from krigcli.io.layers import Layers, Variable
from krigcli.jobs import figures
from krigcli.jobs.areas import Areas, block_sides, report_quadrature
from krigcli.jobs.modelling import Modelled, build_solver, check_solver_options, establish, solver_method
from krigcli.jobs.outputs import check_formats, write_layers, write_table
from krigcli.jobs.predicting import KrigeTile, Tile, column_names
from krigcli.jobs.run import MAPS, Run
from krigcli.jobs.study import Study, read_study
from krigcli.jobs.targets import Targets, check_target_options, read_targets, report_gaps
from krigcli.log import Log


@dataclass
class Member:
    """One group of --by, or all of the data."""

    number: int
    label: str
    study: Study
    modelled: Modelled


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
        solver = _predict(run, [Member(0, "", study, modelled)], targets, sides, layers, run.log)
        layers.metadata["model"] = modelled.model.text()
        _write_matrices(run, study, modelled, solver, targets)
    else:
        _predict_groups(run, study, targets, sides, layers)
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
                f"Derivatives hold {listing(held)} constant. Give a raster, COL=FILE, for a covariate's slope to count."
            )
        run.log.note(
            "Slopes",
            "per km east and north" if study.frame.space.spherical else "per unit of each coordinate",
        )


def _tiles(run: Run, study: Study, targets: Targets, sides: Array | None, size: int) -> Iterator[Tile]:
    space = study.frame.space
    for rows in chunks(len(targets.places), size):
        points, gap = targets.points(rows, study.drift)
        axes = range(space.dimension if run.options.gradient else 0)
        tile = Tile(rows, gap, points, [study.drift.derivative(space, points.coords, axis) for axis in axes])
        if sides is not None or run.options.over:
            tile.areas = Areas.of(targets, rows.start + np.flatnonzero(gap == 0), points, study.drift, sides)
        yield tile


def _predict(
    run: Run, members: list[Member], targets: Targets, sides: Array | None, layers: Layers, log: Log
) -> Solver:
    """Members share their stations and their model, and so one factorisation."""
    o, study, modelled = run.options, members[0].study, members[0].modelled
    space, places = study.frame.space, targets.places
    Kernel(modelled.model, space).require_derivatives(
        range(space.dimension) if o.gradient else list(study.derivatives)
    )
    count = len(places) if places.mask is None else int(places.mask.sum())
    solver = build_solver(run, modelled, solver_method(run, modelled.samples.site_count, count), log)
    if len(members) > 1:
        columns = [solver.field.data.average(member.modelled.samples.values[:, None]) for member in members]
        solver = solver.with_values(np.hstack(columns))
    size = 4 if o.over else 1024 if sides is not None else solver.tile_size
    if places.grid is not None and size > places.grid.size[0]:
        size -= size % places.grid.size[0]
    work = KrigeTile(solver, [member.modelled.back for member in members], o)
    results = run.workers.map(work, _tiles(run, study, targets, sides, size))
    gaps, changes = np.zeros(len(Gap), int), []
    for kriged in log.track("Kriging", results, -(-len(places) // size)):
        gaps += np.bincount(kriged.gap, minlength=len(Gap))
        changes.append(kriged.changes)
        if np.isinf(kriged.columns).any():
            raise DataError(
                "Some predictions overflow on the way back from the transform. Check the model's sill, and the trend far from the data."
            )
        for variable, by_group in zip(layers.variables, kriged.columns, strict=True):
            for member, values in zip(members, by_group, strict=True):
                layers.store.write(layers.numbers(variable)[member.number], kriged.rows.start, values)
    report_gaps(gaps, log)
    if sides is not None or o.over:
        report_quadrature(np.concatenate(changes), o.accuracy or TOLERANCE, study.drift, log)
    return solver


def _predict_groups(run: Run, study: Study, targets: Targets, sides: Array | None, layers: Layers) -> None:
    assert study.groups is not None and study.group is not None
    groups, alike = study.groups, dict[object, list[Member]]()
    failed = dict.fromkeys(range(len(groups.labels)), "Too few points: no row has a value.")
    sample = targets.sample()
    for rows in run.log.track("Modelling", groups_of(study.group), len(groups.labels)):
        number = int(study.group[rows[0]])
        # In order of place, so that groups which list the same stations differently still match.
        part = study.part(rows[np.lexsort(study.coords[rows].T)])
        with run.log.within(f"{groups.name} {groups.labels[number]}") as log:
            try:
                if part.samples.site_count < 2:
                    raise SparseDataError("Too few points: it has a single location.")
                modelled = establish(run, part, log, sample)
            except SparseDataError as error:
                failed[number] = str(error)
                continue
        samples = modelled.samples
        arrays = samples.points.coords, samples.points.drift, samples.points.axis, samples.error_variance
        key = (modelled.model.text(), part.drift.present, *(a if a is None else a.tobytes() for a in arrays))
        shares = sides is None and not run.options.over
        alike.setdefault(key if shares else number, []).append(
            Member(number, groups.labels[number], part, modelled)
        )
        del failed[number]
    empty_targets = 0
    for members in run.log.track("Kriging", alike.values(), len(alike)):
        with run.log.within(f"{groups.name} {listing((member.label for member in members), 3)}") as log:
            try:
                _predict(run, members, targets, sides, layers, log)
                empty_targets += len(members) * sum(log.facts["no_data"].values())
            except DataError as error:
                failed |= {member.number: str(error) for member in members}
    if len(failed) == len(groups.labels):
        raise DataError(f"No group of '{groups.name}' can be kriged. {next(iter(failed.values()))}")
    for number, reason in sorted(failed.items()):
        run.log.warn(f"{groups.name} {groups.labels[number]} is left empty. {reason}")
        for variable in layers.variables:
            for rows in chunks(len(targets.places), 1 << 20):
                layers.store.write(
                    layers.numbers(variable)[number], rows.start, np.full(rows.stop - rows.start, np.nan)
                )
    models = {
        m.label: m.modelled.model for members in alike.values() for m in members if m.number not in failed
    }
    shared = len({model.text() for model in models.values()}) == 1
    layers.metadata["model"] = next(iter(models.values())).text() if shared else "fitted to each group"
    run.log.note(
        "Model", next(iter(models.values())).text(4) if shared else "fitted to each group; -v shows them"
    )
    run.log.note(
        "Groups", f"{len(groups.labels):,} of '{groups.name}', {len(failed):,} empty; {counted(len(alike), 'factorisation')}",
        factorisations=len(alike), empty_groups=[groups.labels[number] for number in sorted(failed)],
        models={label: model.text() for label, model in models.items()},
    )  # fmt: skip
    if empty_targets:
        run.log.note("No data", f"{counted(empty_targets, 'target')} over all groups; -v gives the reasons")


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
