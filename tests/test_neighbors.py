"""The neighbour search against brute force."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from krigcli.engine.geometry.neighbors import build_tree, nearest, nearest_to_many


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("radius", [np.inf, 0.2])
def test_a_shared_query_finds_each_targets_own_neighbours(dimension, radius):
    rng = np.random.default_rng(dimension)
    data = rng.random((400, dimension)) ** 2  # dense in one corner and sparse in the other
    targets = rng.uniform(-0.1, 1.1, (8000, dimension))
    distance = cdist(targets, data)
    order = np.argsort(distance, axis=1)[:, :16]
    expected = np.where(np.take_along_axis(distance, order, axis=1) < radius, order, -1)
    assert (expected == nearest_to_many(build_tree(data), targets, 16, radius).T).all()


def test_a_tie_does_not_depend_on_the_other_targets():
    data = np.indices((20, 20)).reshape(2, -1).T.astype(float)
    targets = np.indices((80, 80)).reshape(2, -1).T / 4
    tree = build_tree(data)
    alone, shared = (np.sort(search(tree, targets, 10), axis=0) for search in (nearest, nearest_to_many))
    assert (alone == shared).all()
