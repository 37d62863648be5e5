"""Means over blocks and polygons, by quadrature that is refined until the answer settles."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import csr_array

from krigcli.engine.arrays import Array, chunks, groups_of
from krigcli.engine.geometry.functionals import Averages, Points
from krigcli.engine.kriging.solver import Prediction, Solver
from krigcli.engine.memory import require_memory
from krigcli.engine.transforms import Transform

TOLERANCE = 0.005
MOST_JOINT_NODES = 2500  # a nonlinear transform needs the nodes' full covariance


@dataclass(frozen=True)
class Rules:
    """Quadrature rules of rising order for a set of areas."""

    count: int
    sizes: list[int]  # about how many nodes an area has at each level
    build: Callable[[Array, int], Averages]  # for some of the areas, at a level


@dataclass
class Refined:
    prediction: Prediction
    change: Array  # in the last refinement, over the standard deviation
    level: Array


def refine(
    rules: Rules, evaluate: Callable[[Averages], Prediction], most_nodes: int, tolerance: float = TOLERANCE
) -> Refined:
    """Refine each area until its mean and standard deviation move less than the tolerance."""
    rows, result = np.arange(rules.count), None
    for level, size in enumerate(rules.sizes):
        if not len(rows) or (level > 1 and size > most_nodes):
            break
        parts = [evaluate(rules.build(rows[part], level)) for part in chunks(len(rows), 16384 // size)]
        new = Prediction(*(np.concatenate([getattr(p, name) for p in parts]) for name in vars(parts[0])))
        if result is None:
            result = Refined(new, np.full(len(rows), np.inf), np.zeros(len(rows), int))
            continue
        old, deviation = result.prediction, np.sqrt(new.variance)
        moved = np.maximum(
            np.abs(new.mean - old.mean[rows]).max(axis=1), np.abs(deviation - np.sqrt(old.variance[rows]))
        )
        floor = 1e-8 * np.abs(new.mean).max(axis=1) + 1e-300
        result.change[rows] = np.nan_to_num(moved / np.maximum(deviation, floor))
        result.level[rows] = level
        old.put(rows, new)
        rows = rows[result.change[rows] > tolerance]
    assert result is not None
    return result


def common_nodes(rules: Rules, levels: Array) -> tuple[Points, csr_array]:
    """The nodes of all areas, each at its own level, and the matrix that averages them."""
    total = int(np.array(rules.sizes)[levels].sum())
    require_memory(200 * total, f"Averaging over {total:,} nodes", "Use fewer areas, or a larger --accuracy.")
    members = groups_of(levels)
    parts = [rules.build(rows, int(levels[rows[0]])) for rows in members]
    owner = np.concatenate(
        [np.repeat(rows, np.diff(part.bounds)) for rows, part in zip(members, parts, strict=True)]
    )
    nodes = Points(
        np.vstack([part.nodes.coords for part in parts]), np.vstack([part.nodes.drift for part in parts])
    )
    return nodes, csr_array(
        (np.concatenate([part.weights for part in parts]), (owner, np.arange(len(owner))))
    )


def predict_averages(solver: Solver, rules: Rules, transform: Transform, tolerance: float) -> Refined:
    if transform.linear:
        return refine(rules, solver.predict, solver.most_nodes, tolerance)
    most = min(solver.most_nodes, MOST_JOINT_NODES)
    return refine(rules, lambda areas: _back_transformed(solver, areas, transform), most, tolerance)


def _back_transformed(solver: Solver, areas: Averages, transform: Transform) -> Prediction:
    """The mean of the back-transformed field. The nugget raises each node's mean, then averages out."""
    nodes, nugget = replace(areas.nodes, nugget=False), solver.field.kernel.nugget
    at_nodes = solver.predict(nodes)
    mean = areas.reduce(transform.moments(at_nodes.mean[:, 0], at_nodes.variance + nugget)[0])
    variance = np.empty(len(areas))
    for rows in areas.batches(128):
        first = areas.bounds[rows.start]
        joint = solver.covariance(nodes[first : areas.bounds[rows.stop]])
        for i in range(rows.start, rows.stop):
            run = slice(areas.bounds[i], areas.bounds[i + 1])
            own = slice(run.start - first, run.stop - first)
            covariance = transform.covariance(at_nodes.mean[run, 0], joint[own, own], nugget)
            variance[i] = areas.weights[run] @ covariance @ areas.weights[run]
    gap = np.maximum.reduceat(at_nodes.gap, areas.bounds[:-1])
    return Prediction(mean[:, None], np.maximum(variance, 0), gap)
