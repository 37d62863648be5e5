"""Realisations: an unconditional draw, plus the kriging of its residuals at the data."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array, chunks, distinct_rows
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Solver
from krigcli.engine.kriging.trend import Mean, Trend
from krigcli.engine.parallel import SERIAL, Executor
from krigcli.engine.simulation.sampler import Anchors, Sampler, filtered_polynomials, normals

BATCH_ELEMENTS = 1 << 22


def generator_for(seed: int, realisation: int) -> np.random.Generator:
    """Each realisation has its own stream, so none depends on how many are drawn."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(realisation,)))


def prior_mean(kernel: Kernel, targets: Locations, mean: float) -> Array | float:
    """The mean with no data: a constant, unless a process relaxes to it from `start`."""
    if not any("start" in factor.term.values for factor in kernel.factors):
        return mean
    points = targets.points()
    return Trend(Mean(mean), Samples.at(kernel.space, points.coords, np.zeros(len(points))), kernel).offset(
        points
    )


@dataclass
class Realisations:
    """A task for an executor: the realisations with some numbers, one in each row."""

    kernel: Kernel
    sampler: Sampler
    targets: Locations
    seed: int
    solver: Solver | None = None  # None with no data
    mean: float = 0.0  # with no data
    continuous: bool = False  # leave out the nugget and noise at the targets
    executor: Executor = SERIAL

    def __post_init__(self) -> None:
        observed = 0 if self.solver is None else len(self.solver.field.data)
        self.width = int(np.clip(BATCH_ELEMENTS // (len(self.targets) + observed), 1, 256))
        # Targets at one place are one value of the field.
        self.place = None
        if self.targets.coords is not None:
            self.place = distinct_rows(self.kernel.space.embed(self.targets.coords))[1]
        if self.solver is None:
            self.anchors = None
            if self.kernel.degree >= 0:
                self.anchors = Anchors(filtered_polynomials(self.kernel, self.targets.points().coords))
        else:
            data = self.solver.field.data
            sites = np.concatenate(
                [data.site_at(self.targets.points(part)) for part in chunks(len(self.targets), 1 << 18)]
            )
            self.on_site = np.flatnonzero(sites >= 0)
            self.site = sites[self.on_site]

    def batches(self, count: int) -> list[slice]:
        return list(chunks(count, self.width))

    def __call__(self, numbers: slice) -> Array:
        generators = [generator_for(self.seed, k) for k in range(numbers.start, numbers.stop)]
        drawn = self.sampler.draw(generators, self.width)
        field, at_data = drawn[:, : len(self.targets)], drawn[:, len(self.targets) :]
        if self.solver is None:
            if self.anchors is not None:
                field = self.anchors.pin(field.T).T
            field += prior_mean(self.kernel, self.targets, self.mean)
            self._add_white(field, generators, self.kernel.nugget, self.place)
            self._add_white(field, generators, self.kernel.noise, None)
        else:
            self._condition(self.solver, field, at_data, generators)
        return np.ascontiguousarray(field[: len(generators)])

    def _add_white(
        self, field: Array, generators: list[np.random.Generator], variance: float, place: Array | None
    ) -> None:
        if variance and not self.continuous:
            for row, generator in zip(field, generators, strict=False):
                shocks = generator.normal(0, np.sqrt(variance), len(row))
                row += shocks if place is None else shocks[place]

    def _condition(
        self, solver: Solver, field: Array, at_data: Array, generators: list[np.random.Generator]
    ) -> None:
        data = solver.field.data
        first_row = np.searchsorted(data.site, self.site)
        field[:, self.on_site] = at_data[:, first_row]
        errors = normals(generators, self.width, len(data)) * np.sqrt(data.white)
        self._add_white(field, generators, self.kernel.nugget, self.place)
        if len(self.on_site) and self.kernel.nugget and not self.continuous:
            field[:, self.on_site] = (
                at_data[:, first_row] + self._site_nuggets(solver, errors, generators)[:, self.site]
            )
        residuals = solver.with_values(data.values - (at_data + errors).T)

        def correct(rows: slice) -> None:
            points = self.targets.points(rows, nugget=not self.continuous)
            field[: len(generators), rows] += residuals.predict(points, variance=False).mean.T[
                : len(generators)
            ]

        list(self.executor.map(correct, chunks(len(self.targets), solver.tile_size)))

    def _site_nuggets(self, solver: Solver, errors: Array, generators: list[np.random.Generator]) -> Array:
        """Each site's share of nugget, given the errors drawn for the observations there."""
        data = solver.field.data
        variance = self.kernel.nugget / data.site_size
        slope = variance[data.site] / data.white
        starts = np.searchsorted(data.site, np.arange(len(variance)))
        left = 1 - np.add.reduceat(slope, starts)
        deviation = np.sqrt(variance * np.where(left > 1e-12, left, 0))
        return np.asarray(
            np.add.reduceat(errors * slope, starts, axis=1)
            + normals(generators, self.width, len(variance)) * deviation
        )
