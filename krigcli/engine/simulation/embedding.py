"""A grid's covariance, wrapped onto a larger periodic grid so that the FFT diagonalises it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import CACHED_ELEMENTS, Kernel
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.memory import fits_in_memory
from krigcli.engine.simulation.sampler import Unsuitable

PADDINGS = (1, 1.5, 2, 3, 4, 6, 9, 14, 24, 48)
CUT_OFFS = (1.1, 1.4, 2, 3)  # where the covariance levels off, in diameters of the grid
ROUND_OFF = 1e-10  # of the variance: negative eigenvalues may sum to no more than this


@dataclass(frozen=True)
class Embedding:
    shape: tuple[int, ...]
    warp: Callable[[Array], Array] | None = None
    kind: str = "padded"


def minimal_shape(grid: Grid, padding: float = 1) -> tuple[int, ...]:
    return tuple(
        fft.next_fast_len(math.ceil(padding * (2 * n - 1)), real=True) if n > 1 else 1 for n in grid.shape
    )


def spectrum(kernel: Kernel, grid: Grid, embedding: Embedding) -> Array:
    """The eigenvalues, in the layout of a real FFT."""
    shape = embedding.shape
    offsets = [fft.fftfreq(n, 1 / n) * step for n, step in zip(shape[::-1], grid.signed_step, strict=True)]
    covariance = np.empty(shape)
    for rows in chunks(shape[0], CACHED_ELEMENTS // math.prod(shape[1:])):
        mesh = np.meshgrid(offsets[-1][rows], *offsets[-2::-1], indexing="ij")
        lags = np.column_stack([axis.ravel() for axis in mesh[::-1]])
        covariance[rows] = kernel.at_lags(embedding.warp(lags) if embedding.warp else lags).reshape(
            mesh[0].shape
        )
    return np.ascontiguousarray(fft.rfftn(covariance).real)


def _cut_off(kernel: Kernel, grid: Grid, reach: float) -> Embedding:
    """Lags within the grid are untouched. Longer ones slow to a halt, so the covariance levels off."""
    metric = kernel.search_matrix
    extent = (np.array(grid.size) - 1) * grid.step
    corners = np.array(np.meshgrid(*([-e, e] for e in extent))).reshape(len(extent), -1)
    inner = float(np.linalg.norm(metric @ corners, axis=0).max())
    outer = reach * inner

    def warp(lags: Array) -> Array:
        length = np.maximum(np.linalg.norm(lags @ metric.T, axis=1), inner)
        beyond = np.minimum(length, outer) - inner
        return np.asarray(lags * ((inner + beyond - beyond**2 / (2 * (outer - inner))) / length)[:, None])

    cells = 2 * outer * np.linalg.norm(np.linalg.inv(metric), axis=1) / grid.step
    sizes = (
        fft.next_fast_len(min(math.ceil(c), 2**40), real=True) if n > 1 else 1
        for c, n in zip(cells, grid.size, strict=True)
    )
    return Embedding(tuple(sizes)[::-1], warp, "cut-off")


def _candidates(kernel: Kernel, grid: Grid) -> Iterator[Embedding]:
    embeddings = [Embedding(minimal_shape(grid, padding)) for padding in PADDINGS]
    if grid.count > 1:
        embeddings += [_cut_off(kernel, grid, reach) for reach in CUT_OFFS]
    most = max(2**23, 10 * math.prod(minimal_shape(grid)))
    for embedding in sorted(embeddings, key=lambda e: math.prod(e.shape)):
        if math.prod(embedding.shape) <= most and fits_in_memory(32 * math.prod(embedding.shape)):
            yield embedding


def nonnegative_embedding(kernel: Kernel, grid: Grid) -> tuple[Embedding, Array]:
    """The smallest embedding whose eigenvalues are nonnegative but for round-off."""
    for embedding in _candidates(kernel, grid):
        eigenvalues = spectrum(kernel, grid, embedding)
        if kernel.degree == 0:
            eigenvalues.flat[0] = 0  # a constant, which an intrinsic field leaves open
        negative = -eigenvalues.sum(where=eigenvalues < 0)
        if negative <= ROUND_OFF * eigenvalues.sum():
            return embedding, np.maximum(eigenvalues, 0, out=eigenvalues)
    raise Unsuitable("no padded or cut-off embedding of a workable size has nonnegative eigenvalues")
