"""Kriging for large data, close to exact in gaps too.

The data and some knots in the gaps are interleaved in one coarse-to-fine sequence. That gives the
joint posterior of the knots and the trend. A target is then kriged from the data and knots nearest
to it, and inherits their uncertainty.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, hstack

from krigcli.engine.arrays import Array, chunks, mirror_upper
from krigcli.engine.geometry.functionals import Functionals, Points
from krigcli.engine.geometry.neighbors import Neighborhood, Search, build_tree, nearest_to_many
from krigcli.engine.kriging.knots import place_knots
from krigcli.engine.kriging.sequence import REDUNDANT, Sequence, parents_by_point
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.sparse import SparseSolver, Stencils
from krigcli.engine.kriging.system import SINGULAR
from krigcli.engine.parallel import SERIAL, Executor
from krigcli.errors import SingularError

NEIGHBORS = 48  # more than the likelihood takes: errors here show in the map


class VecchiaSolver(SparseSolver):
    name = "vecchia"
    tolerance = REDUNDANT

    def __init__(self, field: Field, executor: Executor = SERIAL) -> None:
        super().__init__(field)
        kernel, data = field.kernel, field.data
        places = kernel.search_coords(data.points.coords)
        coords = place_knots(kernel, data.points.coords, build_tree(places))
        axis = None if data.points.axis is None else np.full(len(coords), -1)
        knots = Points(coords, np.zeros((len(coords), data.points.drift.shape[1])), axis)
        self.observed, self.knots = len(data), len(knots)
        self.features = np.hstack([field.features, kernel.features(knots)])
        # A knot is never observed, so giving it variance of its own changes no exact result.
        own = np.abs(kernel.between(self.features[:, len(data) :], self.features[:, len(data) :]))
        self.white = np.append(data.white, 0.01 * (kernel.nugget + kernel.noise) + 1e-8 * own)
        self.site = np.append(data.site, np.full(len(knots), -2))
        filtered = field.trend.filtered
        self.local_basis = np.vstack([field.basis, field.trend.basis(knots)])[:, :filtered].T.copy()
        self.basis = field.basis[:, filtered:]
        places = np.vstack([places, kernel.search_coords(coords)])
        self.tree = build_tree(places)
        self._infer_unknowns(places, executor)
        self.load(data.values)

    def _infer_unknowns(self, places: Array, executor: Executor) -> None:
        """The posterior covariance of the knots and the trend, and how the data pull on them."""
        members, parents = np.arange(len(places)), parents_by_point(places, NEIGHBORS, executor)[1]
        sequence = Sequence(self.field.kernel, self.features, self.white, self.local_basis, members, parents)
        rows, variance = sequence.innovations(executor)
        if not (variance > 0).all():
            raise SingularError(SINGULAR)
        rows.data *= np.repeat(variance**-0.5, NEIGHBORS + 1)
        on_trend = rows @ np.vstack([self.basis, np.zeros((self.knots, self.basis.shape[1]))])
        design = hstack([-rows[:, self.observed :], csr_array(on_trend)], format="csr").T.tocsr()
        self.pull = (design @ rows)[:, : self.observed]
        self.posterior = (design @ design.T).toarray()
        if len(self.posterior):
            lower, failed = lapack.dpotrf(self.posterior.T, lower=True, overwrite_a=True)
            if failed:
                raise SingularError(SINGULAR)
            self.posterior = mirror_upper(lapack.dpotri(lower, lower=True, overwrite_c=True)[0].T)

    def load(self, values: Array) -> None:
        values = values - self.field.offset[:, None]
        unknowns = self.posterior @ (self.pull @ values)
        self.coefficients = unknowns[self.knots :]
        self.residuals = np.vstack([values - self.basis @ self.coefficients, unknowns[: self.knots]])

    def width(self, targets: Functionals) -> int:
        return NEIGHBORS

    def neighbors(self, targets: Functionals, barred: tuple[Array, Array] | None) -> Array:
        places = self.field.kernel.search_coords(targets.nodes.coords)
        if barred is None:
            return nearest_to_many(self.tree, places, NEIGHBORS)
        return self.search.around(places, barred)

    def stencils(self, targets: Functionals, index: Array) -> Stencils:
        return self._as_stencils(self.condition_on(targets, index), index)

    @cached_property
    def search(self) -> Search:
        """Among the data alone, since the knots have learnt from every datum."""
        return Search(self.tree.data[: self.observed], Neighborhood(NEIGHBORS))

    def _global_basis(self, targets: Functionals) -> Array:
        return targets.reduce(self.field.trend.basis(targets.nodes))[:, self.field.trend.filtered :]

    def _mean(self, weighted: Stencils | csr_array, targets: Functionals) -> Array:
        local = (
            weighted.apply(self.residuals) if isinstance(weighted, Stencils) else weighted @ self.residuals
        )
        return np.asarray(local + self._global_basis(targets) @ self.coefficients)

    def _exposure(self, weights: csr_array, targets: Functionals) -> tuple[Array, Array]:
        """The unknowns that these predictions depend on, and by how much."""
        on_knots = weights[:, self.observed :]
        used = np.unique(on_knots.indices)
        on_trend = self._global_basis(targets) - weights[:, : self.observed] @ self.basis
        unknowns = np.append(used, np.arange(self.knots, len(self.posterior)))
        return unknowns, np.hstack([on_knots[:, used].toarray(), on_trend])

    def _shared_variance(self, weighted: Stencils | csr_array, targets: Functionals) -> Array:
        weights = weighted.matrix(len(self.white)) if isinstance(weighted, Stencils) else weighted
        variance = np.empty(len(targets))
        # Targets that follow one another tend to share their knots, so these products are small.
        for rows in chunks(len(targets), 256):
            unknowns, exposure = self._exposure(weights[rows], targets[rows])
            spread = exposure @ self.posterior[np.ix_(unknowns, unknowns)]
            variance[rows] = np.einsum("ij,ij->i", spread, exposure)
        return variance

    def weights(self, targets: Functionals) -> Array:
        weights, gap = self.sparse_weights(targets)
        unknowns, exposure = self._exposure(weights, targets)
        total = weights[:, : self.observed].toarray() + exposure @ self.posterior[unknowns] @ self.pull
        return np.where(gap[:, None] > 0, np.nan, total)

    def covariance(self, targets: Functionals) -> Array:
        weights, gap = self.sparse_weights(targets)
        unknowns, exposure = self._exposure(weights, targets)
        shared = exposure @ self.posterior[np.ix_(unknowns, unknowns)] @ exposure.T
        return np.asarray(self._local_covariance(weights, gap, targets) + shared)
