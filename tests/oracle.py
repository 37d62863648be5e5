"""Textbook kriging by one dense bordered solve. It shares no code with the engine."""

import numpy as np
from scipy.spatial.distance import cdist


def exponential(psill, length):
    return lambda a, b: psill * np.exp(-cdist(a, b) / length)


def gaussian(psill, length):
    return lambda a, b: psill * np.exp(-((cdist(a, b) / length) ** 2))


def matern52(psill, length):
    return lambda a, b: psill * (1 + (r := cdist(a, b) / length) + r * r / 3) * np.exp(-r)


def power(scale, exponent):
    return lambda a, b: -scale * cdist(a, b) ** exponent


def stretched(covariance, azimuth, ratio):
    sin, cos = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
    matrix = np.array([[sin, cos / ratio], [cos, -sin / ratio]])
    return lambda a, b: covariance(a @ matrix, b @ matrix)


def constant(points):
    return np.ones((len(points), 1))


def linear(points):
    return np.column_stack([np.ones(len(points)), points])


def posterior(covariance, coords, values, targets, nugget=0.0, noise=0.0, basis=constant, mean=None):
    """The mean, the full covariance and the weights, at targets that lie on no datum."""
    if mean is not None:
        basis = lambda points: np.empty((len(points), 0))  # noqa: E731
    f = basis(coords)
    data = covariance(coords, coords) + np.diag(np.broadcast_to(nugget + noise, len(coords)))
    right = np.vstack([covariance(coords, targets), basis(targets).T])
    solved = np.linalg.solve(np.block([[data, f], [f.T, np.zeros((f.shape[1],) * 2)]]), right)
    weights = solved[: len(coords)].T
    joint = covariance(targets, targets) + nugget * np.eye(len(targets)) - right.T @ solved
    return (mean or 0) + weights @ (values - (mean or 0)), joint, weights


def draw(covariance, coords, rng, nugget=0.0):
    matrix = covariance(coords, coords) + (nugget + 1e-12) * np.eye(len(coords))
    return np.linalg.cholesky(matrix) @ rng.standard_normal(len(coords))


def on_sphere(lon_lat):
    lon, lat = np.radians(lon_lat.T)
    return 6371.0088 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
