"""Knots: unobserved points that carry information from far around a gap into it."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.neighbors import typical_spacing

MOST_KNOTS = 6000  # their joint covariance is held as a dense matrix
GRADING = 0.6  # knot spacing over the distance to the nearest datum
MARGIN = 0.5  # of the data's extent, on each side


def place_knots(kernel: Kernel, coords: Array, tree: KDTree) -> Array:
    """Knots close together at the rim of each gap, and further apart inside it.

    They depend on the data alone, so a target's prediction does not depend on the other targets.
    """
    coords = kernel.space.unwrap(coords)
    low, high = coords.min(axis=0), coords.max(axis=0)
    margin = MARGIN * (high - low) * kernel.stationary
    low, high = low - margin, high + margin
    if kernel.space.spherical:
        low[1], high[1] = max(low[1], -90), min(high[1], 90)
        high[0] = min(high[0], low[0] + 360)
    smallest = typical_spacing(tree, 4)
    while (knots := _subdivide(kernel, tree, low, high, smallest)) is None:
        smallest *= 1.25
    return knots


def _subdivide(kernel: Kernel, tree: KDTree, low: Array, high: Array, smallest: float) -> Array | None:
    """Halve cells until they are small beside their distance from the data; None if too many."""
    centre, extent = (low + high) / 2, high - low
    probes = kernel.search_coords(np.vstack([centre, centre + 1e-4 * np.diag(extent)]))
    sides = 1e4 * np.linalg.norm(probes[1:] - probes[0], axis=1)
    # Start from a cell that halves exactly to the smallest size.
    size = smallest * 2.0 ** np.ceil(np.log2(max(sides.max() / smallest, 1)))
    per_length = extent / np.where(sides > 0, sides, 1)
    cells, knots = centre[None], []
    while len(cells):
        distance = tree.query(kernel.search_coords(cells))[0]
        leaf = size <= 1.001 * np.maximum(smallest, GRADING * distance)
        knots.append(cells[leaf & (distance > smallest)])
        if sum(map(len, knots)) > MOST_KNOTS:
            return None
        cells = cells[~leaf & (distance + size / 2 > smallest)]
        size /= 2
        steps = [(-size / 2, size / 2) if side > size else (0.0,) for side in sides]
        cells = (cells[:, None] + np.array(list(itertools.product(*steps))) * per_length).reshape(
            -1, len(low)
        )
        slack = size / 2 * per_length
        cells = np.unique(
            np.clip(cells[((cells >= low - slack) & (cells <= high + slack)).all(axis=1)], low, high), axis=0
        )
    return np.concatenate(knots)
