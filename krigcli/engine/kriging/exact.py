"""Global kriging: every observation informs every target, through one factorisation."""

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.geometry.functionals import Averages, Functionals, Points
from krigcli.engine.kriging import farfield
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
        self.far_field: farfield.FarField | None = None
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
            cross, nugget = np.empty((len(targets), len(field.data))), np.zeros(len(targets))
            for part in chunks(len(field.data), BLOCK_ELEMENTS // len(targets.nodes)):
                cross[:, part] = targets.reduce(kernel.matrix(features, field.features[:, part]))
        else:
            cross, nugget = field.cross_covariance(targets, features)
        basis = targets.reduce(field.trend.basis(targets.nodes))
        return cross, basis, smooth_variance(kernel, targets, features) + nugget

    def expect(self, targets: int) -> None:
        """Prepare the far-field shortcut if this many variances will repay it."""
        if targets >= 10 * len(self.field.data) and farfield.applies(self.field, self.condition):
            self.far_field = farfield.FarField(self.field, self.system)
            self.tile_size = 16 * farfield.BOX_TARGETS

    def predict(self, targets: Functionals, variance: bool = True) -> Prediction:
        if (
            self.far_field is None
            or not variance
            or isinstance(targets, Averages)
            or targets.axis is not None
        ):
            return self._directly(targets, variance)
        result = Prediction.empty(len(targets), self.dual.shape[1])
        for rows in farfield.boxes(targets.coords):
            result.put(
                rows, self._interpolated(self.far_field, targets[rows]) or self._directly(targets[rows])
            )
        return result

    def _interpolated(self, far_field: farfield.FarField, targets: Points) -> Prediction | None:
        """None unless it agrees with the direct computation at the box's rim."""
        found, field = far_field.explain(targets, self.dual), self.field
        if found is None:
            return None
        mean = (
            found[0] + field.trend.basis(targets) @ self.coefficients + field.trend.offset(targets)[:, None]
        )
        prior = (
            smooth_variance(field.kernel, targets, field.kernel.features(targets))
            + field.nugget_at(targets)[1]
        )
        variance, allowed = prior - found[1], farfield.TOLERANCE * self.system.c
        # A target on a datum must come out exact, so it is computed directly too.
        checked = np.union1d(farfield.checkpoints(targets.coords), np.flatnonzero(variance < 1000 * allowed))
        direct = self._directly(targets[checked])
        close = np.abs(mean[checked] - direct.mean) <= farfield.TOLERANCE * np.ptp(self.values, axis=0)
        if not (close.all() and np.abs(variance[checked] - direct.variance).max() <= allowed):
            return None
        result = Prediction(mean, variance, np.zeros(len(targets), np.int8))
        result.put(checked, direct)
        return result

    def _directly(self, targets: Functionals, variance: bool = True) -> Prediction:
        result = Prediction.empty(len(targets), self.dual.shape[1])
        for rows in chunks(len(targets), self.block):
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
