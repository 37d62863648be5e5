"""Simulation on a grid by circulant embedding. Data off the grid are drawn where they lie."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from krigcli.engine.arrays import Array, distinct_rows, subsample
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.geometry.ordering import coarse_to_fine
from krigcli.engine.parallel import Executor
from krigcli.engine.simulation.embedding import nonnegative_embedding
from krigcli.engine.simulation.sampler import Sampler, Unsuitable, normals
from krigcli.engine.simulation.sequential import Chain

STENCIL = {1: 12, 2: 4, 3: 2, 4: 1}  # cells on each side of a datum that it may be drawn from


class CirculantSampler(Sampler):
    name = "circulant"

    def __init__(self, kernel: Kernel, targets: Locations, data: Array, executor: Executor) -> None:
        grid = targets.grid
        if grid is None:
            raise Unsuitable("the targets are not the centres of a grid")
        if kernel.space.spherical:
            raise Unsuitable("a longitude/latitude grid is not evenly spaced in km")
        if not kernel.has_variogram:
            raise Unsuitable("the model's covariance does not depend on the lag alone")
        self.targets, self.observed = targets, len(data)
        self.grid = grid.covering(data, STENCIL[grid.dimension]) if len(data) else grid
        if self.grid.count > max(2**20, 8 * grid.count):
            raise Unsuitable("the data reach too far beyond the grid")
        corner = np.rint(self.grid.position(grid.centres(np.array([0])))[0]).astype(int)
        self.window = tuple(slice(start, start + n) for start, n in zip(corner, grid.size, strict=True))[::-1]
        self.embedding, eigenvalues = nonnegative_embedding(kernel, self.grid)
        self.amplitudes = np.sqrt(eigenvalues, out=eigenvalues)
        size = " x ".join(map(str, self.embedding.shape[::-1]))
        self.description = f"exact on the grid, {self.embedding.kind} to {size} cells"
        if len(data):
            self._attach(kernel, data, executor)
            self.description += "; each datum is drawn at its own place from the cells around it"

    def _attach(self, kernel: Kernel, data: Array, executor: Executor) -> None:
        self.nodes = _cells_around(self.grid, data)
        first, number = distinct_rows(data)
        order = coarse_to_fine(kernel.search_coords(data[first]))
        self.position = np.argsort(order)[number]
        coords = np.vstack([self.grid.centres(self.nodes), data[first[order]]])
        # Counted in cells, the nearest nodes surround a datum whatever the anisotropy.
        self.chain = chain = Chain(kernel, coords, self.grid.position(coords), len(self.nodes), executor)
        probes = chain.features[:, subsample(len(self.nodes), 64)]
        wanted = kernel.matrix(chain.features, probes)
        implied = chain.solve(-(chain.on_given @ wanted[: chain.given]))
        misfit = implied - wanted[chain.given :]
        self.error = float(np.abs(misfit).max() / max(np.abs(wanted).max(), 1e-300))

    def _field(self, generator: np.random.Generator) -> Array:
        shape = self.embedding.shape
        waves = fft.rfft(generator.standard_normal(shape))
        others = tuple(range(len(shape) - 1))
        waves = fft.fftn(waves, axes=others, overwrite_x=True)
        waves *= self.amplitudes
        # Only the rows inside the grid need the last transform.
        waves = fft.ifftn(waves, axes=others, overwrite_x=True)[tuple(map(slice, self.grid.shape[:-1]))]
        return np.asarray(fft.irfft(waves, shape[-1])[..., : self.grid.shape[-1]])

    def draw(self, generators: Sequence[np.random.Generator], width: int) -> Array:
        count = len(self.targets)
        drawn = np.zeros((width, count + self.observed))
        at_nodes = np.zeros((width, len(self.nodes) if self.observed else 0))
        for row, generator in enumerate(generators):
            field = self._field(generator)
            drawn[row, :count] = self.targets.pick(field[self.window].ravel())
            if self.observed:
                at_nodes[row] = field.ravel()[self.nodes]
        if self.observed:
            shocks = normals(generators, width, len(self.chain.deviation))
            drawn[:, count:] = self.chain.draw(shocks, at_nodes)[:, self.position]
        return drawn


def _cells_around(grid: Grid, data: Array) -> Array:
    reach = STENCIL[grid.dimension]
    below = np.unique(np.floor(grid.position(data)).astype(np.intp), axis=0)
    near = np.zeros(grid.shape, dtype=bool)
    for offset in itertools.product(range(1 - reach, reach + 1), repeat=grid.dimension):
        near[tuple(np.clip(below + offset, 0, np.array(grid.size) - 1).T[::-1])] = True
    return np.flatnonzero(near)
