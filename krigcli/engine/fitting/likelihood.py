"""The Gaussian likelihood, ML or REML, with its gradient and information; here in exact form."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import CACHED_ELEMENTS
from krigcli.engine.covariance.model import Model, Slot, is_white
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.system import SINGULAR, System
from krigcli.engine.kriging.trend import Mean
from krigcli.errors import SingularError


@dataclass
class Deviance:
    """-2 log L = count log(2 pi) + log_determinant + quadratic, and its derivatives."""

    count: int
    log_determinant: float
    quadratic: float
    determinant_gradient: Array
    quadratic_gradient: Array
    expected_information: Array
    average_information: Array  # the part estimated from the data, which scales like `quadratic`
    coefficients: Array  # of the scaled basis
    coefficient_covariance: Array

    def loglik(self, scale: float = 1.0) -> float:
        """Of the model with its variance multiplied by `scale`."""
        return float(
            -(self.count * np.log(2 * np.pi * scale) + self.log_determinant + self.quadratic / scale) / 2
        )


class Likelihood(ABC):
    name: str

    def __init__(self, samples: Samples, mean: Mean, restricted: bool) -> None:
        self.samples, self.mean, self.restricted = samples, mean, restricted
        self._field: Field | None = None

    def field(self, model: Model) -> Field:
        self._field = self._field or Field(model, self.mean, self.samples)
        return self._field.under(model, self.mean)

    @abstractmethod
    def _of_means(self, field: Field, slots: Sequence[Slot]) -> Deviance:
        """For the observations with repeats averaged."""

    def deviance(self, model: Model, slots: Sequence[Slot] = ()) -> Deviance:
        field = self.field(model)
        data = field.data
        result = self._of_means(field, slots)
        if self.restricted and field.trend.size:
            # REML depends on the units of the basis; report it for the raw terms, as nlme does.
            result.log_determinant -= 2 * np.log(np.diag(field.trend.to_raw())).sum()
        whites = np.array([is_white(model.products[slot.product]) for slot in slots], dtype=bool)
        repeated = len(data) < len(self.samples)
        if repeated:
            self._add_scatter(result, field, whites)
        for i, slot in enumerate(slots):
            # Here the parameter also moves the mean, or the weights of the averages.
            moves_mean = slot.name == "theta" and "start" in model.term(slot).values
            if moves_mean or (whites[i] and repeated and self.samples.error_variance.any()):
                step = 1e-5 * model[slot]
                above, below = (self.deviance(model.filled({slot: model[slot] + s})) for s in (step, -step))
                result.determinant_gradient[i] = (above.log_determinant - below.log_determinant) / (2 * step)
                result.quadratic_gradient[i] = (above.quadratic - below.quadratic) / (2 * step)
        return result

    def _add_scatter(self, result: Deviance, field: Field, whites: Array) -> None:
        """What the spread within each location says about the nugget and the noise."""
        data = field.data
        variance = field.kernel.nugget + field.kernel.noise + self.samples.error_variance
        squares = (self.samples.values - data.values[data.row, 0]) ** 2
        # Rows that are copies of one another would drive the nugget to zero without limit.
        if not variance.all() or squares.max() <= 1e-24 * np.abs(self.samples.values).max() ** 2:
            return
        spare = len(self.samples) - len(data)
        result.count += spare
        result.log_determinant += np.log(variance).sum() - np.log(data.white).sum()
        result.quadratic += (squares / variance).sum()
        result.determinant_gradient[whites] += spare / variance.mean()
        result.quadratic_gradient[whites] -= (squares / variance**2).sum()
        result.expected_information[np.ix_(whites, whites)] += spare / variance.mean() ** 2 / 2


class ExactLikelihood(Likelihood):
    name = "exact"

    def _of_means(self, field: Field, slots: Sequence[Slot]) -> Deviance:
        system = System(field.data_covariance(), field.basis)
        values = field.data.values[:, 0] - field.offset
        dual = system.solve(values)
        spread = system.loading_covariance()
        unscale = np.linalg.inv(system.r)
        log_determinant = system.log_determinant
        if self.restricted:
            log_determinant += 2 * np.log(np.abs(np.diag(system.r))).sum()
        else:
            sign, logarithm = np.linalg.slogdet(spread)
            if sign <= 0:
                raise SingularError(SINGULAR)
            log_determinant += logarithm
        traces, pulls = np.zeros(len(slots)), np.zeros((len(slots), len(values)))
        if slots:
            precision = system.projection()
            if not self.restricted:
                leverage = system.q - system.solve(system.kq)
                precision += leverage @ np.linalg.solve(spread, leverage.T)
            traces, pulls = _contract(field, slots, precision, dual)
        return Deviance(
            len(values) - self.restricted * system.terms,
            log_determinant,
            float(system.contrasts(values) @ dual),
            traces,
            -pulls @ dual,
            np.zeros((len(slots), len(slots))),
            pulls @ system.solve(pulls.T) / 2 if slots else np.zeros((0, 0)),
            system.coefficients(values, dual),
            unscale @ spread @ unscale.T,
        )


def _contract(field: Field, slots: Sequence[Slot], precision: Array, dual: Array) -> tuple[Array, Array]:
    """tr(P dK) and dK P y for each parameter, from the lower triangle of dK in strips."""
    traces, pulls = np.zeros(len(slots)), np.zeros((len(slots), len(dual)))
    white_slope = field.data.white_slope
    for i, slot in enumerate(slots):
        if is_white(field.kernel.model.products[slot.product]):
            traces[i], pulls[i] = np.diag(precision) @ white_slope, white_slope * dual
    for rows in chunks(len(dual), max(16, CACHED_ELEMENTS // len(dual))):
        a, b = field.features[:, rows, None], field.features[:, None, : rows.stop]
        weights = precision[rows, : rows.stop].copy()
        weights[:, : rows.start] *= 2
        for slot, strip in field.kernel.gradients(a, b, slots).items():
            i = slots.index(slot)
            traces[i] += np.vdot(weights, strip)
            pulls[i, rows] += strip @ dual[: rows.stop]
            pulls[i, : rows.start] += dual[rows] @ strip[:, : rows.start]
    return traces, pulls
