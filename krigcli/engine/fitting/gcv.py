"""Generalised cross-validation: the smoothing that minimises n RSS / (n - df)²."""

import numpy as np
from scipy.optimize import minimize

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.model import Model, is_white
from krigcli.engine.fitting.parameters import Parameters, Scales
from krigcli.engine.fitting.result import Fit
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.system import SINGULAR, System
from krigcli.errors import SingularError, UsageError

MOST_LOCATIONS = 5000


def _criterion(model: Model, scales: Scales) -> tuple[float, float]:
    """The GCV score, and the factor on the variance that the residuals then suggest."""
    samples = scales.samples
    field = Field(model, scales.mean, samples)
    try:
        system = System(field.data_covariance(), field.basis)
    except SingularError:
        return np.inf, 1.0
    data = field.data
    values = data.values[:, 0] - field.offset
    dual = system.solve(values)
    fitted = data.values[:, 0] - data.white * dual
    precision = 1 / (field.kernel.nugget + field.kernel.noise + samples.error_variance)
    squares = (samples.values - fitted[data.row]) ** 2 @ precision
    diagonal = np.diag(system.projection())
    freedom = len(samples) - len(data) + data.white @ diagonal
    return float(len(samples) * squares / precision.mean() / freedom**2), float(squares / freedom)


def fit_gcv(model: Model, scales: Scales) -> Fit:
    if not any(map(is_white, model.products)):
        raise UsageError(
            f"GCV chooses how much to smooth, so the model needs noise: '{model.text(4)} + noise'."
        )
    if scales.samples.site_count > MOST_LOCATIONS:
        raise UsageError(
            f"GCV takes at most {MOST_LOCATIONS:,} locations, and there are "
            f"{scales.samples.site_count:,}. Use --method reml."
        )
    parameters = Parameters(model, scales)
    whites = np.array([is_white(model.products[slot.product]) for slot in parameters.slots], dtype=bool)
    # The score ignores the overall variance, so one amplitude stays put until the end.
    moving = np.ones(len(whites), dtype=bool)
    if parameters.scalable:
        moving[np.argmax((parameters.scaling > 0) & ~whites)] = False

    def cost(vector: Array) -> float:
        return float(np.log(min(_criterion(parameters.model(vector), scales)[0], 1e300) + 1e-300))

    vector, converged = min(parameters.starts, key=cost), True
    smoothing = whites if whites.any() else -parameters.scaling
    trials = [
        np.clip(vector + shift * smoothing, parameters.lower, parameters.upper)
        for shift in np.arange(-15, 6, 1.5)
    ]
    vector = min(trials, key=cost)
    if moving.any():

        def placed(part: Array) -> Array:
            whole = vector.copy()
            whole[moving] = part
            return whole

        bounds = list(zip(parameters.lower[moving], parameters.upper[moving], strict=True))
        run = minimize(
            lambda part: cost(placed(part)),
            vector[moving],
            method="L-BFGS-B",
            bounds=bounds,
            options={"eps": 1e-5},
        )
        # A line search that stalls in round-off has still found the minimum.
        vector, converged = placed(run.x), bool(run.success or np.abs(run.jac).max() < 1e-3)
    score, scale = _criterion(parameters.model(vector), scales)
    if not np.isfinite(score):
        raise SingularError(SINGULAR)
    on_bounds = parameters.on_bounds(vector)
    if parameters.scalable:
        vector = vector + parameters.scaling * np.log(scale)
    return Fit(parameters.model(parameters.canonical(vector)), "gcv", converged, on_bounds, {"gcv": score})
