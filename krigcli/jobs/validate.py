"""The `validate` command."""

from dataclasses import replace
from functools import partial

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.kriging import validation
from krigcli.engine.kriging.choice import CertainSolver, make_solver
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.scores import scores, z_scores
from krigcli.engine.kriging.solver import Gap, Prediction
from krigcli.errors import DataError, SparseDataError, counted
from krigcli.io.layers import Places, Variable
from krigcli.jobs import figures
from krigcli.jobs.modelling import Modelled, build_solver, check_solver_options, establish, solver_method
from krigcli.jobs.outputs import check_formats, write_layers
from krigcli.jobs.run import FIGURES, POINTS, Run
from krigcli.jobs.study import Study, complete_rows, read_error_variance, read_study, warn_of_sentinels
from krigcli.jobs.targets import carried_columns, point_targets, report_gaps, warn_if_remote
from krigcli.jobs.transforming import apply, check_domain

MOST_REFITS = 10  # folds, when each needs a solver of its own


def run_job(run: Run) -> None:
    o = run.options
    o.exclusive("test", "folds", "spatial_blocks")
    o.needs("seed", "folds")
    check_solver_options(run)
    run.reserve("outputs", (*POINTS, *FIGURES))
    study = read_study(run)
    places, observed, modelled, prediction, extra = (
        _on_test_file(run, study) if o.test else _cross_validate(run, study)
    )
    check_formats(run, run.outputs, places)
    report_gaps(np.bincount(prediction.gap, minlength=len(Gap)), run.log)
    scored = prediction.gap == 0
    if not scored.any():
        raise DataError("No point could be predicted, so there is nothing to score. Widen the neighbourhood.")
    modelled_values = apply(modelled.transform, observed)
    # An observation carries the nugget and its measurement error, which the field's error does not.
    white = modelled.model.white("nugget") + modelled.model.white("noise") + modelled_values.error_variance
    mean, variance = prediction.mean[:, 0], prediction.variance + white
    truth = modelled_values.values if modelled.back.linear else observed.values
    z = z_scores(modelled_values.values, mean, variance)
    predicted, spread = modelled.back.moments(mean, variance)
    found = scores(truth[scored], mean[scored], variance[scored], modelled.back, z[scored])
    run.log.note(
        "Errors",
        f"RMSE {found['rmse']:.5g}; MAE {found['mae']:.5g}; "
        f"bias {found['bias']:.4g} (observed less predicted)",
        **found,
    )
    run.log.note(
        "Intervals", f"95% coverage {found['coverage95']:.3f}; MSDR {found['msdr']:.4g} (1 is ideal)"
    )
    run.log.note("Scores", f"CRPS {found['crps']:.5g}; interval score {found['interval_score']:.5g}")
    if certain := int((np.isnan(z) & scored).sum()):
        run.log.note(
            "", f"{counted(certain, 'point')} with no variance have no z-score, and are not in the MSDR"
        )
    columns = {
        "observed": truth,
        "prediction": predicted,
        "variance": spread,
        "residual": truth - predicted,
        "zscore": z,
    } | extra
    layers = run.new_layers(
        places, [Variable(name) for name in columns], value=study.value, model=modelled.model.text()
    )
    for layer, values in enumerate(columns.values()):
        layers.store.write(layer, 0, values)
    write_layers(
        run, run.outputs, layers, partial(figures.draw_validation, run, study, places, columns, found)
    )


Outcome = tuple[Places, Samples, Modelled, Prediction, dict[str, Array]]


def _on_test_file(run: Run, study: Study) -> Outcome:
    assert run.options.test is not None
    targets, table = point_targets(run, run.options.test, study.frame, study.drift)
    warn_if_remote(run, targets, study.coords)
    values = table.numbers(table.find(study.value, "the observed values"))
    warn_of_sentinels(run, table, study.value, values)
    errors = np.zeros(len(table))
    if (name := study.request.error_variance) is not None:
        if (column := table.lookup(name)) is None:
            run.log.note("Test", f"{table.name} has no '{name}', so its values are taken to have no error")
        else:
            errors = read_error_variance(table, column)
    coords = targets.places.coords_of(slice(None))
    kept = complete_rows(
        run, table, {"the coordinates": np.isnan(coords.sum(axis=1)), study.value: np.isnan(values + errors)}
    )
    check_domain(study.request.transform, table, study.value, kept, values[kept])
    points, gap = study.drift.at(coords[kept], None if targets.listed is None else targets.listed[kept])
    observed = Samples(study.frame.space, points, values[kept], errors[kept])
    modelled = establish(run, study, run.log, targets.sample())
    solver = build_solver(run, modelled, solver_method(run, modelled.samples.site_count, len(kept)), run.log)
    run.log.note("Validation", f"on {counted(len(kept), 'point')} of {table.name}", validation="test")
    with run.log.working("Predicting"):
        prediction = validation.predict_samples(solver, observed, run.threads)
    prediction.gap = np.where(gap, gap, prediction.gap)
    prediction.mean[gap > 0] = prediction.variance[gap > 0] = np.nan
    carried = {
        name: [cells[row] for row in kept]
        for name, cells in targets.places.carried.items()
        if table.lookup(name) != table.lookup(study.value)
    }
    return replace(targets.places, coords=coords[kept], carried=carried), observed, modelled, prediction, {}


def _folds(run: Run, samples: Samples, refits: bool) -> Array | None:
    """Each sample's fold; None for leave-one-out. A location is never split."""
    o, labels, text = run.options, samples.site, "locations"
    if o.spatial_blocks is not None:
        labels, text = validation.spatial_blocks(samples, o.spatial_blocks), f"blocks of {o.spatial_blocks:g}"
    units = int(labels.max()) + 1
    if units < max(o.folds or 2, 2):
        raise DataError(
            f"Too few points: {units} {text} cannot make {o.folds or 2} folds. "
            "Use fewer --folds, smaller blocks or more data."
        )
    count = o.folds or (MOST_REFITS if refits and o.spatial_blocks and units > MOST_REFITS else None)
    if count is not None:
        run.log.note(
            "Validation",
            f"{count} folds of {units:,} {text}, dealt with seed {o.seed or 0}",
            validation="folds",
        )
        return validation.deal(labels, count, o.seed or 0)
    kind = "leave-one-out" if o.spatial_blocks is None else "spatial-blocks"
    run.log.note("Validation", f"leaving out each of {units:,} {text} in turn", validation=kind)
    return None if o.spatial_blocks is None else labels


def _cross_validate(run: Run, study: Study) -> Outcome:
    modelled = establish(run, study, run.log)
    samples = modelled.samples
    method = solver_method(run, samples.site_count, 2 * samples.site_count)
    folds = _folds(run, samples, refits=method != "exact")
    if study.request.model is None or study.request.model.free:
        run.log.note("", "the model is fitted once, to all points, which flatters the scores a little")
    solver = build_solver(run, modelled, method, run.log)
    inner = solver.inner if isinstance(solver, CertainSolver) else solver
    with run.log.working("Predicting"):
        if isinstance(inner, ExactSolver):
            prediction = validation.closed_form(inner, samples.site if folds is None else folds)
        elif folds is None:
            prediction = validation.predict_samples(inner, samples, run.threads, own_site=False)
        else:
            build = partial(make_solver, modelled.model, modelled.mean, method=method, executor=run.threads)
            try:
                prediction = validation.fold_by_fold(build, samples, folds, run.threads)
            except SparseDataError as error:
                raise DataError(f"With one fold left out: {error}") from None
    prediction.variance *= inner is solver
    carried = {
        name: [cells[row] for row in study.rows]
        for name, cells in carried_columns(study.table, study.own_columns).items()
    }
    places = Places(study.frame.space, study.frame.crs, coords=study.coords, carried=carried)
    return places, study.samples, modelled, prediction, {} if folds is None else {"fold": folds + 1}
