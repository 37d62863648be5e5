"""Features of the data that a stationary Gaussian model ignores."""

from dataclasses import replace

import numpy as np

from krigcli.engine.arrays import subsample
from krigcli.engine.covariance.model import Model
from krigcli.engine.fitting.parameters import Scales
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.neighbors import Neighborhood
from krigcli.engine.kriging.local import LocalSolver
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.sequence import NEIGHBORS
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.trend import Mean, Trend

FEWEST_POINTS = 20


def overconfidence(scales: Scales, model: Model) -> float:
    """By how much heavy tails inflate a likelihood ratio between covariances: (kurtosis - 1) / 2."""
    samples = Samples(
        scales.samples.space,
        Points.at(scales.samples.points.coords),
        scales.residuals,
        scales.samples.error_variance,
    )
    if samples.site_count < FEWEST_POINTS:
        return 1.0
    rows = subsample(len(samples), 3000)
    solver = LocalSolver(Field(model, Mean(), samples), Neighborhood(NEIGHBORS))
    left_out = solver.predict(replace(samples.points[rows], nugget=False), without=samples.site[rows])
    variance = left_out.variance + model.white("nugget") + samples.error_variance[rows]
    squares = (samples.values[rows] - left_out.mean[:, 0]) ** 2 / variance
    return max(1.0, float(np.mean(squares**2) / np.mean(squares) ** 2 - 1) / 2)


def ignored_skewness(scales: Scales) -> float | None:
    """The residuals' skewness, if it is beyond 1 and beyond chance."""
    centred = scales.residuals - scales.residuals.mean()
    if len(centred) < FEWEST_POINTS or not centred.any():
        return None
    skewness = float(np.mean((centred / centred.std()) ** 3))
    return skewness if abs(skewness) > max(1, 3 * np.sqrt(6 / len(centred))) else None


def ignored_trend(scales: Scales) -> float | None:
    """The share of the residual variance that a plane explains, if it is over half."""
    if scales.mean.degree > 0 or len(scales.samples) < FEWEST_POINTS:
        return None
    basis = Trend(Mean(degree=1), scales.samples).basis(scales.samples.points)
    left = scales.residuals - basis @ np.linalg.lstsq(basis, scales.residuals)[0]
    share = 1 - float(left.var() / scales.residuals.var())
    return share if share > 0.5 else None
