"""The grid options, as a grid."""

import math
from collections.abc import Sequence

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.grid import Grid, round_step
from krigcli.engine.geometry.space import Space
from krigcli.errors import UsageError, counted
from krigcli.io import limits
from krigcli.io.dates import looks_like_date, read_date, spell_dates
from krigcli.io.numbers import read_number, tidy
from krigcli.jobs.run import Run

LONG_SIDE = 200  # cells
MOST_DEFAULT_CELLS = 1_000_000
TIME_STEPS = 20
FEWEST_LAYERS = 8


def read_bounds(run: Run, space: Space) -> tuple[Array, Array]:
    texts, size = run.options.bounds, space.dimension
    if len(texts) != 2 * size:
        raise UsageError(
            f"--bounds has {len(texts)} entries; {counted(size, 'coordinate')} need {2 * size}: "
            "every minimum, then every maximum."
        )
    values = []
    for i, text in enumerate(map(tidy, texts)):
        dated = i % size == space.time_axis
        iso = looks_like_date(text) and (text[:4].isdigit() or run.options.date_order)
        value = (
            (read_date(text, run.options.date_order or "dmy") if iso else None)
            if dated
            else read_number(text, ".")
        )
        if value is None or abs(value) > 1e100:
            raise UsageError(
                f"--bounds: '{text}' is not {'a date such as 1961-01-31' if dated else 'a number'}."
            )
        values.append(value)
    low, high = np.array(values[:size]), np.array(values[size:])
    if space.spherical:
        high[0] += 360 * (high[0] < low[0])  # across the date line
        if low[1] < -90 or high[1] > 90 or high[0] - low[0] > 360:
            raise UsageError(
                "--bounds are in degrees here, and these leave the globe. "
                "Give longitude and latitude, or use --to-crs."
            )
    if (high <= low).any():
        name = space.names[int(np.argmax(high <= low))]
        raise UsageError(
            f"--bounds: the maximum of {name} is not above its minimum. "
            "Give every minimum, then every maximum."
        )
    return low, high


def _per_axis(values: tuple[float, ...], option: str, space: Space) -> Array:
    if len(values) not in (1, space.dimension):
        raise UsageError(
            f"{option} has {len(values)} entries. Give one, or one for each of {', '.join(space.names)}."
        )
    return np.resize(np.array(values, dtype=float), space.dimension)


def _default_steps(space: Space, extent: Array) -> Array:
    """About 200 cells on the long side; fewer where a third axis would make that very many."""
    spatial = list(space.spatial_axes) or [0]
    plan = spatial[:2] if space.spherical else spatial
    for cells in (LONG_SIDE, 100, 50, 25, 12):
        steps = np.full(space.dimension, round_step((extent[plan].max() or 1.0) / cells))
        for axis in range(2, len(spatial)):
            if extent[axis] and (space.spherical or extent[axis] < FEWEST_LAYERS * steps[axis]):
                steps[axis] = round_step(extent[axis] / FEWEST_LAYERS)
        if space.temporal:
            daily = extent[-1] >= 3 or (space.space_time and extent[-1] % 1 == 0)
            days = (extent[-1] or 1.0) / (TIME_STEPS if space.space_time else LONG_SIDE)
            steps[-1] = max(1, round(round_step(days))) if daily else max(1, round(24 * days)) / 24
        if np.prod(np.maximum(extent / steps, 1)) <= MOST_DEFAULT_CELLS:
            break
    return steps


def make_grid(run: Run, space: Space, around: Array | None, padded: bool) -> Grid:
    """`around` holds the points to cover if there are no --bounds; `padded` keeps them off the edge."""
    o = run.options
    if o.bounds:
        low, high = read_bounds(run, space)
    else:
        assert around is not None
        low, high = around.min(axis=0), around.max(axis=0)
    if o.size:
        spare = np.where(high > low, 0, max((high - low).max(), 1) / 20)
        low, high, cells = low - spare, high + spare, _per_axis(o.size, "--size", space)
        steps = (high - low) / cells
    else:
        if len(o.res) == 1 and space.space_time:
            steps = np.append(np.full(space.dimension - 1, o.res[0]), _default_steps(space, high - low)[-1])
        else:
            steps = _per_axis(o.res, "--res", space) if o.res else _default_steps(space, high - low)
        if space.spherical and (steps[0] > 360 or steps[1] > 180):
            raise UsageError(
                f"--res is in degrees here, and {steps[:2].max():g} is more than the globe. "
                "One degree is about 111 km."
            )
        if o.bounds and not o.res:
            cells = np.maximum(np.rint((high - low) / steps), 1)
            steps = (high - low) / cells
        else:
            if not o.bounds:
                low, high = _snapped(space, low, high, steps, padded)
            cells = np.maximum(np.ceil((high - low) / steps - 1e-6), 1)
            if o.bounds and not np.allclose(cells, (high - low) / steps, rtol=0, atol=1e-6):
                run.log.note(
                    "Grid", "--res does not divide --bounds, so the maximum is moved out to a whole cell"
                )
    if space.spherical:
        low[1] = max(min(low[1], 90 - cells[1] * steps[1]), -90)
    check_cell_count(space, cells.tolist(), steps.tolist())
    return Grid(tuple(low.tolist()), tuple(steps.tolist()), tuple(int(n) for n in cells))


def _snapped(space: Space, low: Array, high: Array, steps: Array, padded: bool) -> tuple[Array, Array]:
    """Edges on multiples of the cell size. A time axis has its first centre on the first date."""
    edge = np.floor(low / steps + 1e-9) * steps
    if space.temporal:
        edge[-1] = low[-1] - steps[-1] / 2
    high = high + padded * 1e-5 * steps
    if space.spherical:
        edge[1], high[1], high[0] = max(edge[1], -90), min(high[1], 90), min(high[0], edge[0] + 360)
    return edge, high


def check_cell_count(space: Space, cells: Sequence[float], steps: Sequence[float]) -> None:
    total = math.prod(cells)
    if not total <= limits.GRID_CELLS:
        raise UsageError(
            f"The grid would have {' x '.join(f'{n:,.0f}' for n in cells)} cells, {total:.3g} in all "
            f"({8 * total / 1e9:,.0f} GB a layer); the limit is {limits.GRID_CELLS:,}. "
            f"Cells are {steps[0]:g} "
            f"{'degrees' if space.spherical else 'coordinate units'} wide: "
            "use a larger --res, a smaller --size or tighter --bounds."
        )


def describe_grid(run: Run, space: Space, grid: Grid) -> None:
    def corner(values: tuple[float, ...]) -> str:
        texts = [f"{value:.10g}" for value in values]
        return ",".join(texts[:-1] + (spell_dates(np.array(values[-1:])) if space.temporal else texts[-1:]))

    steps = (
        dict.fromkeys(f"{step:.6g}" for step in grid.step)
        if len(set(grid.step)) == 1
        else [f"{s:.6g}" for s in grid.step]
    )
    text = (
        f"{' x '.join(map(str, grid.size))} cells of {' x '.join(steps)}; "
        f"bounds {corner(grid.lower)},{corner(grid.upper)}"
    )
    run.log.note("Grid", text, grid={"bounds": grid.lower + grid.upper, "res": grid.step, "size": grid.size})
    if grid.count == 1 and run.options.res and not run.options.bounds:
        run.log.warn("The grid has a single cell. Check the unit of --res.")
