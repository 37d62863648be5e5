"""Global kriging of many close targets in less than n² flops each.

Over a small box, the covariances with distant data are analytic functions of the target, and so
is every term of the prediction and the variance that involves them. Those terms are computed at
Chebyshev nodes and interpolated; only the nearby data are treated target by target.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from krigcli.engine.arrays import Array, groups_of
from krigcli.engine.covariance.factors import Radial
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.neighbors import build_tree
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.system import System

ORDER = 18  # nodes along each side of a box
MARGIN = 0.65  # data within this many sides of a box are near it
BOX_TARGETS = 2000
TOLERANCE = 1e-9  # of the prior variance and of the data's spread, at the targets that are checked
FEWEST_DATA = 1000
WORST_CONDITION = 1e7  # the explicit inverse used here loses this many digits


def applies(field: Field, condition: float) -> bool:
    smooth = all(
        isinstance(f, Radial) and not (f.profile.compact or f.manhattan) and len(f.axes) == 2 and f.degree < 0
        for f in field.kernel.factors
    )
    plain = field.space.dimension == 2 and field.data.points.axis is None
    return smooth and plain and len(field.data) >= FEWEST_DATA and condition < WORST_CONDITION


def boxes(coords: Array) -> list[Array]:
    """The targets, in roughly square boxes."""
    low, extent = coords.min(axis=0), np.ptp(coords, axis=0)
    if not extent.all():
        return [np.arange(len(coords))]
    side = np.sqrt(extent.prod() * BOX_TARGETS / len(coords))
    counts = np.maximum(np.rint(extent / side), 1)
    counts[counts.argmax()] = max(1, round(len(coords) / BOX_TARGETS / counts.min()))
    cell = np.minimum((coords - low) / extent * counts, counts - 1).astype(int)
    return groups_of(cell[:, 1] * int(counts[0]) + cell[:, 0])


class FarField:
    def __init__(self, field: Field, system: System) -> None:
        self.field, self.system = field, system
        self.places = field.kernel.search_coords(field.data.points.coords)
        # The inverse of the bordered kriging matrix, whose quadratic form is the explained variance.
        self.projection = system.projection()
        self.border = system.weights(np.zeros((system.terms, system.size)), np.eye(system.terms))
        loadings = system.loadings(np.eye(system.terms))
        self.corner = -loadings @ system.loading_covariance() @ loadings.T

    def explain(self, targets: Points, dual: Array) -> tuple[Array, Array] | None:
        """Each target's k'dual and explained variance; None where this would not save work."""
        kernel, count, terms = self.field.kernel, self.system.size, self.system.terms
        low, extent = targets.coords.min(axis=0), np.ptp(targets.coords, axis=0)
        if len(targets) < 2 * ORDER**2 or not extent.all():
            return None
        unit = np.stack(np.meshgrid(*[chebpts1(ORDER)] * 2, indexing="ij"), axis=-1).reshape(-1, 2)
        nodes = low + (unit + 1) / 2 * extent
        placed = kernel.search_coords(nodes)
        side = np.linalg.norm(placed[[ORDER - 1, -ORDER]] - placed[0], axis=1).max()
        near = np.flatnonzero(
            np.isfinite(build_tree(placed).query(self.places, distance_upper_bound=MARGIN * side)[0])
        )
        if len(near) > count / 3:
            return None
        far = kernel.matrix(kernel.features(Points.at(nodes)), self.field.features)
        far[:, near] = 0
        rows = np.vstack([self.projection[near], self.border])
        among = np.hstack([rows[:, near], np.vstack([self.border[:, near].T, self.corner])])
        coupling, mean = 2 * (far @ rows.T), far @ dual
        whitened, left, right = self.system.error_terms(far, np.zeros((len(nodes), terms)))
        alone = np.einsum("ij,ij->i", whitened, whitened) + 2 * np.einsum("ij,ij->i", left, right)
        to_coefficients = np.linalg.inv(chebvander(chebpts1(ORDER), ORDER - 1))
        x, y = chebvander(2 * (targets.coords - low).T / extent[:, None] - 1, ORDER - 1) @ to_coefficients
        lagrange = (x[:, :, None] * y[:, None]).reshape(len(targets), -1)
        cross = self.field.cross_covariance(targets, kernel.features(targets), near)[0]
        own = np.hstack([cross, self.field.trend.basis(targets)])
        paired = own @ among
        paired += lagrange @ coupling
        return cross @ dual[near] + lagrange @ mean, np.einsum("ij,ij->i", own, paired) + lagrange @ alone


def checkpoints(coords: Array) -> Array:
    """Targets around the rim of a box, where interpolation errs most."""
    centred = (coords - coords.mean(axis=0)) / np.ptp(coords, axis=0)
    angle = np.arange(12) * np.pi / 6 + 0.2
    rim = np.column_stack([np.cos(angle), np.sin(angle)])
    rim /= 2 * np.abs(rim).max(axis=1, keepdims=True)
    return np.asarray(((centred[:, None] - rim) ** 2).sum(axis=2).argmin(axis=0))
