"""Cross-validation. Predictions are of the field's continuous part, one for each sample."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from krigcli.engine.arrays import Array, chunks, distinct_rows, groups_of
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Gap, Prediction, Solver
from krigcli.engine.kriging.sparse import SparseSolver
from krigcli.engine.parallel import Executor


def deal(labels: Array, folds: int, seed: int) -> Array:
    """Share the labels out among folds at random, as evenly as they go."""
    return np.asarray((np.random.default_rng(seed).permutation(labels.max() + 1) % folds)[labels])


def spatial_blocks(samples: Samples, side: float) -> Array:
    """Each sample's square block; km on the sphere. Time does not split a block."""
    space = samples.space
    coords = space.unwrap(samples.points.coords)
    coords = (coords - coords.min(axis=0)) * space.unit_lengths(coords)
    return distinct_rows(np.floor(coords[:, list(space.spatial_axes) or [0]] / side))[1]


def closed_form(solver: ExactSolver, folds: Array) -> Prediction:
    """All folds from one factorisation: a fold's errors are P_ff^-1 (P y)_f."""
    data = solver.field.data
    fold_of_row = np.empty(len(data), dtype=np.intp)
    fold_of_row[data.row] = folds
    projection = solver.system.projection()
    negligible = 1e-10 / solver.system.c
    result = Prediction.empty(len(data))
    for rows in groups_of(fold_of_row):
        eigenvalues, vectors = np.linalg.eigh(projection[np.ix_(rows, rows)])
        # A null direction is a trend term that only this fold could determine.
        kept = eigenvalues > negligible
        lost = np.abs(vectors[:, ~kept]).sum(axis=1) > 1e-6
        covariance = (vectors[:, kept] / eigenvalues[kept]) @ vectors[:, kept].T
        result.mean[rows] = data.values[rows] - covariance @ solver.dual[rows]
        result.variance[rows] = np.maximum(np.diag(covariance) - data.white[rows], 0)
        result.mean[rows[lost]] = result.variance[rows[lost]] = np.nan
        result.gap[rows[lost]] = Gap.TREND
    return Prediction(result.mean[data.row], result.variance[data.row], result.gap[data.row])


def predict_samples(
    solver: Solver, samples: Samples, executor: Executor, own_site: bool = True
) -> Prediction:
    points, result = replace(samples.points, nugget=False), Prediction.empty(len(samples))

    def work(rows: slice) -> None:
        if own_site:
            part = solver.predict(points[rows])
        else:
            assert isinstance(solver, SparseSolver)
            part = solver.predict(points[rows], without=samples.site[rows])
        result.put(rows, part)

    list(executor.map(work, chunks(len(samples), solver.tile_size)))
    return result


def fold_by_fold(
    build: Callable[[Samples], Solver], samples: Samples, folds: Array, executor: Executor
) -> Prediction:
    result = Prediction.empty(len(samples))
    for fold, rows in enumerate(groups_of(folds)):
        part = predict_samples(build(samples[folds != fold]), samples[rows], executor)
        result.put(rows, part)
    return result
