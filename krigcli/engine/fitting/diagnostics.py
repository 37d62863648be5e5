"""Features of the data that a stationary Gaussian model ignores."""

import numpy as np

from krigcli.engine.fitting.parameters import Scales
from krigcli.engine.kriging.trend import Mean, Trend

FEWEST_POINTS = 20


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
