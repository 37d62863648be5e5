"""The Karhunen-Loève expansion of a model or a posterior, by the Nyström method."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.expansion.eigen import basis_size, leading_eigenpairs
from krigcli.engine.expansion.operators import Explained, covariance_operator, cross_product
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.memory import require_memory
from krigcli.engine.parallel import Executor
from krigcli.engine.simulation.realisations import prior_mean
from krigcli.errors import DataError, UsageError

NEGLIGIBLE = 1e-12  # of the first eigenvalue; such a mode is round-off
MOST_ITERATED_MODES = 2048
BLOCK = 12  # the most times that an eigenvalue may repeat; a cube's symmetry gives 6


@dataclass
class Expansion:
    eigenvalues: Array
    modes: Array  # one in each row, of unit L² norm
    mean: Array
    variance: Array  # of the whole continuous field at each location
    trace: float

    @property
    def energy(self) -> Array:
        return np.asarray(np.cumsum(self.eigenvalues) / self.trace)

    @property
    def left_out(self) -> Array:
        kept = np.einsum("k,ki,ki->i", self.eigenvalues, self.modes, self.modes)
        return np.asarray(np.maximum(self.variance - kept, 0))

    def fields(self, coefficients: Array) -> Array:
        return np.asarray(self.mean + (coefficients * np.sqrt(self.eigenvalues)) @ self.modes)


def modes_to_keep(eigenvalues: Array, trace: float, modes: int | None, energy: float | None) -> int:
    significant = int((eigenvalues > NEGLIGIBLE * eigenvalues[0]).sum())
    if energy is not None:
        modes = int(np.searchsorted(np.cumsum(eigenvalues), energy * trace * (1 - 1e-12))) + 1
    return min(modes or significant, significant)


def make_canonical(eigenvalues: Array, vectors: Array) -> None:
    """Fix the free rotation among repeated eigenvalues, then each sign, in place."""
    breaks = np.flatnonzero(-np.diff(eigenvalues) > 1e-9 * np.abs(eigenvalues[1:])) + 1
    for start, stop in zip([0, *breaks], [*breaks, len(eigenvalues)], strict=True):
        if 1 < stop - start <= 4 * BLOCK:
            probes = np.random.default_rng(0).standard_normal((stop - start, vectors.shape[1]))
            vectors[start:stop] = np.linalg.qr(vectors[start:stop] @ probes.T)[0].T @ vectors[start:stop]
    for vector in vectors:
        size = np.abs(vector)
        vector *= np.sign(vector[np.argmax(size > 0.0101 * size.max())])


class Expander:
    def __init__(
        self,
        kernel: Kernel,
        domain: Locations,
        weights: Array,
        solver: ExactSolver | None,
        mean: float,
        executor: Executor,
    ) -> None:
        if solver is None and kernel.degree >= 0:
            raise UsageError(
                "An intrinsic model (power, linear, thinplate) has no covariance to expand. "
                "Give DATA to expand its posterior, or use a model with a sill."
            )
        self.kernel, self.domain, self.weights = kernel, domain, weights
        self.solver, self.mean, self.executor = solver, mean, executor
        self.prior = covariance_operator(kernel, domain, executor)
        self.explained = None if solver is None else Explained(solver, domain)

    def _moments(self, locations: Locations) -> tuple[Array, Array]:
        def work(rows: slice) -> Array:
            points = locations.points(rows, nugget=False)
            if self.solver is not None:
                prediction = self.solver.predict(points)
                return np.array([prediction.mean[:, 0], prediction.variance])
            features = self.kernel.features(points)
            return np.array([np.zeros(len(points)), self.kernel.between(features, features)])

        mean, variance = np.hstack(list(self.executor.map(work, chunks(len(locations), 8192))))
        return mean + (prior_mean(self.kernel, locations, self.mean) if self.solver is None else 0), variance

    def _product(self, rows: Array) -> Array:
        root = np.sqrt(self.weights)
        image = self.prior.product(rows * root)
        if self.explained is not None:
            image -= self.explained.spread(self.explained.gather(rows * root, self.executor), self.executor)
        image *= root
        return image

    def _eigenpairs(self, count: int) -> tuple[Array, Array]:
        size = len(self.domain)
        costly = self.prior.costly or (self.explained is not None and self.explained.costly)
        block = max(BLOCK, min(count, 64)) if costly else BLOCK
        dense = size <= 400 or 3 * basis_size(count, block) > size
        held = 3 * size if dense else basis_size(count, block) + 6 * block
        require_memory(
            8 * held * size,
            f"Finding {count:,} modes on {size:,} cells",
            "Ask for fewer, or use a coarser grid.",
        )
        if not dense:
            return leading_eigenpairs(self._product, size, count, block)
        matrix = np.vstack(
            [self._product(np.eye(r.stop - r.start, size, r.start)) for r in chunks(size, 512)]
        )
        values, vectors = eigh(matrix, overwrite_a=True, driver="evd")
        return values[::-1], np.ascontiguousarray(vectors.T[::-1])

    def expand(self, modes: int | None, energy: float | None) -> Expansion:
        mean, variance = self._moments(self.domain)
        trace = float(self.weights @ variance)
        if not trace > 0:
            raise DataError(
                "The field has no variance apart from the nugget, so it has no modes. Add a continuous term."
            )
        count = modes or 32
        while True:
            # A few to spare keep the last group of repeated eigenvalues whole.
            values, vectors = self._eigenpairs(count + 3)
            kept = modes_to_keep(values, trace, modes, energy)
            reached = energy is None or values[:kept].sum() >= energy * trace * (1 - 1e-12)
            if reached or len(values) == len(self.domain) or kept < len(values):
                break
            # No later eigenvalue exceeds the last, which bounds the number still needed.
            needed = len(values) + ((energy or 0) * trace - values.sum()) / values[-1]
            if needed > MOST_ITERATED_MODES and len(self.domain) > 4 * MOST_ITERATED_MODES:
                raise DataError(
                    f"{len(values):,} modes hold {values.sum() / trace:.1%} of the energy, and {energy:.1%} "
                    f"needs more than {int(needed):,}. Lower --energy, or give --modes."
                )
            count = int(max(2 * count, 1.5 * needed))
        make_canonical(values[: kept + 3], vectors[: kept + 3])
        vectors = vectors[:kept]
        vectors /= np.sqrt(self.weights)
        return Expansion(values[:kept], vectors, mean, variance, trace)

    def extend(self, expansion: Expansion, locations: Locations) -> Expansion:
        """The same modes at other points: phi(x) is the integral of C(x, y) phi(y) / lambda."""
        rows = expansion.modes * self.weights / expansion.eigenvalues[:, None]
        sources, targets = (self.kernel.features(where.points()) for where in (self.domain, locations))
        modes = cross_product(self.kernel, rows, sources, targets, self.executor)
        if self.solver is not None and self.explained is not None:
            gathered = self.explained.gather(rows, self.executor)
            modes -= Explained(self.solver, locations).spread(gathered, self.executor)
        return Expansion(expansion.eigenvalues, modes, *self._moments(locations), expansion.trace)
