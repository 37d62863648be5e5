"""What the local and Vecchia solvers share: each target has weights on a few sources."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, vstack

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.geometry.functionals import Averages, Functionals, Points
from krigcli.engine.kriging.batch import REDUNDANT, Conditionals, batch_size
from krigcli.engine.kriging.solver import Gap, Prediction, Solver, clamp_variance, smooth_variance


@dataclass
class Stencils:
    """Weights on sources, with one column for each target."""

    index: Array
    weights: Array
    variance: Array
    gap: Array

    def matrix(self, sources: int) -> csr_array:
        width, count = self.index.shape
        starts = np.arange(count + 1) * width
        entries = self.weights.T.ravel(), np.maximum(self.index, 0).T.ravel(), starts
        return csr_array(entries, shape=(count, sources))

    def apply(self, values: Array) -> Array:
        if values.shape[1] == 1:
            return np.asarray(np.einsum("kb,kb->b", self.weights, values[self.index, 0]))[:, None]
        return np.asarray(self.matrix(len(values)) @ values)


class SparseSolver(Solver):
    """Sources are the observations, followed by any knots."""

    features: Array
    white: Array
    site: Array
    local_basis: Array  # (terms, sources): the part of the mean that each neighbourhood estimates
    tolerance = REDUNDANT

    @abstractmethod
    def neighbors(self, targets: Functionals, barred: tuple[Array, Array] | None) -> Array:
        """`barred` labels the observations and the targets; a target cannot use its own label."""

    @abstractmethod
    def stencils(self, targets: Functionals, index: Array) -> Stencils: ...

    @abstractmethod
    def width(self, targets: Functionals) -> int: ...

    @abstractmethod
    def _mean(self, weighted: Stencils | csr_array, targets: Functionals) -> Array: ...

    def _shared_variance(self, weighted: Stencils | csr_array, targets: Functionals) -> Array | float:
        """Error that targets share through unknowns beyond their own neighbourhoods."""
        return 0.0

    def _takes_whole(self, targets: Functionals) -> bool:
        """Whether one neighbourhood serves each target; if not, each node has its own."""
        return isinstance(targets, Points)

    def condition_on(self, targets: Functionals, index: Array) -> Conditionals:
        field, kernel = self.field, self.field.kernel
        features = self.features.take(index, axis=1)
        own = kernel.features(targets.nodes)
        prior = smooth_variance(kernel, targets, own)
        if isinstance(targets, Averages):
            nodes = own.reshape(len(own), len(targets), -1)
            weights = targets.weights.reshape(len(targets), -1)
            cross = np.array(
                [(kernel.between(f[..., None], nodes) * weights).sum(axis=1) for f in features.swapaxes(0, 1)]
            )
        else:
            cross = kernel.between(features, own[:, None])
            width = kernel.width
            close = np.abs(features[:width, 0] - own[:width]).max(axis=0) <= 1e-6 * np.abs(own).max() + 1e-9
            site, nugget = field.nugget_at(targets, near=close)
            prior += nugget
            if (site >= 0).any():
                cross += (self.site[index] == site) * (site >= 0) * nugget
        terms = len(self.local_basis)
        own_basis = targets.reduce(field.trend.basis(targets.nodes))[:, :terms]
        basis = np.concatenate([self.local_basis.take(index, axis=1), own_basis.T[:, None]], axis=1)
        return Conditionals(
            kernel, features, self.white[index], index >= 0, cross, prior, basis, self.tolerance
        )

    @staticmethod
    def _as_stencils(conditionals: Conditionals, index: Array, enough: Array | bool = True) -> Stencils:
        gap = np.where(enough, np.where(conditionals.estimable, Gap.NONE, Gap.TREND), Gap.FEW_NEIGHBORS)
        variance = clamp_variance(np.where(gap, 0, conditionals.variance), 2 * np.abs(conditionals.prior))
        return Stencils(index, conditionals.weights, variance, gap.astype(np.int8))

    def _batches(
        self, targets: Functionals, without: Array | None = None
    ) -> Iterator[tuple[Functionals, Stencils]]:
        size = batch_size(self.width(targets))
        # Searching is quicker for many targets at once; solving, for a batch that stays in cache.
        for rows in chunks(len(targets), 8 * size):
            searched = targets[rows]
            index = self.neighbors(
                searched, None if without is None else (self.field.data.site, without[rows])
            )
            for part in chunks(len(searched), size):
                width = max(1, int((index[:, part] >= 0).any(axis=1).sum()))
                batch = searched[part]
                yield batch, self.stencils(batch, np.ascontiguousarray(index[:width, part]))

    def sparse_weights(self, targets: Functionals) -> tuple[csr_array, Array]:
        if isinstance(targets, Averages) and not self._takes_whole(targets):
            weights, gap = self.sparse_weights(targets.nodes)
            entries = targets.weights, np.arange(len(gap)), targets.bounds
            return csr_array(entries) @ weights, np.maximum.reduceat(gap, targets.bounds[:-1])
        parts = [stencils for _, stencils in self._batches(targets)]
        weights = vstack([part.matrix(len(self.white)) for part in parts], format="csr")
        return weights, np.concatenate([part.gap for part in parts])

    def predict(
        self, targets: Functionals, variance: bool = True, without: Array | None = None
    ) -> Prediction:
        """`without` names, for each target, a site that it may not use."""
        parts = []
        if isinstance(targets, Averages) and not self._takes_whole(targets):
            for rows in targets.batches(4096):
                weights, gap = self.sparse_weights(targets[rows])
                spread = self._average_variance(weights, targets[rows])
                spread += self._shared_variance(weights, targets[rows])
                parts.append((self._mean(weights, targets[rows]), spread, gap))
        else:
            for batch, stencils in self._batches(targets, without):
                if variance:
                    stencils.variance += self._shared_variance(stencils, batch)
                parts.append((self._mean(stencils, batch), stencils.variance, stencils.gap))
        result = Prediction(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        result.mean += targets.reduce(self.field.trend.offset(targets.nodes))[:, None]
        result.mean[result.gap > 0] = result.variance[result.gap > 0] = np.nan
        return result

    def _average_variance(self, weights: csr_array, targets: Averages) -> Array:
        """The error variance of the weighted sources as an estimate of each average."""
        kernel = self.field.kernel
        nodes = kernel.features(targets.nodes)
        # Sources that include derivatives have more rows; these nodes are all values.
        if extra := len(self.features) - len(nodes):
            nodes = np.vstack([nodes, np.zeros((extra - 1, nodes.shape[1])), np.ones(nodes.shape[1])])
        variance = np.empty(len(targets))
        for i, run in enumerate(targets.runs):
            own = slice(weights.indptr[i], weights.indptr[i + 1])
            index, share = weights.indices[own], weights.data[own]
            features = np.hstack([self.features[:, index], nodes[:, run]])
            error = np.concatenate([share, -targets.weights[run]])
            variance[i] = kernel.quadratic_form(features, error) + share**2 @ self.white[index]
        return np.maximum(variance, 0)

    def _local_covariance(self, weights: csr_array, gap: Array, targets: Functionals) -> Array:
        """The covariance of the errors that these weights make."""
        field, kernel = self.field, self.field.kernel
        used = np.unique(weights.indices)
        weights, features = weights[:, used], self.features[:, used]
        nodes = kernel.features(targets.nodes)
        site, nugget = field.nugget_at(targets)
        matrix = field.prior_covariance(targets)
        for part in chunks(len(used), 2_000_000 // max(len(used), len(targets.nodes))):
            cross = targets.reduce(kernel.matrix(nodes, features[:, part]))
            cross += (site[:, None] == self.site[used[part]]) * (nugget * (site >= 0))[:, None]
            half = weights @ kernel.matrix(features, features[:, part])
            half += weights[:, part].toarray() * self.white[used[part]]
            update = weights[:, part] @ (half / 2 - cross).T
            matrix += update + update.T
        matrix[gap > 0] = matrix[:, gap > 0] = np.nan
        return matrix
