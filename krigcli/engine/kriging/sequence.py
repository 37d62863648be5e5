"""Vecchia's approximation: in a sequence, each point depends on its nearest predecessors alone."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.neighbors import predecessors
from krigcli.engine.geometry.ordering import coarse_to_fine
from krigcli.engine.kriging.batch import Conditionals, batch_size
from krigcli.engine.parallel import Executor

NEIGHBORS = 30
REDUNDANT = 1e-10  # skipping a neighbour is safe here, so keep well clear of round-off


def parents_by_point(places: Array, count: int, executor: Executor) -> tuple[Array, Array]:
    """Each point's rank in a coarse-to-fine order, and its nearest predecessors there.

    Both stay in the points' own order, in which neighbours lie close in memory.
    """
    order = coarse_to_fine(places)
    rank = np.argsort(order)
    return rank, np.append(order, -1).astype(np.int32)[
        predecessors(places[order], count, executor=executor)[:, rank]
    ]


@dataclass(frozen=True)
class Sequence:
    kernel: Kernel
    features: Array
    white: Array
    polynomials: Array  # (terms, points): those that an intrinsic kernel filters out
    members: Array  # the points to condition
    parents: Array  # (neighbours, members); -1 for none

    @property
    def batches(self) -> list[slice]:
        return list(chunks(len(self.members), batch_size(len(self.parents))))

    def families(self, rows: slice) -> Array:
        """Each member's parents, then the member itself."""
        return np.vstack([self.parents[:, rows], self.members[rows]])

    def conditionals(self, family: Array) -> Conditionals:
        features, white = self.features.take(family, axis=1), self.white[family]
        with_member = self.kernel.between(features, features[:, -1:])
        return Conditionals(
            self.kernel,
            features[:, :-1],
            white[:-1],
            family[:-1] >= 0,
            with_member[:-1],
            with_member[-1] + white[-1],
            self.polynomials.take(family, axis=1),
            REDUNDANT,
        )

    def innovations(self, executor: Executor) -> tuple[csr_array, Array]:
        """The rows I - B that turn the field into independent parts, and the parts' variances.

        The variance is infinite where the parents cannot determine the polynomials.
        """
        width, count = len(self.parents) + 1, len(self.members)
        entries, variance = np.ones((count, width)), np.empty(count)
        columns = np.empty((count, width), dtype=np.int32)

        def fill(rows: slice) -> None:
            family = self.families(rows)
            conditionals = self.conditionals(family)
            entries[rows, :-1] = -(conditionals.weights * conditionals.estimable).T
            columns[rows] = np.where(family >= 0, family, family[-1]).T
            floor = 1e-15 * np.abs(conditionals.prior)
            variance[rows] = np.where(
                conditionals.estimable, np.maximum(conditionals.variance, floor), np.inf
            )

        list(executor.map(fill, self.batches))
        starts = np.arange(count + 1, dtype=np.int32 if count * width < 2**31 else np.int64) * width
        return csr_array((entries.ravel(), columns.ravel(), starts), shape=(count, len(self.white))), variance
