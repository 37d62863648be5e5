"""--block and --over, as quadrature rules with their drift."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Averages, Points
from krigcli.engine.geometry.quadrature import ORDERS, block_averages
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.averages import Rules
from krigcli.errors import UsageError, counted
from krigcli.io.numbers import read_number
from krigcli.jobs.drift import Drift
from krigcli.jobs.run import Run
from krigcli.jobs.targets import Targets
from krigcli.log import Log


def block_sides(run: Run, targets: Targets) -> Array | None:
    texts, space, grid = run.options.block, targets.frame.space, targets.places.grid
    if not texts:
        return None
    if texts == ("cell",):
        if grid is None:
            raise UsageError(
                "--block cell needs a grid. With --at, give the block's size, as in --block 100,100."
            )
        sides = np.array(grid.step)
    else:
        numbers = [read_number(text, ".") for text in texts]
        if (
            len(texts) not in (1, space.dimension)
            or not all(n is not None and 0 <= n < 1e100 for n in numbers)
            or not any(numbers)
        ):
            raise UsageError(
                f"--block takes 'cell', one size, or a size for each of {', '.join(space.names)}; "
                "0 leaves an axis out."
            )
        sides = np.resize(np.array(numbers, dtype=float), space.dimension)
        if len(texts) == 1 and space.space_time:
            sides[-1] = 0
    if space.spherical and (sides[0] > 360 or sides[1] > 180):
        raise UsageError(
            "--block is in degrees here, and this one is larger than the globe. One degree is about 111 km."
        )
    run.log.note("Blocks", f"the mean over {' x '.join(f'{side:g}' for side in sides)} around each target")
    return sides


@dataclass(frozen=True)
class Areas:
    """Some blocks or polygons, each with a point inside it that has its covariates."""

    space: Space
    drift: Drift
    points: Points
    listed: Array | None
    sides: Array | None
    shapes: list[Any] | None

    @classmethod
    def of(
        cls, targets: Targets, numbers: Array, points: Points, drift: Drift, sides: Array | None
    ) -> "Areas":
        shapes = targets.places.shapes
        listed = None if targets.listed is None else targets.listed[numbers]
        return cls(targets.frame.space, drift, points, listed, sides, shapes and [shapes[i] for i in numbers])

    @property
    def rules(self) -> Rules:
        if self.sides is not None:
            return Rules(
                len(self.points),
                [order ** int(np.count_nonzero(self.sides)) for order in ORDERS],
                self._build,
            )
        from krigcli.jobs.polygons import NODE_COUNTS

        return Rules(len(self.points), NODE_COUNTS, self._build)

    def _build(self, rows: Array, level: int) -> Averages:
        if self.sides is not None:
            averages = block_averages(self.space, self.points[rows], self.sides, ORDERS[level])
        else:
            from krigcli.jobs.polygons import NODE_COUNTS, polygon_nodes

            assert self.shapes is not None
            nodes, weights = zip(
                *(polygon_nodes(self.shapes[i], NODE_COUNTS[level], self.space) for i in rows), strict=True
            )
            sizes = [len(part) for part in weights]
            points = Points(np.vstack(nodes), np.repeat(self.points.drift[rows], sizes, axis=0))
            averages = Averages(points, np.concatenate(weights), np.cumsum([0, *sizes]))
        if not any(covariate.raster for covariate in self.drift.covariates):
            return averages
        owner = np.repeat(np.arange(len(rows)), np.diff(averages.bounds))
        sampled, gap = self.drift.at(
            averages.nodes.coords, None if self.listed is None else self.listed[rows][owner]
        )
        # Where a raster has a hole, a node takes the mean of its area's other nodes.
        covered = averages.reduce((gap == 0).astype(float))[:, None]
        usual = np.where(
            covered > 0,
            averages.reduce(sampled.drift * (gap == 0)[:, None]) / covered.clip(1e-300),
            self.points.drift[rows],
        )
        return replace(
            averages, nodes=replace(sampled, drift=np.where(gap[:, None] == 0, sampled.drift, usual[owner]))
        )


def report_quadrature(changes: Array, tolerance: float, drift: Drift, log: Log) -> None:
    worst = float(changes.max(initial=0))
    text = f"the last refinement moved each mean and deviation by at most {worst:.2%} of the deviation"
    if any(covariate.raster for covariate in drift.covariates):
        text += "; a raster is averaged over the part of each area that it covers"
    log.note("Accuracy", text, quadrature_change=worst)
    if rough := int((changes > tolerance).sum()):
        log.warn(
            f"The quadrature of {counted(rough, 'area')} stopped at its node "
            f"limit, short of --accuracy {tolerance:g} "
            f"(last change {worst:.2g}). Split areas that are large beside the range or the data's spacing."
        )
