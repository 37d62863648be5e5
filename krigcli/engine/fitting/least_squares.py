"""Weighted least squares on the empirical variogram, with weights pairs / lag²."""

import numpy as np
from scipy.optimize import least_squares

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.model import Model
from krigcli.engine.fitting.parameters import Parameters, Scales
from krigcli.engine.fitting.result import Fit
from krigcli.engine.variogram.empirical import Bins
from krigcli.errors import DataError, UsageError, counted

CLIMBS = 5


def fit_wls(model: Model, scales: Scales, variograms: list[Bins]) -> Fit:
    space, parameters = scales.samples.space, Parameters(model, scales)
    if not Kernel(parameters.model(parameters.starts[0]), space).has_variogram:
        raise UsageError(f"'{model.text(4)}' has no variogram to fit by least squares. Use --method reml.")
    lags = np.vstack([bins.lag_vectors(space) for bins in variograms])
    if len(lags) < max(len(parameters.slots), 1):
        raise DataError(
            f"Too few points: {counted(len(lags), 'bin')} with pairs cannot determine "
            f"{counted(len(parameters.slots), 'parameter')}. Use a longer --cutoff, or --method reml."
        )
    # The model describes the field, so known measurement error is taken off the bins.
    gamma = np.concatenate([bins.gamma for bins in variograms]) - scales.samples.error_variance.mean()
    comparable = lags / np.abs(lags).max(axis=0).clip(1e-300) if space.space_time else lags
    weights = np.concatenate([bins.represented for bins in variograms]) / (comparable**2).sum(axis=1)
    root = np.sqrt(weights / weights.sum()) / scales.variance

    def misfit(vector: Array) -> Array:
        return np.asarray(root * (Kernel(parameters.model(vector), space).variogram(lags) - gamma))

    def cost(vector: Array) -> float:
        return float((misfit(vector) ** 2).sum())

    vector, converged = parameters.starts[0], True
    if parameters.slots:
        bounds = parameters.lower, parameters.upper
        runs = [
            least_squares(misfit, start, bounds=bounds, ftol=1e-12, xtol=1e-10, gtol=1e-12, max_nfev=300)
            for start in sorted(parameters.starts, key=cost)[:CLIMBS]
        ]
        best = min(runs, key=lambda run: run.cost)
        vector, converged = parameters.snap_to_zero(best.x, cost, 1e-6 * best.cost), bool(best.success)
    fit = Fit(parameters.model(parameters.canonical(vector)), "wls", converged, parameters.on_bounds(vector))
    fit.statistics["weighted_sse"] = cost(vector) * float(weights.sum()) * scales.variance**2
    # What the choice among families ranks by: the bins are taken as independent observations.
    fit.statistics["wls_bic"] = float(
        len(lags) * np.log(max(cost(vector), 1e-30)) + len(vector) * np.log(len(lags))
    )
    return fit
