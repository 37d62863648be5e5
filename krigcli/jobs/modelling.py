"""From the data and the request to a complete model on the modelled scale."""

from dataclasses import dataclass

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.model import Model
from krigcli.engine.covariance.validity import check_model
from krigcli.engine.geometry.neighbors import Neighborhood
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.choice import exact_is_cheap, make_solver
from krigcli.engine.kriging.exact import ILL_CONDITIONED, ExactSolver
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Solver
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.kriging.vecchia import NEIGHBORS, VecchiaSolver
from krigcli.engine.transforms import Transform
from krigcli.errors import UsageError, counted
from krigcli.jobs.run import Run
from krigcli.jobs.study import Study
from krigcli.jobs.transforming import transformed
from krigcli.log import Log


@dataclass(frozen=True)
class Modelled:
    model: Model
    mean: Mean
    samples: Samples
    transform: Transform  # to the modelled scale
    back: Transform  # from it to the results


def describe_data(study: Study, samples: Samples, log: Log) -> None:
    if samples.site_count < len(samples):
        text = (
            f"{counted(len(samples), 'value')} at {counted(samples.site_count, 'location')}; "
            "repeats are averaged"
        )
        log.note("Repeats", text)
    log.facts["locations"] = samples.site_count
    if len(samples) > 1 and np.ptp(samples.values) == 0:
        log.warn(
            f"All values of '{study.value}' are equal ({np.nanmax(study.values):g}), "
            "so they show no variation to map."
        )
    elif samples.site_count < 3:
        log.warn(
            f"There {'is' if samples.site_count == 1 else 'are'} only "
            f"{counted(samples.site_count, 'location')}; the result rests on the model."
        )


def establish(run: Run, study: Study, log: Log, targets: Array | None = None) -> Modelled:
    """`targets` is a sample of where predictions are wanted, which `auto` takes into account."""
    scale, model = transformed(study, log), study.request.model
    if not len(scale.samples):
        raise UsageError(
            f"No row has a value of '{study.value}'; derivatives alone leave the level unknown. Add one."
        )
    describe_data(study, scale.samples, log)
    if model is None or model.free or run.options.anisotropy:
        from krigcli.jobs.fitting import fit_model

        model = fit_model(run, study, scale.samples, log, "reml", targets, lenient=True).model
    else:
        state_model(model, study.frame.space, log)
    back = Transform() if run.options.no_back_transform else scale.transform
    if back is not scale.transform:
        log.note("Results", "on the transformed scale")
    return Modelled(model, study.mean, study.with_derivatives(scale.samples), scale.transform, back)


def state_model(model: Model, space: Space, log: Log) -> None:
    check_model(model, space)
    log.note("Model", model.text(4), model=model.text())
    for _, _, term in model.terms():
        mixed = (
            space.space_time
            and space.time_axis in term.axes(space.dimension)
            and len(term.axes(space.dimension)) > 1
        )
        if mixed and term.family.anisotropic and not term.values.keys() & {"time_ratio", "vertical_ratio"}:
            log.warn(
                f"'{term.name}' takes a day as one unit of distance. "
                "Give it a time_ratio or axes, or use --anisotropy."
            )


def check_solver_options(run: Run) -> None:
    o = run.options
    o.needs("min_neighbors", "neighbors", "radius")
    o.needs("sectors", "neighbors")
    if o.solver == "vecchia":
        o.refuse(
            "neighbors radius",
            "conflicts with --solver vecchia, which picks its own neighbours. Give only one",
        )
    for option, count in (("--min-neighbors", o.min_neighbors), ("--sectors", o.sectors)):
        if count and o.neighbors and count > o.neighbors:
            raise UsageError(f"{option} {count} is more than --neighbors {o.neighbors}. Lower it.")


def solver_method(run: Run, locations: int, targets: int) -> str | Neighborhood:
    o = run.options
    if o.neighbors is None and o.radius is None:
        if o.solver is None or o.solver == "auto":
            return "exact" if exact_is_cheap(locations, targets) else "vecchia"
        return o.solver
    if (o.neighbors or 0) >= locations >= (o.min_neighbors or 0) and not o.given("radius", "sectors"):
        return "exact"
    return Neighborhood(o.neighbors, o.radius, o.min_neighbors or 1, o.sectors)


def build_solver(run: Run, modelled: Modelled, method: str | Neighborhood, log: Log) -> Solver:
    mean, samples = modelled.mean, modelled.samples
    if len(samples.space.spatial_axes) < 2:
        run.options.refuse("sectors", "needs two spatial coordinates")
    with log.working("Factoring"):
        solver = make_solver(modelled.model, mean, samples, method, run.threads)
    trend = solver.field.trend
    kind = (
        "ordinary"
        if trend.size == 1
        else f"universal, on {', '.join(trend.names[1:8])}{', ...' * (trend.size > 8)}"
    )
    if mean.known is not None:
        kind = f"simple, about the mean {mean.known:g}"
    reach = "global and exact"
    if isinstance(method, Neighborhood):
        reach = "local, from " + (f"the {method.count} nearest" if method.count else "all points")
        reach += f" within {method.radius:g}" if method.radius else ""
        reach += f", spread over {method.sectors} sectors" if method.sectors else ""
        if not np.allclose(
            solver.field.kernel.search_matrix.T @ solver.field.kernel.search_matrix,
            np.eye(len(samples.origin)),
        ):
            reach += ", in the model's metric"
    elif isinstance(solver, VecchiaSolver):
        reach = (
            f"Vecchia approximation, with {NEIGHBORS} neighbours and "
            f"{counted(solver.knots, 'knot')} in the gaps"
        )
        reach += " (chosen for the size; --solver exact overrides)" * (run.options.solver != "vecchia")
    log.note("Kriging", f"{kind}; {reach}", solver=solver.name)
    if isinstance(solver, ExactSolver):
        log.detail("System", f"condition number about {solver.condition:.1e}")
        if solver.condition > ILL_CONDITIONED:
            log.warn(
                f"The kriging system is nearly singular (condition number {solver.condition:.0e}), so "
                "predictions may swing widely between the points. Add a small nugget or noise term."
            )
    return solver
