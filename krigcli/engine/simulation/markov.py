"""Exact paths of Brownian motion and Ornstein-Uhlenbeck processes, in linear time."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.simulation.sampler import Sampler, Unsuitable, normals

MARKOV = ("brownian", "ou", "exponential")


class MarkovSampler(Sampler):
    """Each term follows z[i] = decay[i] z[i - 1] + deviation[i] e[i]."""

    name = "markov"
    description = "exact, by recursion"

    def __init__(self, kernel: Kernel, coords: Array) -> None:
        simple = all(len(s.factors) == 1 and s.factors[0][0].term.name in MARKOV for s in kernel.structures)
        if kernel.space.dimension > 1 or not simple:
            raise Unsuitable("it takes sums of brownian, ou and exponential terms in one dimension")
        times, self.position = np.unique(coords[:, 0], return_inverse=True)
        kernel.features(Points.at(times[:1, None]))  # refuses a time before the start
        self.count, self.recursions = len(times), []
        for structure in kernel.structures:
            factor = structure.factors[0][0]
            steps = np.diff(times, prepend=-np.inf if factor.stationary else 0)
            if factor.term.name == "brownian":
                decay, variance = np.ones(len(times)), steps
            else:
                theta = factor.term.values.get("theta") or abs(factor.matrix[0, 0])
                decay, variance = np.exp(-theta * steps), -np.expm1(-2 * theta * steps)
                variance /= 2 * theta if factor.term.name == "ou" else 1
            bands = np.array([np.ones(len(times)), -np.roll(decay, -1)], order="F")
            self.recursions.append((bands, np.sqrt(structure.amplitude * variance)))

    def draw(self, generators: Sequence[np.random.Generator], width: int) -> Array:
        paths = np.zeros((width, self.count))
        for bands, deviation in self.recursions:
            shocks = normals(generators, width, self.count) * deviation
            paths += lapack.dtbtrs(bands, shocks.T, uplo="L", diag="U")[0].T
        return np.asarray(paths[:, self.position])
