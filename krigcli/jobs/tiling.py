"""Kriging the targets tile by tile, into stored layers."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.kriging import farfield
from krigcli.engine.kriging.averages import TOLERANCE
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.kriging.solver import Gap, Solver
from krigcli.errors import DataError
from krigcli.io.layers import Layers
from krigcli.jobs.areas import Areas, report_quadrature
from krigcli.jobs.modelling import Modelled, build_solver, solver_method
from krigcli.jobs.predicting import KrigeTile, Tile
from krigcli.jobs.run import Run
from krigcli.jobs.study import Study
from krigcli.jobs.targets import Targets, report_gaps
from krigcli.log import Log


@dataclass
class Member:
    """One group of --by, or all of the data."""

    number: int
    label: str
    study: Study
    modelled: Modelled


def _tiles(run: Run, study: Study, targets: Targets, sides: Array | None, size: int) -> Iterator[Tile]:
    space = study.frame.space
    for rows in chunks(len(targets.places), size):
        points, gap = targets.points(rows, study.drift)
        axes = range(space.dimension if run.options.gradient else 0)
        tile = Tile(rows, gap, points, [study.drift.derivative(space, points.coords, axis) for axis in axes])
        if sides is not None or run.options.over:
            tile.areas = Areas.of(targets, rows.start + np.flatnonzero(gap == 0), points, study.drift, sides)
        yield tile


def predict(
    run: Run, members: list[Member], targets: Targets, sides: Array | None, layers: Layers, log: Log
) -> Solver:
    """Members share their stations and their model, and so one factorisation."""
    o, study, modelled = run.options, members[0].study, members[0].modelled
    space, places = study.frame.space, targets.places
    Kernel(modelled.model, space).require_derivatives(
        range(space.dimension) if o.gradient else list(study.derivatives)
    )
    count = len(places) if places.mask is None else int(places.mask.sum())
    solver = build_solver(run, modelled, solver_method(run, modelled.samples.site_count, count), log)
    if isinstance(solver, ExactSolver) and places.grid is not None and sides is None and not o.no_variance:
        solver.expect(count)
        if solver.far_field is not None:
            log.note(
                "",
                "terms from distant data are interpolated over small boxes, "
                f"each checked to {farfield.TOLERANCE:g}",
            )
    if len(members) > 1:
        columns = [solver.field.data.average(member.modelled.samples.values[:, None]) for member in members]
        solver = solver.with_values(np.hstack(columns))
    size = 4 if o.over else 1024 if sides is not None else solver.tile_size
    if places.grid is not None and size > places.grid.size[0]:
        size -= size % places.grid.size[0]
    work = KrigeTile(solver, [member.modelled.back for member in members], o)
    results = run.workers.map(work, _tiles(run, study, targets, sides, size))
    gaps, changes = np.zeros(len(Gap), int), []
    for kriged in log.track("Kriging", results, -(-len(places) // size)):
        gaps += np.bincount(kriged.gap, minlength=len(Gap))
        changes.append(kriged.changes)
        if np.isinf(kriged.columns).any():
            raise DataError(
                "Some predictions overflow on the way back from the transform. "
                "Check the model's sill, and the trend far from the data."
            )
        for variable, by_group in zip(layers.variables, kriged.columns, strict=True):
            for member, values in zip(members, by_group, strict=True):
                layers.store.write(layers.numbers(variable)[member.number], kriged.rows.start, values)
    report_gaps(gaps, log)
    if sides is not None or o.over:
        report_quadrature(np.concatenate(changes), o.accuracy or TOLERANCE, study.drift, log)
    return solver
