"""The columns that `krige` writes, as a pure function of a tile."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.averages import TOLERANCE, predict_averages
from krigcli.engine.kriging.solver import Solver
from krigcli.engine.transforms import Transform
from krigcli.jobs.areas import Areas
from krigcli.jobs.options import Options


def probability_names(options: Options) -> list[str]:
    quantiles = [f"q{p:.15g}" for p in dict.fromkeys(options.quantile)]
    return quantiles + [f"p_above_{t:.15g}" for t in dict.fromkeys(options.exceed)]


def column_names(options: Options, space: Space) -> list[str]:
    spread = ["", "_variance"][: 1 if options.no_variance else 2]
    names = ["prediction", "variance"][: len(spread)] + probability_names(options)
    if options.gradient:
        names += [f"d_{name}{suffix}" for name in space.names for suffix in spread]
        names += ["slope", "aspect"] * (len(space.spatial_axes) == 2)
    return names + ["area", "total", "total_variance"][: len(spread) + 1] * bool(options.over)


@dataclass
class Tile:
    rows: slice
    gap: Array  # for every place in `rows`
    points: Points  # those with no gap
    derivatives: list[Points]
    areas: Areas | None = None


@dataclass
class Kriged:
    rows: slice
    gap: Array
    columns: Array  # (names, groups, places)
    changes: Array  # of each area's quadrature


@dataclass(frozen=True)
class KrigeTile:
    solver: Solver
    backs: list[Transform]  # one for each column of values in the solver
    options: Options

    def __call__(self, tile: Tile) -> Kriged:
        names = column_names(self.options, self.solver.field.space)
        result = Kriged(
            tile.rows,
            tile.gap.copy(),
            np.full((len(names), len(self.backs), len(tile.gap)), np.nan),
            np.empty(0),
        )
        if len(tile.points):
            with np.errstate(all="ignore"):
                columns = self._columns(tile, result)
            result.columns[:, :, tile.gap == 0] = np.array(
                [np.broadcast_to(c, columns[0].shape) for c in columns]
            )
        return result

    def _columns(self, tile: Tile, result: Kriged) -> list[Array]:
        o, backs = self.options, self.backs
        if tile.areas is None:
            prediction = self.solver.predict(tile.points, not o.no_variance or not backs[0].linear)
        else:
            refined = predict_averages(self.solver, tile.areas.rules, backs[0], o.accuracy or TOLERANCE)
            prediction, result.changes, backs = refined.prediction, refined.change, [Transform()]
        result.gap[tile.gap == 0] = prediction.gap
        groups, variance = list(zip(backs, prediction.mean.T, strict=True)), prediction.variance
        moments = np.array([back.moments(mean, variance) for back, mean in groups]).swapaxes(0, 1)
        columns = list(moments[: 1 if o.no_variance else 2])
        columns += [
            np.array([back.quantile(mean, variance, p) for back, mean in groups])
            for p in dict.fromkeys(o.quantile)
        ]
        columns += [
            np.array([back.exceedance(mean, variance, t) for back, mean in groups])
            for t in dict.fromkeys(o.exceed)
        ]
        slopes = [self.solver.predict(points, not o.no_variance) for points in tile.derivatives]
        for slope in slopes:
            columns += [slope.mean.T] + [slope.variance] * (not o.no_variance)
        if slopes and len(self.solver.field.space.spatial_axes) == 2:
            east, north = slopes[0].mean.T, slopes[1].mean.T
            steepness = np.hypot(east, north)
            columns += [
                steepness,
                np.where(steepness > 0, np.degrees(np.arctan2(-east, -north)) % 360, np.nan),
            ]
        if tile.areas is not None and tile.areas.shapes is not None:
            from krigcli.jobs.polygons import area_of

            area = np.array([area_of(shape, tile.areas.space) for shape in tile.areas.shapes])
            columns += [area, area * moments[0]] + [area**2 * moments[1]] * (not o.no_variance)
        return columns
