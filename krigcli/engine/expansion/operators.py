"""Products with a covariance matrix, without forming it unless it is small. Vectors are rows."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.parallel import Executor
from krigcli.engine.simulation.embedding import Embedding, minimal_shape, spectrum

HELD_ELEMENTS = 40_000_000


class Operator(NamedTuple):
    product: Callable[[Array], Array]
    costly: bool  # each product evaluates the kernel afresh, so few wide ones are best


def covariance_operator(kernel: Kernel, locations: Locations, executor: Executor) -> Operator:
    grid = locations.grid
    if grid is not None and kernel.stationary and not kernel.space.spherical:
        return Operator(_toeplitz(kernel, locations, grid, executor), False)
    zonal = grid is not None and kernel.stationary and kernel.space.spherical
    if grid is not None and zonal and grid.count**2 // grid.size[0] <= 4 * HELD_ELEMENTS:
        return Operator(_zonal(kernel, locations, grid), False)
    features = kernel.features(locations.points())
    if len(locations) ** 2 <= HELD_ELEMENTS:
        matrix = kernel.matrix(features, features)
        return Operator(lambda rows: rows @ matrix, False)
    return Operator(lambda rows: cross_product(kernel, rows, features, features, executor), True)


def cross_product(kernel: Kernel, rows: Array, sources: Array, targets: Array, executor: Executor) -> Array:
    parts = chunks(targets.shape[1], max(16, 2_000_000 // sources.shape[1]))
    return np.hstack(
        list(executor.map(lambda part: rows @ kernel.matrix(targets[:, part], sources).T, parts))
    )


def _on_grid(rows: Array, locations: Locations, grid: Grid) -> Array:
    if locations.cells is None:
        return rows
    whole = np.zeros((*rows.shape[:-1], grid.count))
    whole[..., locations.cells] = rows
    return whole


def _toeplitz(
    kernel: Kernel, locations: Locations, grid: Grid, executor: Executor
) -> Callable[[Array], Array]:
    shape = minimal_shape(grid)
    eigenvalues = spectrum(kernel, grid, Embedding(shape))
    others, inside = tuple(range(1, len(shape))), tuple(map(slice, grid.shape[:-1]))

    def convolve(rows: Array) -> Array:
        # Axis by axis, so that the padding's zeros are not transformed.
        waves = fft.rfft(_on_grid(rows, locations, grid).reshape(-1, *grid.shape), shape[-1])
        waves = fft.fftn(waves, shape[:-1], others, overwrite_x=True)
        waves *= eigenvalues
        waves = fft.ifftn(waves, axes=others, overwrite_x=True)[:, *inside]
        return locations.pick(fft.irfft(waves, shape[-1])[..., : grid.shape[-1]].reshape(len(rows), -1))

    return lambda rows: np.vstack(
        list(executor.map(convolve, (rows[p] for p in chunks(len(rows), 65536 // grid.count))))
    )


def _zonal(kernel: Kernel, locations: Locations, grid: Grid) -> Callable[[Array], Array]:
    """On the sphere the covariance is stationary along longitude: one small matrix for each wave."""
    columns, period = grid.size[0], minimal_shape(grid)[-1]
    west = grid.centres(np.arange(0, grid.count, columns))
    shifted = np.repeat(west, period, axis=0)
    shifted[:, 0] += np.tile(fft.fftfreq(period, 1 / period) * grid.step[0], len(west))
    along = kernel.features(Points.at(shifted))
    blocks = np.empty((period // 2 + 1, len(west), len(west)))
    for i, point in enumerate(kernel.features(Points.at(west)).T):
        blocks[:, i] = fft.rfft(kernel.between(along, point[:, None]).reshape(len(west), period)).real.T

    def product(rows: Array) -> Array:
        waves = fft.rfft(_on_grid(rows, locations, grid).reshape(len(rows), len(west), columns), period)
        mixed = (blocks @ np.ascontiguousarray(waves.T).view(float)).view(complex)
        return locations.pick(fft.irfft(mixed.T, period)[..., :columns].reshape(len(rows), -1))

    return product


class Explained:
    """What the data remove from the covariance at some locations, as a product L R'."""

    def __init__(self, solver: ExactSolver, locations: Locations) -> None:
        self.solver, self.locations = solver, locations
        self.tiles = list(chunks(len(locations), solver.block))
        self.costly = len(locations) * len(solver.field.data) > 2 * HELD_ELEMENTS
        self._held = [] if self.costly else [self._make(tile) for tile in self.tiles]

    def _make(self, tile: slice) -> tuple[Array, Array, Array]:
        cross, basis, _ = self.solver.cross(self.locations.points(tile, nugget=False))
        return self.solver.system.error_terms(cross, basis)

    def _terms(self, number: int) -> tuple[Array, Array, Array]:
        return self._make(self.tiles[number]) if self.costly else self._held[number]

    def gather(self, rows: Array, executor: Executor) -> list[Array]:
        """The rows times R."""
        parts = executor.map(
            lambda i: [rows[:, self.tiles[i]] @ t for t in self._terms(i)], range(len(self.tiles))
        )
        totals = next(parts)
        for part in parts:
            totals = [total + term for total, term in zip(totals, part, strict=True)]
        return [totals[0], totals[2], totals[1]]

    def spread(self, gathered: list[Array], executor: Executor) -> Array:
        """What `gather` gave, times L'."""

        def work(number: int) -> Array:
            return np.asarray(sum(g @ t.T for g, t in zip(gathered, self._terms(number), strict=True)))

        return np.hstack(list(executor.map(work, range(len(self.tiles)))))
