"""Quadrature rules: for blocks, and for the cells of grids and of sets of points."""

import itertools
from dataclasses import replace

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.spatial import Delaunay, QhullError

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Averages, Points
from krigcli.engine.geometry.grid import lattice_of
from krigcli.engine.geometry.neighbors import build_tree
from krigcli.engine.geometry.space import Space
from krigcli.errors import DataError

ORDERS = (2, 4, 8, 16, 32, 64, 128, 256, 512, 1024)


def block_averages(space: Space, centres: Points, sides: Array, order: int) -> Averages:
    """Gauss-Legendre rules on a box around each centre. A side of zero is not averaged over."""
    rules = [leggauss(order if side else 1) for side in sides]
    offsets = np.array(list(itertools.product(*(nodes for nodes, _ in rules)))) * sides / 2
    shares = np.array(list(itertools.product(*(weights for _, weights in rules)))).prod(axis=1)
    coords = (centres.coords[:, None] + offsets).reshape(-1, space.dimension)
    weights = shares * np.abs(space.unit_lengths(coords)[:, 0]).reshape(len(centres), -1)
    weights /= weights.sum(axis=1, keepdims=True)
    nodes = replace(centres, coords=coords, drift=np.repeat(centres.drift, len(shares), axis=0))
    return Averages(nodes, weights.ravel(), np.arange(len(centres) + 1) * len(shares), centres.coords)


def cell_measures(space: Space, coords: Array, step: Array) -> Array:
    """The length, area or volume of grid cells; km² on the sphere."""
    measure = space.unit_lengths(coords).prod(axis=1) * step.prod()
    return np.asarray(measure * np.sinc(step[1] / 360) if space.spherical else measure)


def point_measures(space: Space, coords: Array) -> tuple[Array, str]:
    """The part of the region that each point stands for, and how that was found."""
    coords = space.unwrap(coords)
    if (lattice := lattice_of(coords)) is not None:
        return cell_measures(space, coords, np.array(lattice.step)), "the cells of their lattice"
    if space.dimension == 1:
        order = np.argsort(coords[:, 0])
        along = coords[order, 0]
        measure = np.empty(len(coords))
        measure[order] = np.diff(np.concatenate([along[:1], (along[1:] + along[:-1]) / 2, along[-1:]]))
        return measure, "half the distance to each neighbour"
    return _voronoi_measures(space, coords), "their Voronoi cells within the convex hull"


def _voronoi_measures(space: Space, coords: Array) -> Array:
    """Each simplex of the triangulation is sampled evenly, and each sample goes to its nearest point."""
    try:
        corners = coords[
            Delaunay((coords - coords.mean(axis=0)) / np.ptp(coords, axis=0).clip(1e-300)).simplices
        ]
    except QhullError:
        raise DataError(
            "The points enclose no area or volume, so they define no region. "
            "Give a grid with --bounds, or fewer --coords."
        ) from None
    size = space.dimension
    volume = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / np.prod(np.arange(1, size + 1))
    draws = int(np.clip(2_000_000 // len(corners), 12, 600))
    barycentric = np.random.default_rng(0).dirichlet(np.ones(size + 1), draws)
    tree, measure = build_tree(space.embed(coords)), np.zeros(len(coords))
    for mix in barycentric:
        samples = mix @ corners
        weight = volume * space.unit_lengths(samples).prod(axis=1) / draws
        measure += np.bincount(tree.query(space.embed(samples))[1], weight, len(coords))
    return np.asarray(np.maximum(measure, 1e-9 * measure.mean()))
