"""How well models predict at the distances that the targets lie from the data.

A likelihood is dominated by the shortest lags, so it says little about wide gaps. Here data are
predicted with everything around them withheld, out to radii drawn from the targets' distances.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from krigcli.engine.arrays import Array, chunks, subsample
from krigcli.engine.covariance.model import Model
from krigcli.engine.fitting.parameters import Scales
from krigcli.engine.geometry.neighbors import Neighborhood, build_tree, first_kept, typical_spacing
from krigcli.engine.geometry.ordering import coarse_to_fine
from krigcli.engine.kriging.batch import batch_size
from krigcli.engine.kriging.local import LocalSolver
from krigcli.engine.kriging.observations import Observations, Samples
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.parallel import Executor

TRIALS = 8000
PER_LEVEL = 16  # neighbours from each level of thinning, so that far data count too
LEVELS = 5


class GapTrials:
    def __init__(self, scales: Scales, targets: Array, executor: Executor) -> None:
        samples, self.executor = scales.samples, executor
        merged = Observations(Samples.at(samples.space, samples.points.coords, scales.residuals), 1.0)
        self.samples = Samples.at(samples.space, merged.points.coords, merged.values[:, 0])
        places = merged.average(scales.neutral_coords)
        stretch = np.ptp(places, axis=0) / np.ptp(samples.space.embed(merged.points.coords), axis=0).clip(
            1e-300
        )
        tree = build_tree(places)
        distances = tree.query((samples.space.embed(targets) - samples.origin) * stretch)[0]
        # Beyond a quarter of the region there would be nothing left to predict from.
        distances = np.minimum(distances, np.linalg.norm(np.ptp(places, axis=0)) / 4)
        self.wide = bool(np.mean(distances > 2 * typical_spacing(tree, 4)) > 0.05)
        self.withheld = subsample(len(places), TRIALS, seed=1)
        radii = np.random.default_rng(2).choice(distances, len(self.withheld))
        if self.wide:
            self.index = self._neighbors(places, np.maximum(radii * (1 - 1e-6), 1e-300))

    def _neighbors(self, places: Array, radii: Array) -> Array:
        order = coarse_to_fine(places)
        cuts = [len(order) // 4**level for level in range(LEVELS)] + [0]
        found = []
        for stop, start in pairwise(cuts):
            level = order[start:stop]
            count = min(len(level), 12 * PER_LEVEL)
            distance, index = build_tree(places[level]).query(
                places[self.withheld], list(range(1, count + 1))
            )
            found.append(first_kept(level[index.T], radii < distance.T, PER_LEVEL))
        return np.vstack(found)

    def squared_errors(self, model: Model) -> Array:
        solver = LocalSolver(Field(model, Mean(), self.samples), Neighborhood(len(self.index)))
        points, values = replace(self.samples.points[self.withheld], nugget=False), self.samples.values

        def work(rows: slice) -> Array:
            weights = solver.condition_on(points[rows], self.index[:, rows]).weights
            return np.asarray((weights * values[self.index[:, rows]]).sum(axis=0))

        predicted = np.concatenate(
            list(self.executor.map(work, chunks(len(points), batch_size(len(self.index)))))
        )
        return np.asarray((predicted - values[self.withheld]) ** 2)


def clearly_worse(errors: Array, best: Array) -> bool:
    """By more than two standard errors of the paired difference."""
    difference = errors - best
    return bool(difference.mean() > 2 * difference.std() / np.sqrt(len(difference)))
