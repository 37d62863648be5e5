"""What a method of simulation must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean, Trend
from krigcli.errors import DataError


class Unsuitable(DataError):
    """This method cannot do this job. The message completes "it cannot, because"."""


class Sampler(ABC):
    """Draws the zero-mean continuous field, jointly at the targets and then at the data."""

    name: str
    description: str
    error = 0.0  # the largest error found in a covariance, over the variance

    @abstractmethod
    def draw(self, generators: Sequence[np.random.Generator], width: int) -> Array:
        """One row for each generator, then zeros up to `width` rows.

        A fixed width keeps the rounding of matrix products the same for any count.
        """


def normals(generators: Sequence[np.random.Generator], width: int, size: int) -> Array:
    drawn = np.zeros((width, size))
    for row, generator in zip(drawn, generators, strict=False):
        generator.standard_normal(out=row)
    return drawn


def joint_coords(targets: Locations, data: Array) -> Array:
    return np.vstack([targets.points().coords, data])


def filtered_polynomials(kernel: Kernel, coords: Array) -> Array:
    """The polynomials that an intrinsic kernel leaves undefined; one column for each."""
    if kernel.degree < 0:
        return np.empty((len(coords), 0))
    samples = Samples.at(kernel.space, coords, np.zeros(len(coords)))
    return Trend(Mean(degree=kernel.degree), samples).basis(Points.at(coords))


class Anchors:
    """A few points at which an intrinsic field is set to zero, which fixes its polynomial."""

    def __init__(self, polynomials: Array) -> None:
        terms = polynomials.shape[1]
        self.rows = np.arange(terms)
        if terms > 1:
            self.rows = qr(polynomials.T, mode="r", pivoting=True)[1][:terms]
        if terms and np.linalg.matrix_rank(polynomials[self.rows]) < terms:
            raise DataError(
                "The targets cannot fix the polynomial of this intrinsic model. "
                "Use more targets, not all on one line, or a lower order."
            )
        self.lagrange = polynomials @ np.linalg.inv(polynomials[self.rows])

    def pin(self, columns: Array) -> Array:
        return np.asarray(columns - self.lagrange @ columns[self.rows])
