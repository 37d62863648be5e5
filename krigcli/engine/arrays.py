"""The array type, and small helpers that the whole engine shares."""

from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def chunks(count: int, size: int) -> Iterator[slice]:
    size = max(1, size)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def inner(a: Array, b: Array) -> Array:
    """The sum of products over the first axis, broadcasting the others."""
    return np.asarray(np.einsum("i...,i...->...", a, b))


def mirror_upper(matrix: Array) -> Array:
    """Copy the upper triangle onto the lower, in place and in strips that stay in cache."""
    for rows in chunks(len(matrix), 128):
        matrix[rows, : rows.start] = matrix[: rows.start, rows].T
        matrix[rows, rows] = np.triu(matrix[rows, rows]) + np.triu(matrix[rows, rows], 1).T
    return matrix


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The first index of each distinct row, in sorted order, and each row's number among them."""
    order = np.lexsort(rows.T[::-1])
    ordered = rows[order]
    fresh = np.ones(len(rows), dtype=bool)
    fresh[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    number = np.empty(len(rows), dtype=np.intp)
    number[order] = np.cumsum(fresh) - 1
    return order[fresh], number


def groups_of(labels: Array) -> list[Array]:
    """The indices that share each label, in the labels' sorted order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def subsample(count: int, most: int, seed: int = 0) -> Array:
    """Sorted indices of a reproducible sample; all of them when there are few."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(seed).choice(count, most, replace=False))
