"""Fits by ML and REML: exact for small sets, by Vecchia's approximation for large ones."""

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.model import Model, is_white
from krigcli.engine.fitting.likelihood import ExactLikelihood, Likelihood
from krigcli.engine.fitting.parameters import Parameters, Scales
from krigcli.engine.fitting.result import Fit
from krigcli.engine.fitting.scoring import Point, climb, evaluate, maximise
from krigcli.engine.fitting.vecchia import VecchiaLikelihood
from krigcli.engine.kriging.system import SINGULAR
from krigcli.engine.memory import require_memory
from krigcli.engine.parallel import SERIAL, Executor
from krigcli.errors import SingularError, UsageError

EXACT_UP_TO = 2000  # locations
EXACT_SEARCH_UP_TO = 700  # beyond this, starts and candidates are compared by the approximation
SEARCH_TERMS = 6000


class LikelihoodFitter:
    """A cheap likelihood finds the peak; the full one finishes the climb."""

    def __init__(
        self, scales: Scales, method: str, solver: str = "auto", executor: Executor = SERIAL
    ) -> None:
        self.scales, self.method, self.executor = scales, method, executor
        count = scales.samples.site_count
        self.exact = solver == "exact" or (solver == "auto" and count <= EXACT_UP_TO)
        self.search_exactly = self.exact and count <= EXACT_SEARCH_UP_TO
        if self.exact:
            require_memory(
                40 * count**2, f"An exact likelihood on {count:,} locations", "Use --solver vecchia."
            )
        self._approximations: dict[bool, VecchiaLikelihood] = {}

    def _exact(self) -> Likelihood:
        return ExactLikelihood(self.scales.samples, self.scales.mean, self.method == "reml")

    def _vecchia(self, model: Model, places: Array | None = None) -> VecchiaLikelihood:
        white = any(map(is_white, model.products))
        if places is None and white in self._approximations:
            return self._approximations[white]
        metric = self.scales.neutral_coords if places is None else places
        likelihood = VecchiaLikelihood(
            self.scales.samples, self.scales.mean, self.method == "reml", metric, white, self.executor
        )
        return self._approximations.setdefault(white, likelihood) if places is None else likelihood

    def rough_likelihood(self, model: Model, executor: Executor) -> Likelihood:
        if model.intrinsic and self.method == "ml":
            raise UsageError(
                "An intrinsic model (power, linear, thinplate) has a likelihood only for contrasts. "
                "Use --method reml."
            )
        return self._exact() if self.search_exactly else self._vecchia(model).thinned(SEARCH_TERMS, executor)

    def search(self, likelihood: Likelihood, parameters: Parameters, climbs: int) -> Point:
        return maximise(likelihood, parameters, climbs, 1e-3 if self.search_exactly else 0.05)

    def finish(self, parameters: Parameters, found: Point) -> Fit:
        samples, model = self.scales.samples, parameters.model(found.vector)
        places = None
        if not self.exact and model.anisotropic and not samples.space.temporal:
            places = Kernel(model, samples.space, samples.origin).search_coords(samples.points.coords)
        full = self._exact() if self.exact else self._vecchia(model, places)
        tolerance = 1e-7 if self.exact else 1e-7 * len(samples) + 1e-3
        peak = climb(full, parameters, found.vector, tolerance)
        if peak is None:
            raise SingularError(SINGULAR)

        def cost(vector: Array) -> float:
            point = peak if vector is peak.vector else evaluate(full, parameters, vector, slopes=False)
            return np.inf if point is None else -point.loglik

        vector = parameters.snap_to_zero(peak.vector, cost, max(10 * tolerance, 1e-4))
        on_bounds = parameters.on_bounds(vector)
        canonical = parameters.canonical(vector)
        final = peak
        if not np.allclose(canonical, peak.vector):
            final = evaluate(full, parameters, canonical) or peak
        fit = Fit(
            parameters.model(final.vector), self.method, peak.converged, on_bounds, likelihood=full.name
        )
        field = full.field(fit.model)
        estimated = len(parameters.slots) + field.trend.size
        fit.statistics = {
            "loglik": final.loglik,
            "aic": 2 * (estimated - final.loglik),
            "bic": float(estimated * np.log(max(final.deviance.count, 1)) - 2 * final.loglik),
        }
        fit.standard_errors = _standard_errors(fit, parameters, final)
        if self.exact:
            fit.describe_surface(field)
        else:
            fit.set_coefficients(
                field, final.deviance.coefficients, final.scale * final.deviance.coefficient_covariance
            )
        return fit

    def fit(self, model: Model) -> Fit:
        parameters = Parameters(model, self.scales)
        return self.finish(
            parameters, self.search(self.rough_likelihood(model, self.executor), parameters, 3)
        )


def _standard_errors(fit: Fit, parameters: Parameters, peak: Point) -> dict[str, float]:
    """From the inverse information; undefined on a bound, or where the likelihood is flat."""
    inside = np.array([slot not in fit.on_bounds for slot in parameters.slots], dtype=bool)
    eigenvalues, vectors = np.linalg.eigh(peak.information[np.ix_(inside, inside)])
    errors = np.full(len(inside), np.nan)
    errors[inside] = np.sqrt((vectors**2 / np.maximum(eigenvalues, 1e-12)).sum(axis=1))
    errors[errors > 1e3] = np.nan
    errors *= parameters.jacobian(peak.vector)
    return {fit.model.label(slot): float(error) for slot, error in zip(parameters.slots, errors, strict=True)}
