"""Scores of Gaussian predictions, in the data's units."""

import numpy as np
from scipy.special import ndtr

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.transforms import NODES, WEIGHTS, Transform


def z_scores(observed: Array, mean: Array, variance: Array) -> Array:
    """Undefined where the variance is zero."""
    return np.asarray((observed - mean) / np.sqrt(np.where(variance > 0, variance, np.nan)))


def crps(observed: Array, mean: Array, variance: Array, transform: Transform) -> Array:
    deviation = np.sqrt(variance)
    if transform.linear:
        z = (observed - mean) / np.maximum(deviation, 1e-100)
        density = np.exp(-(np.minimum(np.abs(z), 40) ** 2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray((observed - mean) * (2 * ndtr(z) - 1) + deviation * (2 * density - np.pi**-0.5))
    # Twice the pinball loss, integrated over the quantiles.
    score = np.empty(len(observed))
    for rows in chunks(len(observed), 256):
        quantiles = np.sort(transform.inverse(mean[rows, None] + deviation[rows, None] * NODES))
        excess = quantiles - observed[rows, None]
        score[rows] = 2 * (((excess > 0) - ndtr(NODES)) * excess) @ WEIGHTS
    return score


def scores(observed: Array, mean: Array, variance: Array, transform: Transform, z: Array) -> dict[str, float]:
    """`mean` and `variance` are on the model's scale, and `transform` leads back to `observed`."""
    residual = observed - transform.moments(mean, variance)[0]
    low, high = (transform.quantile(mean, variance, p) for p in (0.025, 0.975))
    miss = np.maximum(low - observed, 0) + np.maximum(observed - high, 0)
    defined = z[np.isfinite(z)]
    return {
        "rmse": float(np.sqrt(np.mean(residual**2))),
        "mae": float(np.mean(np.abs(residual))),
        "bias": float(np.mean(residual)),
        "msdr": float(np.mean(defined**2)) if len(defined) else float("nan"),
        "crps": float(np.mean(crps(observed, mean, variance, transform))),
        "coverage95": float(np.mean(miss <= 1e-12 * np.abs(observed))),
        "interval_score": float(np.mean(high - low + 40 * miss)),
    }
