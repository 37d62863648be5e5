"""Global kriging: every observation informs every target, through one factorisation."""

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.geometry.functionals import Averages, Functionals
from krigcli.engine.kriging.solver import Field, Prediction, Solver, clamp_variance, smooth_variance
from krigcli.engine.kriging.system import SINGULAR, System
from krigcli.errors import SingularError

BLOCK_ELEMENTS = 2_000_000
ILL_CONDITIONED = 1e11


class ExactSolver(Solver):
    name = "exact"
    most_nodes = 16384

    def __init__(self, field: Field) -> None:
        super().__init__(field)
        self.system = System(field.data_covariance(), field.basis)
        self.condition = self.system.condition()
        self.block = int(np.clip(BLOCK_ELEMENTS // len(field.data), 512, 4096))
        self.tile_size = 2 * self.block
        self.load(field.data.values)
        if self.condition > ILL_CONDITIONED:
            self._check_that_the_data_are_honoured()

    def load(self, values: Array) -> None:
        self.values = values - self.field.offset[:, None]
        self.dual = self.system.solve(self.values)
        self.coefficients = self.system.coefficients(self.values, self.dual)

    def _check_that_the_data_are_honoured(self) -> None:
        fitted = self.field.data_covariance() @ self.dual + self.field.basis @ self.coefficients
        allowed = 1e-4 * np.ptp(self.values) + 1e-12 * np.abs(self.values).max()
        if np.abs(fitted - self.values).max() > allowed:
            raise SingularError(SINGULAR)

    def cross(self, targets: Functionals) -> tuple[Array, Array, Array]:
        """Covariances with the data, the mean basis, and the prior variance of each target."""
        field, kernel = self.field, self.field.kernel
        features = kernel.features(targets.nodes)
        if isinstance(targets, Averages):
            cross = np.empty((len(targets), len(field.data)))
            for part in chunks(len(field.data), BLOCK_ELEMENTS // len(targets.nodes)):
                cross[:, part] = targets.reduce(kernel.matrix(features, field.features[:, part]))
        else:
            cross = kernel.matrix(features, field.features)
        site, nugget = field.nugget_at(targets)
        on_site = np.flatnonzero(site >= 0)
        cross[on_site] += (site[on_site, None] == field.data.site) * nugget[on_site, None]
        basis = targets.reduce(field.trend.basis(targets.nodes))
        return cross, basis, smooth_variance(kernel, targets, features) + nugget

    def predict(self, targets: Functionals, variance: bool = True) -> Prediction:
        count = len(targets)
        result = Prediction(
            np.empty((count, self.dual.shape[1])), np.full(count, np.nan), np.zeros(count, np.int8)
        )
        for rows in chunks(count, self.block):
            part = targets[rows]
            cross, basis, prior = self.cross(part)
            offset = part.reduce(self.field.trend.offset(part.nodes))
            result.mean[rows] = cross @ self.dual + basis @ self.coefficients + offset[:, None]
            if variance:
                whitened, left, right = self.system.error_terms(cross, basis)
                explained = np.einsum("ij,ij->i", whitened, whitened)
                trend = 2 * np.einsum("ij,ij->i", left, right)
                magnitude = np.abs(prior) + explained + np.abs(trend)
                result.variance[rows] = clamp_variance(prior - explained - trend, magnitude)
        return result

    def weights(self, targets: Functionals) -> Array:
        return self.system.weights(*self.cross(targets)[:2])

    def covariance(self, targets: Functionals) -> Array:
        whitened, left, right = self.system.error_terms(*self.cross(targets)[:2])
        matrix = self.field.prior_covariance(targets)
        matrix -= whitened @ whitened.T
        matrix -= np.hstack([left, right]) @ np.hstack([right, left]).T
        return matrix
