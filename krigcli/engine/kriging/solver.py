"""What every solver offers, and the covariances of functionals that all of them need."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np

from krigcli.engine.arrays import Array, distinct_rows
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.covariance.model import Model
from krigcli.engine.geometry.functionals import Averages, Functionals, Points
from krigcli.engine.kriging.observations import Observations, Samples
from krigcli.engine.kriging.system import SINGULAR
from krigcli.engine.kriging.trend import Mean, Trend
from krigcli.errors import SingularError


class Gap(IntEnum):
    """Why a target has no prediction."""

    NONE = 0
    MASKED = 1
    NO_POSITION = 2
    NO_COVARIATE = 3
    UNSEEN_CATEGORY = 4
    FEW_NEIGHBORS = 5
    TREND = 6


@dataclass
class Prediction:
    mean: Array  # (targets, variables)
    variance: Array
    gap: Array

    @classmethod
    def empty(cls, count: int, variables: int = 1) -> "Prediction":
        return cls(np.full((count, variables), np.nan), np.full(count, np.nan), np.zeros(count, np.int8))

    def put(self, rows: Array | slice, part: "Prediction") -> None:
        self.mean[rows], self.variance[rows], self.gap[rows] = part.mean, part.variance, part.gap


class Field:
    """A model and a mean, set on some data."""

    def __init__(self, model: Model, mean: Mean, samples: Samples) -> None:
        self.space, self.samples = samples.space, samples
        self.kernel = Kernel(model, samples.space, samples.origin)
        self.trend = Trend(mean, samples, self.kernel)
        self.data = Observations(samples, self.kernel.nugget + self.kernel.noise)
        self.trend.check(self.data.points)
        self.features = self.kernel.features(self.data.points)
        self.basis = self.trend.basis(self.data.points)
        self.offset = self.trend.offset(self.data.points)

    def under(self, model: Model, mean: Mean) -> "Field":
        """The same data under another model, sharing what cannot have changed."""
        kernel, samples = Kernel(model, self.space, self.kernel.origin), self.samples
        white, before = kernel.nugget + kernel.noise, self.kernel.nugget + self.kernel.noise
        begun = any("start" in factor.term.values for factor in (*kernel.factors, *self.kernel.factors))
        if (
            begun
            or kernel.degree != self.kernel.degree
            or samples.error_variance.any()
            or bool(white) != bool(before)
        ):
            return Field(model, mean, samples)
        field = copy.copy(self)
        field.kernel, field.data, field.features = (
            kernel,
            copy.copy(self.data),
            kernel.features(self.data.points),
        )
        field.data.white = white / self.data.count * self.data.points.is_value
        return field

    def data_covariance(self) -> Array:
        matrix = self.kernel.matrix(self.features, self.features)
        matrix.flat[:: len(matrix) + 1] += self.data.white
        return matrix

    def nugget_at(self, targets: Functionals, near: Array | None = None) -> tuple[Array, Array]:
        """The site that each target lies on (or -1), and the nugget variance that it carries.

        A target on a site of `a` observations stands for their mean, with nugget / a.
        `near` picks the only targets that could lie on one.
        """
        site = np.full(len(targets), -1)
        if isinstance(targets, Averages) or not (targets.nugget and self.kernel.nugget):
            return site, np.zeros(len(targets))
        rows = np.arange(len(targets)) if near is None else np.flatnonzero(near)
        if len(rows):
            site[rows] = self.data.site_at(targets[rows])
        repeats = np.where(site >= 0, self.data.site_size[site], 1)
        return site, self.kernel.nugget * targets.is_value / repeats

    def cross_covariance(
        self, targets: Points, features: Array, rows: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """Covariances with some of the data, and the nugget variance that each target carries."""
        cross = self.kernel.matrix(features, self.features[:, rows])
        site, nugget = self.nugget_at(targets)
        on_site = np.flatnonzero(site >= 0)
        cross[on_site] += (site[on_site, None] == self.data.site[rows]) * nugget[on_site, None]
        return cross, nugget

    def prior_covariance(self, targets: Functionals) -> Array:
        features = self.kernel.features(targets.nodes)
        if isinstance(targets, Averages):
            rows = [
                targets.reduce(targets.weights[run] @ self.kernel.matrix(features[:, run], features))
                for run in targets.runs
            ]
            return np.array(rows)
        matrix = self.kernel.matrix(features, features)
        place = distinct_rows(self.space.embed(targets.coords))[1]
        matrix += (place[:, None] == place) * self.nugget_at(targets)[1] * targets.is_value[:, None]
        return matrix


def smooth_variance(kernel: Kernel, targets: Functionals, features: Array) -> Array:
    """Each target's prior variance without the nugget, given its nodes' features."""
    if isinstance(targets, Points):
        return kernel.between(features, features)
    congruent = targets.centres is not None and kernel.stationary and not kernel.space.spherical
    runs = targets.runs[:1] if congruent else targets.runs
    variances = [kernel.quadratic_form(features[:, run], targets.weights[run]) for run in runs]
    return np.resize(variances, len(targets))


def clamp_variance(variance: Array, magnitude: Array) -> Array:
    """Zero a variance that is only round-off of terms of this magnitude; refuse a truly negative one."""
    if (variance < -1e-6 * magnitude).any():
        raise SingularError(SINGULAR)
    return np.where(variance < 4e-15 * magnitude, 0.0, variance)


class Solver(ABC):
    name: str
    tile_size = 16384  # targets that make a worthwhile task
    most_nodes = 1024  # in the quadrature of one average

    def __init__(self, field: Field) -> None:
        self.field = field

    def with_values(self, values: Array) -> Self:
        """The same factorisation for other columns of values at the same observations."""
        solver = copy.copy(self)
        solver.load(values)
        return solver

    @abstractmethod
    def load(self, values: Array) -> None: ...

    @abstractmethod
    def predict(self, targets: Functionals, variance: bool = True) -> Prediction: ...

    @abstractmethod
    def weights(self, targets: Functionals) -> Array:
        """One row of weights on the observations for each target."""

    @abstractmethod
    def covariance(self, targets: Functionals) -> Array:
        """The joint covariance of the prediction errors."""
