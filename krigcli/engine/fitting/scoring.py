"""Maximising a likelihood by Fisher scoring in a trust region, with the variance profiled out."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.fitting.likelihood import Deviance, Likelihood
from krigcli.engine.fitting.parameters import Parameters
from krigcli.engine.kriging.system import SINGULAR
from krigcli.errors import SingularError

MOST_STEPS = 100


@dataclass
class Point:
    vector: Array
    loglik: float
    gradient: Array
    information: Array
    deviance: Deviance
    scale: float  # by which the variance was multiplied after `deviance` was found
    converged: bool = False


def evaluate(
    likelihood: Likelihood, parameters: Parameters, vector: Array, slopes: bool = True
) -> Point | None:
    """None where the model is singular."""
    try:
        deviance = likelihood.deviance(parameters.model(vector), parameters.slots if slopes else ())
    except SingularError:
        return None
    if not (np.isfinite(deviance.log_determinant) and 0 <= deviance.quadratic < np.inf):
        return None
    scale = 1.0
    if parameters.scalable and deviance.count and deviance.quadratic:
        scale = deviance.quadratic / deviance.count
    jacobian = parameters.jacobian(vector) if slopes else np.empty(0)
    gradient = -(deviance.determinant_gradient + deviance.quadratic_gradient / scale) * jacobian / 2
    information = (deviance.expected_information + deviance.average_information / scale) * np.outer(
        jacobian, jacobian
    )
    rescaled = vector + parameters.scaling * np.log(scale)
    return Point(rescaled, deviance.loglik(scale), gradient, information, deviance, scale)


def _boxed_step(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """The maximum of the quadratic model within a box."""
    from scipy.optimize import lsq_linear

    eigenvalues, vectors = np.linalg.eigh(curvature)
    root = np.sqrt(np.maximum(eigenvalues, 1e-12 * max(eigenvalues.max(), 1)))
    found = lsq_linear(
        root[:, None] * vectors.T, vectors.T @ gradient / root, (low, high + 1e-12), method="bvls", tol=1e-14
    )
    return np.asarray(found.x)


def climb(likelihood: Likelihood, parameters: Parameters, start: Array, tolerance: float) -> Point | None:
    """Stop when the best step promises less log-likelihood than the tolerance."""
    point = evaluate(likelihood, parameters, start)
    if point is None:
        return None
    radius, curvature = 1.0, point.information
    for _ in range(MOST_STEPS if parameters.slots else 0):
        low = np.clip(parameters.lower - point.vector, -radius, 0)
        high = np.clip(parameters.upper - point.vector, 0, radius)
        step = _boxed_step(point.gradient, curvature, low, high)
        promised = step @ point.gradient - step @ curvature @ step / 2
        if promised < tolerance:
            break
        trial = evaluate(likelihood, parameters, point.vector + step)
        gained = -np.inf if trial is None else trial.loglik - point.loglik
        if gained < promised / 4:
            radius = np.abs(step).max() / 3
        elif gained > promised / 2 and np.abs(step).max() > 0.99 * radius:
            radius = min(2 * radius, 3.0)
        if trial is not None and gained > 0:
            curvature = _corrected(
                trial.information, trial.vector - point.vector, point.gradient - trial.gradient
            )
            point = trial
    else:
        point.converged = not parameters.slots
        return point
    point.converged = True
    return point


def _corrected(information: Array, step: Array, change: Array) -> Array:
    """A secant update: the information misses the curvature of a model that fits badly."""
    expected = information @ step
    if np.abs(step).max() > 0.7 or step @ change <= 0.1 * step @ expected or step @ expected <= 0:
        return information
    return np.asarray(
        information
        + np.outer(change, change) / (step @ change)
        - np.outer(expected, expected) / (step @ expected)
    )


def maximise(likelihood: Likelihood, parameters: Parameters, climbs: int, tolerance: float) -> Point:
    """Look at every starting value, and climb from the best few."""
    scanned = [evaluate(likelihood, parameters, start, slopes=False) for start in parameters.starts]
    ranked = sorted((point for point in scanned if point is not None), key=lambda point: -point.loglik)
    starts: list[Array] = []
    shaping = parameters.scaling == 0
    for point in ranked:
        # Starts that differ in their amplitudes alone climb the same hill.
        if len(starts) < climbs and not any(np.allclose(point.vector[shaping], s[shaping]) for s in starts):
            starts.append(point.vector)
    peaks = [peak for start in starts if (peak := climb(likelihood, parameters, start, tolerance))]
    if not peaks:
        raise SingularError(SINGULAR)
    return max(peaks, key=lambda peak: peak.loglik)
