"""Whether a model is valid in a space."""

from krigcli.engine.covariance.families import ANISOTROPY
from krigcli.engine.covariance.metric import applicable_anisotropy
from krigcli.engine.covariance.model import Model, Term
from krigcli.engine.geometry.space import Space
from krigcli.errors import UsageError, counted

PROJECT = "Project the data with --to-crs"


def check_model(model: Model, space: Space) -> None:
    for _, _, term in model.terms():
        _check_axes(term, space)
        _check_dimension(term, space)
        _check_anisotropy(term, space)


def _check_axes(term: Term, space: Space) -> None:
    axes = term.axes(space.dimension)
    if max(axes) >= space.dimension:
        raise UsageError(
            f"'{term.name}' acts on axis {max(axes) + 1}, but the job has "
            f"{counted(space.dimension, 'coordinate')}. Change 'axes', or name more in --coords."
        )
    if space.spherical and (0 in axes) != (1 in axes):
        raise UsageError(f"'{term.name}' splits longitude from latitude. {PROJECT}, or use both.")


def _check_dimension(term: Term, space: Space) -> None:
    family, axes = term.family, term.axes(space.dimension)
    size = len(space.columns(axes))
    on_sphere = size > len(axes)
    if on_sphere and not family.on_sphere:
        raise UsageError(f"'{term.name}' is not defined on longitude and latitude. {PROJECT}.")
    if family.max_dimension is not None and size > family.max_dimension:
        sphere = " (longitude and latitude count as 3)" if on_sphere else ""
        raise UsageError(
            f"'{term.name}' is valid in at most {counted(family.max_dimension, 'dimension')}, and "
            f"here it acts in {size}{sphere}. Restrict it with 'axes', or use exponential or matern."
        )
    if term.name in ("thinplate", "sobolev"):
        order = term.values.get("order") or len(term.values["weights"]) - 1
        if 2 * order <= size:
            raise UsageError(
                f"'{term.name}' of order {order:g} is not valid in {size} dimensions. "
                f"Give it an order of {size // 2 + 1} or more."
            )


def _check_anisotropy(term: Term, space: Space) -> None:
    applicable = applicable_anisotropy(term, space)
    for name in ANISOTROPY:
        if name in term.values and name not in applicable:
            if space.spherical and name != "time_ratio":
                raise UsageError(f"Anisotropy ({name} in '{term.name}') needs planar coordinates. {PROJECT}.")
            raise UsageError(
                f"'{name}' has no meaning for '{term.name}' on these coordinates. "
                f"It can take: {', '.join(applicable) or 'no anisotropy'}."
            )
