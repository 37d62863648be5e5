"""The classical moving window: each target is kriged from its neighbours alone."""

import numpy as np
from scipy.sparse import csr_array

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Functionals, Points
from krigcli.engine.geometry.neighbors import Neighborhood, Search
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.sparse import SparseSolver, Stencils
from krigcli.engine.kriging.system import SINGULAR
from krigcli.errors import SingularError


class LocalSolver(SparseSolver):
    name = "local"

    def __init__(self, field: Field, rule: Neighborhood) -> None:
        super().__init__(field)
        self.rule = rule
        places = field.kernel.search_coords(field.data.points.coords)
        self.search = Search(places, rule, field.space.spherical)
        self.features, self.white, self.site = field.features, field.data.white, field.data.site
        self.local_basis = np.ascontiguousarray(field.basis.T)
        self.load(field.data.values)

    def load(self, values: Array) -> None:
        self.values = values - self.field.offset[:, None]

    def _takes_whole(self, targets: Functionals) -> bool:
        return isinstance(targets, Points) or targets.centres is not None

    def _places(self, targets: Functionals) -> Array:
        coords = targets.coords if isinstance(targets, Points) else targets.centres
        assert coords is not None
        return self.field.kernel.search_coords(coords)

    def width(self, targets: Functionals) -> int:
        return self.rule.count or self.search.width(self._places(targets))

    def neighbors(self, targets: Functionals, barred: tuple[Array, Array] | None) -> Array:
        return self.search.around(self._places(targets), barred)

    def stencils(self, targets: Functionals, index: Array) -> Stencils:
        conditionals = self.condition_on(targets, index)
        enough = (index >= 0).sum(axis=0) >= self.rule.minimum
        if (conditionals.singular & enough).any():
            raise SingularError(SINGULAR)
        return self._as_stencils(conditionals, index, enough)

    def _mean(self, weighted: Stencils | csr_array, targets: Functionals) -> Array:
        return weighted.apply(self.values) if isinstance(weighted, Stencils) else weighted @ self.values

    def weights(self, targets: Functionals) -> Array:
        weights, gap = self.sparse_weights(targets)
        return np.where(gap[:, None] > 0, np.nan, weights.toarray())

    def covariance(self, targets: Functionals) -> Array:
        return self._local_covariance(*self.sparse_weights(targets), targets)
