"""The Karhunen-Loève expansion of a job's model or posterior, for `kl` and `simulate`."""

import numpy as np

from krigcli.engine.arrays import Array, distinct_rows
from krigcli.engine.expansion.karhunen_loeve import Expander, Expansion
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.geometry.quadrature import cell_measures, point_measures
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.kriging.solver import Gap
from krigcli.engine.memory import require_memory
from krigcli.errors import DataError, counted
from krigcli.jobs.modelling import build_solver
from krigcli.jobs.run import Run
from krigcli.jobs.scene import Scene, Setting
from krigcli.jobs.targets import report_gaps

DEFAULT_MODES = 20


def regions(run: Run, setting: Setting) -> tuple[Locations, Array, Locations, Array]:
    """The domain and its quadrature weights, then the targets and their gaps."""
    space = setting.domain.frame.space
    domain, gap = setting.domain.locations(setting.drift)
    coords = domain.points().coords
    if domain.grid is not None:
        weights = cell_measures(space, coords, np.array(domain.grid.step))
    else:
        first, number = distinct_rows(space.embed(coords))
        if len(first) < 2:
            raise DataError(
                "Too few points: one place is no region to expand over. Add --bounds, or more --at points."
            )
        measures, method = point_measures(space, coords[first])
        weights = (measures / np.bincount(number))[number]
        run.log.note("Weights", f"the points stand for {method}")
    run.log.facts["measure"] = float(weights.sum())
    targets = domain
    if setting.targets is not setting.domain:
        targets, gap = setting.targets.locations(setting.drift)
    report_gaps(np.bincount(gap, minlength=len(Gap)), run.log)
    return domain, weights, targets, gap


def expand(run: Run, setting: Setting, scene: Scene, modes: int | None) -> tuple[Expansion, Array]:
    """The expansion at the targets that have no gap, and the gaps."""
    o, solver = run.options, None
    domain, weights, targets, gap = regions(run, setting)
    if scene.modelled is not None:
        count = scene.modelled.samples.site_count
        require_memory(25 * count**2, f"The exact posterior of {count:,} locations", "Thin the data.")
        built = build_solver(run, scene.modelled, "exact", run.log)
        if not isinstance(built, ExactSolver):
            raise DataError(
                "The model has no variance, so the posterior has no modes. Give a --model with a sill."
            )
        solver = built
    if modes is None and o.energy is None:
        run.log.note("Stop", f"at {DEFAULT_MODES} modes; --modes or --energy overrides")
    with run.log.working("Expanding"):
        expander = Expander(scene.kernel, domain, weights, solver, scene.mean, run.threads)
        expansion = expander.expand(modes or (None if o.energy else DEFAULT_MODES), o.energy)
        if targets is not domain:
            run.log.note("Modes", "are extended from the grid to the points (Nyström)")
            expansion = expander.extend(expansion, targets)
    report_expansion(run, expansion, modes)
    white = scene.kernel.nugget + scene.kernel.noise * (solver is None)
    run.log.facts["nugget"] = white
    if white:
        run.log.note(
            "Nugget", f"{white:.4g} at each point has no modes, and is in neither the energy nor the fields"
        )
    return expansion, gap


def report_expansion(run: Run, expansion: Expansion, asked: int | None) -> None:
    count, energy = len(expansion.eigenvalues), float(expansion.energy[-1])
    error = max(expansion.trace - float(expansion.eigenvalues.sum()), 0.0)
    run.log.note(
        "Modes",
        (
            f"{count:,} hold {energy:.2%} of the energy {expansion.trace:.6g}; "
            f"integrated squared error {error:.6g}"
        ),
        modes=count,
        energy=energy,
        trace=expansion.trace,
        integrated_squared_error=error,
        eigenvalues=expansion.eigenvalues,
    )
    run.log.note("Left out", f"a variance of at most {expansion.left_out.max():.4g} at a target")
    if asked is not None and count < asked:
        run.log.warn(f"There are only {counted(count, 'mode')} above round-off here, not {asked:,}.")


def spread(values: Array, gap: Array) -> Array:
    """Values for the targets that have no gap, as a layer over all of them."""
    if len(values) == len(gap):
        return values
    layer = np.full(len(gap), np.nan)
    layer[gap == 0] = values
    return layer
