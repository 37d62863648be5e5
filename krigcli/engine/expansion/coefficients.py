"""Standard normal coefficients for a truncated expansion."""

import warnings

import numpy as np
from scipy.special import ndtri

from krigcli.engine.arrays import Array
from krigcli.engine.simulation.realisations import generator_for


def draw_coefficients(count: int, modes: int, seed: int, sampling: str) -> Array:
    """One row for each realisation, which does not depend on the count."""
    if sampling == "random":
        return np.array([generator_for(seed, k).standard_normal(modes) for k in range(count)])
    from scipy.stats import qmc

    # SciPy warns of a count that is no power of two; the sequence is still well spread.
    with warnings.catch_warnings(action="ignore"):
        uniform = qmc.Sobol(modes, seed=np.random.default_rng(seed)).random(count)
    return np.asarray(ndtri(uniform + 2.0**-31))
