"""Sequential simulation: each point is drawn given its nearest predecessors (Vecchia)."""

from collections.abc import Sequence as Many

import numpy as np
from scipy.sparse.linalg import spsolve_triangular

from krigcli.engine.arrays import Array, distinct_rows, subsample
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.neighbors import predecessors
from krigcli.engine.geometry.ordering import coarse_to_fine
from krigcli.engine.kriging.sequence import Sequence
from krigcli.engine.memory import require_memory
from krigcli.engine.parallel import Executor
from krigcli.engine.simulation.sampler import Anchors, Sampler, Unsuitable, filtered_polynomials, normals

NEIGHBORS = 48
PROBES = 16


class Chain:
    """Points in order. The first `given` are known, and the rest follow from their predecessors."""

    def __init__(self, kernel: Kernel, coords: Array, places: Array, given: int, executor: Executor) -> None:
        """`places` holds the points in the metric that picks their neighbours."""
        self.kernel, self.given = kernel, given
        self.features = kernel.features(Points.at(coords))
        self.polynomials = filtered_polynomials(kernel, coords)
        parents = predecessors(places, NEIGHBORS, given, executor)
        # A trace of independent variance keeps a very smooth field from amplifying round-off.
        white = 1e-9 * np.abs(kernel.between(self.features, self.features))
        sequence = Sequence(
            kernel, self.features, white, self.polynomials.T.copy(), np.arange(given, len(coords)), parents
        )
        rows, variance = sequence.innovations(executor)
        if np.isinf(variance).sum() > self.polynomials.shape[1]:
            raise Unsuitable("some points' neighbours lie on a line, and cannot fix the model's polynomial")
        self.deviation = np.sqrt(np.where(np.isinf(variance), 0, variance))
        rows.sum_duplicates()
        self.on_given, self.lower = rows[:, :given], rows[:, given:].tocsc()

    def solve(self, right: Array, transposed: bool = False) -> Array:
        matrix = self.lower.T if transposed else self.lower
        return np.asarray(spsolve_triangular(matrix, right, lower=not transposed, unit_diagonal=True))

    def draw(self, shocks: Array, given: Array) -> Array:
        """Rows of standard normals and of the given values; returns rows of the other points."""
        return self.solve((shocks * self.deviation).T - self.on_given @ given.T).T


class SequentialSampler(Sampler):
    name = "vecchia"
    description = f"sequential, on {NEIGHBORS} neighbours"

    def __init__(self, kernel: Kernel, coords: Array, executor: Executor) -> None:
        require_memory(
            50 * NEIGHBORS * len(coords),
            f"Sequential simulation of {len(coords):,} points",
            "Use fewer targets.",
        )
        first, number = distinct_rows(kernel.space.embed(coords))
        order = coarse_to_fine(kernel.search_coords(coords[first]))
        anchors = Anchors(filtered_polynomials(kernel, coords[first[order]])).rows
        order = np.append(order[anchors], np.delete(order, anchors))
        self.position = np.argsort(order)[number]
        coords = coords[first[order]]
        self.chain = Chain(kernel, coords, kernel.search_coords(coords), 0, executor)
        self.error = self._covariance_error()

    def _covariance_error(self) -> float:
        """Whole columns of the covariance that the draws have, against the model's."""
        chain = self.chain
        count, terms = chain.polynomials.shape
        probes = subsample(count, PROBES)
        units = np.zeros((count, len(probes)))
        units[probes, np.arange(len(probes))] = 1
        implied = chain.solve(chain.deviation[:, None] ** 2 * chain.solve(units, transposed=True))
        lagrange = chain.polynomials @ np.linalg.inv(chain.polynomials[:terms])
        wanted = chain.kernel.matrix(chain.features, chain.features[:, probes])
        wanted -= chain.kernel.matrix(chain.features, chain.features[:, :terms]) @ lagrange[probes].T
        wanted -= lagrange @ wanted[:terms]
        return float(np.abs(implied - wanted).max() / max(np.abs(wanted).max(), 1e-300))

    def draw(self, generators: Many[np.random.Generator], width: int) -> Array:
        shocks = normals(generators, width, len(self.chain.deviation))
        return np.asarray(self.chain.draw(shocks, np.empty((width, 0)))[:, self.position])
