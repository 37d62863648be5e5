"""Fitting or choosing a model by the method asked for, and reporting what was found."""

import math
from dataclasses import replace
from functools import cache, partial

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.families import ANISOTROPY
from krigcli.engine.covariance.model import Model, is_white
from krigcli.engine.covariance.validity import PROJECT, check_model
from krigcli.engine.fitting import diagnostics
from krigcli.engine.fitting.gcv import fit_gcv
from krigcli.engine.fitting.least_squares import fit_wls
from krigcli.engine.fitting.maximum_likelihood import LikelihoodFitter
from krigcli.engine.fitting.parameters import Parameters, Scales, with_anisotropy
from krigcli.engine.fitting.result import Fit
from krigcli.engine.fitting.selection import Selection, select_by, select_by_likelihood, simple_candidates
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.sequence import NEIGHBORS
from krigcli.engine.kriging.trend import Trend
from krigcli.engine.variogram.binning import Direction
from krigcli.engine.variogram.empirical import Bins, Residuals
from krigcli.errors import SparseDataError, UsageError, counted
from krigcli.jobs.bins import binning_asked, directions_asked, variograms
from krigcli.jobs.modelling import state_model
from krigcli.jobs.run import Run
from krigcli.jobs.study import Study
from krigcli.log import Log

FEWEST_TO_CHOOSE = 5  # observations beyond the trend's coefficients


def fit_model(
    run: Run,
    study: Study,
    samples: Samples,
    log: Log,
    method: str,
    targets: Array | None = None,
    lenient: bool = False,
) -> Fit:
    """A lenient fit falls back on a rough model where there are too few points to estimate one."""
    o, space, model = run.options, samples.space, study.request.model
    if o.anisotropy:
        model = _anisotropic(model, study)
    if model is not None:
        check_model(model, space)
    smooth = o.gradient or bool(o.derivative)
    scales = Scales(samples, study.mean)
    spare = len(samples) - Trend(study.mean, samples).size
    needed = FEWEST_TO_CHOOSE if model is None else len(model.free)
    if samples.site_count < 2 or spare < (1 if lenient else needed):
        raise SparseDataError(
            "Too few points: "
            f"fitting this model needs at least {max(len(samples) - spare + needed, 2)} locations, and "
            f"there {'is' if samples.site_count == 1 else 'are'} {samples.site_count}. "
            "Add data, or give a complete --model."
        )
    if scales.constant and (model is None or model.free):
        fit = Fit(_rough(model or parse_model("nugget"), scales), "none")
        log.warn("The values do not vary about the mean, so the fitted variance is zero.")
    elif spare < needed:
        fit = Fit(_rough(model or parse_model("matern(nu=2.5)" if smooth else "exponential"), scales), "none")
        log.warn(
            f"{counted(samples.site_count, 'location')} are too few to fit a model. "
            "A rough one is used, from "
            "the spread and spacing of the data; give a complete --model for variances that can be trusted."
        )
    else:
        with log.working("Fitting"):
            fit = _estimate(run, model, scales, log, method, smooth, targets)
        _report(fit, log, chosen=model is None)
        if model is None:
            _warn_of_misfit(study, scales, log)
    state_model(fit.model, space, log)
    return fit


def _anisotropic(model: Model | None, study: Study) -> Model | None:
    space, trial = study.frame.space, model or parse_model("exponential")
    freed = with_anisotropy(trial, space)
    if not any(slot.name in ANISOTROPY for slot in freed.free):
        if space.spherical and not trial.anisotropic:
            raise UsageError(f"--anisotropy needs planar coordinates. {PROJECT}.")
        raise UsageError(
            "--anisotropy has nothing to fit: the model holds its own, or has no term in two dimensions. "
            "Leave it out."
        )
    return model and freed


def _rough(model: Model, scales: Scales) -> Model:
    parameters = Parameters(model, scales)
    guess = parameters.model(max(parameters.starts, key=lambda start: tuple(start[parameters.scaling == 0])))
    return guess.filled({slot: 0.0 for slot in model.free if slot in model.amplitudes and scales.constant})


def _estimate(
    run: Run, model: Model | None, scales: Scales, log: Log, method: str, smooth: bool, targets: Array | None
) -> Fit:
    o, space = run.options, scales.samples.space
    if method in ("reml", "ml"):
        # Elsewhere --solver is about the prediction.
        solver = o.solver if o.solver and run.command == "fit" else "auto"
        fitter = LikelihoodFitter(scales, method, solver, run.threads)
        if model is not None:
            return fitter.fit(model)
        selection = select_by_likelihood(fitter, o.anisotropy, smooth, targets)
    else:
        bins = cache(partial(_variograms_to_fit, run, scales))

        def fit(form: Model) -> Fit:
            return fit_gcv(form, scales) if method == "gcv" else fit_wls(form, scales, bins(form.anisotropic))

        if model is not None:
            return fit(model)
        selection = select_by(
            fit, "gcv" if method == "gcv" else "wls_bic", simple_candidates(space, o.anisotropy)
        )
    _report_ranking(selection, log)
    return selection.fit


def _variograms_to_fit(run: Run, scales: Scales, anisotropic: bool) -> list[Bins]:
    residuals = Residuals.of(scales.samples, scales.mean)
    binning, directions = binning_asked(run, residuals), directions_asked(run, residuals)
    spatial = len(residuals.space.spatial_axes)
    if anisotropic and not directions and spatial > 1 and not residuals.space.spherical:
        directions = [Direction(22.5 * i, 0.0 if spatial > 2 else None, 11.25) for i in range(8)]
        directions += [Direction(0.0, 90.0)] * (spatial > 2)
    return variograms(
        run, residuals, [replace(binning, direction=d) for d in directions] or [binning], run.threads
    )


def _report_ranking(selection: Selection, log: Log) -> None:
    ranking, criterion = selection.ranking, selection.criterion
    gaps = any(candidate.gap_rmse is not None for candidate in ranking)
    title = {
        "score": "penalised deviance above the best",
        "wls_bic": "BIC of the bins, above the best",
        "gcv": "GCV score",
    }[criterion]
    entries = [
        {
            "model": c.name,
            "score": c.score,
            **{k: v for k in ("bic", "gap_rmse") if (v := getattr(c, k)) is not None},
        }
        for c in ranking
    ]
    log.note(
        "Auto",
        f"{len(ranking)} candidates; {title}{', and RMSE in gaps like the targets' * gaps}:",
        ranking=entries,
    )
    for candidate in ranking:
        score = (
            f"{candidate.score:8.4g}" if criterion == "gcv" else f"{candidate.score - ranking[0].score:8.1f}"
        )
        error = f"{candidate.gap_rmse:9.4g}" if candidate.gap_rmse is not None else " " * 9 * gaps
        log.note("", f"{'*' if candidate.name == selection.chosen else ' '}{score}{error}  {candidate.name}")
    if not selection.structured:
        log.warn(
            "The data show little or no spatial structure: a pure nugget fits about as well as any model. "
            "The map will stay near the mean. Check the coordinates, outliers and skew."
        )


def _report(fit: Fit, log: Log, chosen: bool) -> None:
    text = fit.method.upper()
    if fit.likelihood == "vecchia":
        text += f" by the Vecchia approximation, on {NEIGHBORS} neighbours"
    shown = {
        "loglik": "log-likelihood",
        "aic": "AIC",
        "bic": "BIC",
        "gcv": "score",
        "weighted_sse": "weighted squares",
    }
    text += "".join(
        f"; {label} {fit.statistics[key]:.6g}" for key, label in shown.items() if key in fit.statistics
    )
    bounds = {fit.model.label(slot): side for slot, side in fit.on_bounds.items()}
    log.note("Fit", text, method=fit.method, converged=fit.converged, on_bounds=bounds)
    if not fit.converged:
        log.warn("The fit has not converged. Hold some parameters, or use a simpler model.")
    for slot, side in fit.on_bounds.items():
        place = f"{fit.model.label(slot)} is on its {side} bound"
        if slot in fit.model.amplitudes and side == "lower":
            # No nugget is an ordinary finding; no structure is not.
            if is_white(fit.model.products[slot.product]):
                log.note("Bound", f"{place}, which stands for zero")
            else:
                log.warn(f"{place}, which stands for zero: the data do not show this term. Drop it.")
        elif slot.name == "range" and side == "upper" and chosen:
            log.note("Bound", f"{place}: the data leave longer ranges open")
        elif slot.name == "range" and side == "upper":
            log.warn(
                f"{place}: the variogram has no sill within the data. Predictions hold; "
                "consider --trend linear or a power model."
            )
        elif math.isfinite(fit.model[slot]):
            log.warn(
                f"{place} ({fit.model[slot]:.4g}): the data do not determine it. "
                "Hold it, or try another family."
            )


def _warn_of_misfit(study: Study, scales: Scales, log: Log) -> None:
    if study.request.transform is None and (skewness := diagnostics.ignored_skewness(scales)) is not None:
        choice = "log" if skewness > 0 and scales.samples.values.min() > 0 else "normal-score"
        log.warn(
            f"'{study.value}' is skewed ({skewness:.1f}), which the model ignores; "
            "its intervals may mislead. "
            f"Consider --transform {choice}."
        )
    if (share := diagnostics.ignored_trend(scales)) is not None:
        log.warn(
            f"A linear trend explains {share:.0%} of the variance, and the model has none. "
            "Consider --trend linear."
        )
