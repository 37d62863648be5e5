"""The `simulate` command."""

import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.sparse import csr_array

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.expansion.coefficients import draw_coefficients
from krigcli.engine.geometry.functionals import Averages
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.kriging.averages import common_nodes, refine
from krigcli.engine.kriging.solver import Gap, Prediction, Solver, smooth_variance
from krigcli.engine.parallel import SERIAL
from krigcli.engine.simulation.choice import make_sampler
from krigcli.engine.simulation.realisations import Realisations
from krigcli.engine.transforms import Transform
from krigcli.errors import DataError, UsageError, counted
from krigcli.io.layers import Layers, Series, Variable
from krigcli.jobs import figures
from krigcli.jobs.areas import Areas, block_sides, report_quadrature
from krigcli.jobs.coefficients import coefficient_columns, read_numbers
from krigcli.jobs.expanding import expand, spread
from krigcli.jobs.modelling import build_solver, solver_method
from krigcli.jobs.outputs import check_formats, write_layers, write_table
from krigcli.jobs.predicting import probability_names
from krigcli.jobs.run import MAPS, Run
from krigcli.jobs.scene import Scene, Setting, read_setting, set_scene
from krigcli.jobs.targets import check_target_options, report_gaps

AREA_TOLERANCE = 0.02  # every node is simulated, so this is looser than in kriging
MOST_AREA_NODES = 1024
NOTABLE_ERROR = 0.05


def run_job(run: Run) -> None:
    o = run.options
    _check_options(run)
    run.reserve("outputs", MAPS)
    run.reserve("summary_output", MAPS)
    run.reserve("coefficients_output", (".csv",))
    like = check_target_options(run, at_with_grid=o.method == "kl")
    run.connect()
    setting = read_setting(run, like)
    given = None
    if o.coefficients:
        table = run.table(o.coefficients)
        given = read_numbers(table, coefficient_columns(table, consecutive=True))
        if o.modes not in (None, given.shape[1]):
            raise UsageError(
                f"--modes {o.modes} conflicts with the {given.shape[1]} xi columns of {table.name}. "
                "Leave it out."
            )
    count, places = (o.count or 1) if given is None else len(given), setting.targets.places
    check_formats(run, run.outputs, places, count, count)
    check_formats(run, [o.summary_output], places)
    variables = [Variable("sim", Series.counting("realization", count))]
    variables += [Variable(name) for name in ("mean", "variance", *probability_names(o))] * bool(
        o.summary_output
    )
    layers = run.new_layers(places, variables + [Variable("area")] * bool(o.over), value=setting.value)
    scene = set_scene(run, setting)
    layers.metadata["model"] = scene.kernel.model.text()
    seed = secrets.randbelow(2**31) if o.seed is None else o.seed
    if given is None:
        layers.metadata["seed"] = str(seed)
        run.log.note(
            "Seed", f"{seed}" + f" (drawn; --seed {seed} repeats this run)" * (o.seed is None), seed=seed
        )
    fields = (
        _expanded(run, setting, scene, given, count, seed)
        if o.method == "kl"
        else _sampled(run, setting, scene, count, seed)
    )
    for layer, values in enumerate(run.log.track("Simulating", fields, count)):
        if np.isinf(values).any():
            raise DataError(
                "A realisation overflows on the way back from the transform. "
                "Check the model's sill and the mean."
            )
        layers.store.write(layer, 0, values)
    if places.shapes is not None:
        from krigcli.jobs.polygons import area_of

        layers.store.write(
            layers.first["area"], 0, np.array([area_of(shape, places.space) for shape in places.shapes])
        )
    write_layers(
        run, run.outputs, layers.only("sim", "area"), partial(figures.draw_realisations, run, layers, setting)
    )
    if o.summary_output:
        _summarise(run, layers, count)
        summary = layers.only(*(variable.name for variable in layers.variables[1:]))
        write_layers(run, [o.summary_output], summary, partial(figures.draw_summary, run, summary, setting))


def _check_options(run: Run) -> None:
    o = run.options
    o.needs("quantile exceed", "summary_output")
    o.exclusive("modes", "energy")
    o.exclusive("coefficients", "count", "seed", "sampling", "energy", why="the file fixes the realisations")
    if o.method == "kl":
        o.refuse("block over scheduler solver", "does not apply to --method kl. Use another method")
    else:
        o.refuse("modes energy coefficients coefficients_output sampling", "needs --method kl")


def _expanded(
    run: Run, setting: Setting, scene: Scene, given: Array | None, count: int, seed: int
) -> Iterator[Array]:
    o = run.options
    expansion, gap = expand(run, setting, scene, o.modes if given is None else given.shape[1])
    modes = len(expansion.eigenvalues)
    xi = draw_coefficients(count, modes, seed, o.sampling or "random") if given is None else given[:, :modes]
    source = "given" if given is not None else o.sampling or "random"
    run.log.note(
        "Method",
        f"kl: {counted(count, 'realisation')} of the truncated expansion, from {source} coefficients",
        method="kl",
        count=count,
    )
    write_table(run, [o.coefficients_output], {f"xi_{k + 1}": column for k, column in enumerate(xi.T)})
    return (spread(scene.back.inverse(expansion.fields(row)), gap) for row in xi)


@dataclass(frozen=True)
class Finish:
    """A task for an executor: realisations in the data's units, averaged if there are areas."""

    realisations: Realisations
    back: Transform
    averaging: csr_array | None

    def __call__(self, numbers: slice) -> list[Array]:
        with np.errstate(over="ignore"):
            if self.averaging is None:
                return [self.back.inverse(row) for row in self.realisations(numbers)]
            return [
                self.averaging @ self.back.smoothed(row, self.realisations.kernel.nugget)
                for row in self.realisations(numbers)
            ]


def _sampled(run: Run, setting: Setting, scene: Scene, count: int, seed: int) -> Iterator[Array]:
    o, kernel, solver = run.options, scene.kernel, None
    locations, gap = setting.targets.locations(setting.drift)
    report_gaps(np.bincount(gap, minlength=len(Gap)), run.log)
    if scene.modelled is not None:
        # Without variances the exact solver's cost is little more than its factorisation.
        method = solver_method(run, scene.modelled.samples.site_count, len(locations) // 20)
        solver = build_solver(run, scene.modelled, method, run.log)
    elif kernel.degree >= 0:
        run.log.note(
            "Intrinsic",
            "the field is set to the mean at "
            f"{'the first target' if kernel.degree == 0 else 'a few targets'}",
        )
    sides, averaging = block_sides(run, setting.targets), None
    if sides is not None or o.over:
        areas = Areas.of(setting.targets, np.flatnonzero(gap == 0), locations.points(), setting.drift, sides)
        locations, averaging = _nodes(run, areas, scene, solver)
    data = np.empty((0, kernel.space.dimension)) if solver is None else solver.field.data.points.coords
    with run.log.working("Preparing"):
        sampler = make_sampler(o.method or "auto", kernel, locations, data, run.threads)
    text = (
        f"{sampler.name}, "
        f"{counted(count, 'unconditional realisation' if solver is None else 'conditional realisation')}: "
        f"{sampler.description}"
    )
    if sampler.error:
        text += f"; probed covariances err by at most {100 * sampler.error:.2g}% of the variance"
    run.log.note("Method", text, method=sampler.name, count=count, covariance_error=sampler.error)
    if sampler.error > NOTABLE_ERROR:
        run.log.warn(
            f"The approximation errs by {sampler.error:.0%} of the variance in some covariances. "
            "Use --method cholesky with fewer targets."
        )
    # A cluster shares out the batches. Threads share the tiles within each, which holds less memory.
    across, within = (run.workers, SERIAL) if o.scheduler else (SERIAL, run.threads)
    realisations = Realisations(
        kernel, sampler, locations, seed, solver, scene.mean, averaging is not None, within
    )
    batches = across.map(Finish(realisations, scene.back, averaging), realisations.batches(count))
    return (spread(row, gap) for rows in batches for row in rows)


def _nodes(run: Run, areas: Areas, scene: Scene, solver: Solver | None) -> tuple[Locations, csr_array]:
    def prior(averages: Averages) -> Prediction:
        variance = smooth_variance(scene.kernel, averages, scene.kernel.features(averages.nodes))
        return Prediction(np.zeros((len(averages), 1)), np.abs(variance), np.zeros(len(averages), np.int8))

    tolerance = run.options.accuracy or AREA_TOLERANCE
    with run.log.working("Refining"):
        refined = refine(areas.rules, prior if solver is None else solver.predict, MOST_AREA_NODES, tolerance)
    report_quadrature(refined.change, tolerance, areas.drift, run.log)
    nodes, averaging = common_nodes(areas.rules, refined.level)
    return Locations.of(nodes), averaging


def _summarise(run: Run, layers: Layers, count: int) -> None:
    o = run.options
    for rows in chunks(len(layers.places), (1 << 21) // count):
        draws = np.array([layers.store.read(layer, rows) for layer in range(count)])
        columns = [
            draws.mean(axis=0),
            draws.var(axis=0, ddof=1) if count > 1 else np.full(draws.shape[1], np.nan),
        ]
        columns += list(np.quantile(draws, list(dict.fromkeys(o.quantile)), axis=0)) if o.quantile else []
        columns += [
            np.where(np.isnan(draws[0]), np.nan, (draws > t).mean(axis=0)) for t in dict.fromkeys(o.exceed)
        ]
        for layer, values in enumerate(columns, count):
            layers.store.write(layer, rows.start, values)
    if count == 1:
        run.log.warn("One realisation has no variance to summarise. Raise --count.")
