"""The `fit` command."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.model import Slot
from krigcli.engine.fitting.gcv import MOST_LOCATIONS
from krigcli.engine.fitting.result import Fit
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Field
from krigcli.engine.variogram.binning import Direction
from krigcli.engine.variogram.empirical import Residuals
from krigcli.errors import SingularError
from krigcli.io.modelfile import ModelFile
from krigcli.io.write_text import show_table
from krigcli.jobs import figures
from krigcli.jobs.bins import BINNING_OPTIONS, SAMPLED_POINTS, binning_asked, directions_asked, variograms
from krigcli.jobs.fitting import fit_model
from krigcli.jobs.modelling import describe_data
from krigcli.jobs.run import FIGURES, Run, kind_of
from krigcli.jobs.study import Study, read_study
from krigcli.jobs.transforming import transformed


def run_job(run: Run) -> None:
    o, method = run.options, run.options.method or "reml"
    run.reserve("outputs", (".json", *FIGURES))
    if method != "wls" and not run.writes(FIGURES):
        o.refuse(BINNING_OPTIONS, "applies to --method wls, or to a figure. Add one of them")
    if method not in ("reml", "ml"):
        o.refuse("solver", "applies to --method reml and ml only")
    study = read_study(run)
    scale = transformed(study, run.log)
    describe_data(study, scale.samples, run.log)
    fit = fit_model(run, study, scale.samples, run.log, method, _region(study.frame.space, study.coords))
    if fit.method in ("wls", "gcv") and scale.samples.site_count <= MOST_LOCATIONS:
        try:
            fit.describe_surface(Field(fit.model, study.mean, scale.samples))
        except SingularError:
            run.log.warn(
                "This model gives a singular kriging system on these data. Add a nugget or noise term."
            )
    _describe(run, fit)
    stored = _model_file(study, fit, scale.exponent)
    run.log.facts.update(stored.fit, fit=stored.fit)
    for path in run.outputs:
        if kind_of(path) in FIGURES:
            with run.staging.writing(path) as staged:
                _draw(run, study, scale.samples, fit, staged)
            continue
        with run.text_output(path) as stream:
            if path == "-" and sys.stdout is not None and sys.stdout.isatty():
                _show(fit)
            else:
                stream.write(stored.text())


def _region(space: Space, coords: Array) -> Array:
    """With no targets, `auto` takes them to fill the data's bounding box, as the default grid does."""
    coords = space.unwrap(coords)
    return np.random.default_rng(0).uniform(coords.min(axis=0), coords.max(axis=0), (20_000, space.dimension))


def _with_error(value: float, error: float) -> str:
    return f"{value:.5g}" + (f" +/- {error:.2g}" if np.isfinite(error) else "")


def _describe(run: Run, fit: Fit) -> None:
    if errors := [
        f"{label} {error:.3g}" for label, error in fit.standard_errors.items() if np.isfinite(error)
    ]:
        run.log.note("Std errors", ", ".join(errors))
    if fit.coefficients:
        terms = zip(fit.coefficient_names, fit.coefficients, fit.coefficient_errors, strict=True)
        run.log.note(
            "Trend", ", ".join(f"{name} {_with_error(value, error)}" for name, value, error in terms)
        )
    if "effective_df" in fit.statistics:
        freedom, norm = fit.statistics["effective_df"], fit.statistics["rkhs_norm"]
        run.log.note("Surface", f"{freedom:.4g} effective degrees of freedom; RKHS norm {norm:.4g}")


def _model_file(study: Study, fit: Fit, exponent: float | None) -> ModelFile:
    request, frame = study.request, study.frame
    details: dict[str, Any] = {"method": fit.method, "points": len(study.rows), "converged": fit.converged}
    details |= {"on_bounds": {fit.model.label(slot): side for slot, side in fit.on_bounds.items()}}
    details |= {key: value for key, value in fit.statistics.items() if key != "wls_bic"}
    optional = ("likelihood", "standard_errors", "coefficient_names", "coefficients", "coefficient_errors")
    details |= {key: getattr(fit, key) for key in optional if getattr(fit, key)}
    return ModelFile(
        fit.model,
        study.value,
        list(frame.source_names),
        request.mean,
        request.trend,
        [c.name for c in study.drift.covariates if c.levels is None],
        [c.name for c in study.drift.covariates if c.levels is not None],
        request.error_variance,
        request.transform,
        exponent,
        frame.distance_unit,
        frame.space.spherical,
        frame.crs.text if frame.crs else None,
        details,
    )


def _show(fit: Fit) -> None:
    slots = [
        Slot(i, j, name)
        for i, j, term in fit.model.terms()
        for name, v in term.values.items()
        if not isinstance(v, tuple)
    ]
    labels = [fit.model.label(slot) for slot in slots]
    errors = np.array([fit.standard_errors.get(label, np.nan) for label in labels])
    show_table(
        [{"parameter": labels, "value": np.array([fit.model[s] for s in slots]), "standard error": errors}],
        len(slots),
    )


def _draw(run: Run, study: Study, samples: Samples, fit: Fit, path: Path) -> None:
    space, residuals = samples.space, Residuals.of(samples, study.mean)
    binning, directions = binning_asked(run, residuals), directions_asked(run, residuals)
    turned = [
        term.values
        for _, _, term in fit.model.terms()
        if term.values.keys() & {"azimuth", "dip", "vertical_ratio"}
    ]
    if turned and not directions and not space.spherical and not space.temporal and space.dimension < 4:
        azimuth, solid = round(turned[0].get("azimuth", 0.0)), space.dimension == 3
        directions = [Direction(azimuth, round(turned[0].get("dip", 0.0)) if solid else None)]
        directions += [Direction((azimuth + 90) % 180, 0.0 if solid else None)] + [
            Direction(0.0, 90.0)
        ] * solid
    binnings = [replace(binning, direction=direction) for direction in directions] or [binning]
    found = variograms(run, residuals, binnings, run.threads, all_up_to=SAMPLED_POINTS)
    figures.draw_variogram(run, study, found, Kernel(fit.model, space), path)
