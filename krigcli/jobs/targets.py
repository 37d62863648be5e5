"""Where results are wanted: a grid, points or polygons, in the job's frame."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array, chunks, subsample
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.solver import Gap
from krigcli.engine.memory import require_memory
from krigcli.errors import DataError, UsageError, counted
from krigcli.io.crs import WGS84, Crs, parse_crs
from krigcli.io.dates import looks_like_date
from krigcli.io.layers import Places
from krigcli.io.raster import Raster
from krigcli.io.table import Table
from krigcli.jobs.drift import Drift
from krigcli.jobs.frame import MOST_COORDINATES, Frame, describe, frame_for, points_in, within_degrees
from krigcli.jobs.grids import check_cell_count, describe_grid, make_grid
from krigcli.jobs.request import Request
from krigcli.jobs.run import Run
from krigcli.log import Log

GRID_OPTIONS = ("bounds", "res", "size", "like", "mask")
REASONS = {
    Gap.MASKED: "outside the mask",
    Gap.NO_POSITION: "with no position",
    Gap.NO_COVARIATE: "with no covariate value",
    Gap.UNSEEN_CATEGORY: "in a category that the data lack",
    Gap.FEW_NEIGHBORS: "with too few neighbours",
    Gap.TREND: "whose neighbours cannot determine the trend or lack their category",
}


@dataclass(frozen=True)
class Targets:
    frame: Frame
    places: Places
    listed: Array | None = None  # raw covariate values from the targets' own file

    def points(self, rows: slice, drift: Drift) -> tuple[Points, Array]:
        """Those of these places that can be computed, and the reason against each of the others."""
        gap = np.full(rows.stop - rows.start, Gap.MASKED, np.int8)
        numbers = self.places.wanted(rows)
        coords = self.places.coords_of(numbers)
        points, reasons = drift.at(coords, None if self.listed is None else self.listed[numbers])
        reasons[np.isnan(coords).any(axis=1)] = Gap.NO_POSITION
        gap[numbers - rows.start] = reasons
        return (points[reasons == 0] if reasons.any() else points), gap

    def locations(self, drift: Drift) -> tuple[Locations, Array]:
        """All that can be computed, for a method that needs them together."""
        places = self.places
        require_memory(40 * len(places), f"Holding {len(places):,} targets together", "Use a larger --res.")
        if places.grid is not None and places.mask is None and not drift.covariates:
            return Locations(np.empty((len(places), 0)), grid=places.grid), np.zeros(len(places), np.int8)
        parts = [
            (p.drift, gap) for p, gap in (self.points(rows, drift) for rows in chunks(len(places), 1 << 18))
        ]
        design, gap = (np.concatenate(column) for column in zip(*parts, strict=True))
        if gap.all():
            report_gaps(np.bincount(gap, minlength=len(Gap)), Log(quiet=True))
        if places.grid is None:
            return Locations(design, places.coords_of(np.flatnonzero(gap == 0))), gap
        return Locations(design, grid=places.grid, cells=np.flatnonzero(gap == 0)), gap

    def sample(self, most: int = 20_000) -> Array:
        """The coordinates of a fair sample of the targets."""
        numbers = subsample(len(self.places), most)
        coords = self.places.coords_of(
            numbers if self.places.mask is None else numbers[self.places.mask[numbers]]
        )
        return np.asarray(coords[np.isfinite(coords).all(axis=1)])


def report_gaps(counts: Array, log: Log, fatal: bool = True) -> None:
    """`counts` is indexed by `Gap`."""
    empty = {Gap(code).name.lower(): int(count) for code, count in enumerate(counts) if code and count}
    log.facts.update(targets=int(counts.sum()), predicted=int(counts[0]), no_data=empty)
    text = ", ".join(f"{int(counts[code]):,} {reason}" for code, reason in REASONS.items() if counts[code])
    if fatal and not counts[0] and not counts[Gap.FEW_NEIGHBORS :].any():
        raise DataError(
            f"No target can be computed: {text}. Check that the files overlap and share a reference system."
        )
    if not counts[0]:
        log.warn(f"No target has a prediction: {text}. Widen the neighbourhood.")
    elif empty:
        log.note("No data", f"{sum(empty.values()):,} of {counted(int(counts.sum()), 'target')}: {text}")


def check_target_options(run: Run, at_with_grid: bool = False) -> Raster | None:
    """Refuse options that conflict, and open the raster of --like."""
    o = run.options
    o.exclusive("res", "size")
    o.exclusive("like", "bounds", "res", "size")
    o.exclusive("over", "at", "block", *GRID_OPTIONS)
    o.needs("accuracy", "block", "over")
    if not at_with_grid:
        o.exclusive("at", *GRID_OPTIONS)
    return Raster.open(o.like) if o.like else None


def point_targets(
    run: Run, path: str, frame: Frame | None, drift: Drift, request: Request | None = None
) -> tuple[Targets, Table]:
    table = run.table(path)
    if frame is None:
        frame, columns, coords = frame_for(run, table, request.stored if request else None, None)
    else:
        if table.crs and table.geometry:
            frame = frame.adopting(parse_crs(table.crs, table.name), table.name, run)
        columns, coords = points_in(run, table, frame)
    if not len(table):
        raise DataError(f"{table.name} has no points. Check the step that writes it.")
    # Coordinates under other names, or in another system, are among the columns to keep.
    replaced = [
        c
        for c, name in zip(columns, frame.space.names, strict=True)
        if c in table.geometry or table.lookup(name) == c
    ]
    carried = carried_columns(table, replaced)
    run.log.note("Targets", f"{counted(len(table), 'point')} from {table.name}")
    return Targets(
        frame,
        Places(frame.space, frame.crs, coords=coords, carried=carried),
        drift.listed_in(table, len(table)),
    ), table


def carried_columns(table: Table, without: list[int]) -> dict[str, list[str]]:
    carried: dict[str, list[str]] = {}
    for column, name in enumerate(table.names):
        if column not in without:
            carried[f"{name}_{column + 1}" if name in carried else name] = table.carried(column)
    return carried


def _bare_frame(
    run: Run, request: Request, like: Raster | None, polygon_crs: Crs | None, in_degrees: bool
) -> Frame:
    """With no data, the targets and the model file say what the coordinates are."""
    o, stored = run.options, request.stored
    size = len(o.bounds) // 2 if o.bounds else 2
    if len(o.bounds) % 2 or not 1 <= size <= MOST_COORDINATES:
        raise UsageError(
            f"--bounds has {len(o.bounds)} entries. Give every minimum, then every maximum, for 1 to 4 axes."
        )
    temporal = bool(o.bounds) and looks_like_date(o.bounds[-1])
    names = (*"xyzt"[: size - temporal], *["time"] * temporal)
    if size - temporal < 2:
        o.refuse("crs to_crs", "needs two spatial coordinates")
    if not o.at:
        o.refuse("coords", "needs DATA or --at, whose columns it names")
    declared = like.crs if like else polygon_crs
    text = o.to_crs or o.crs
    crs = parse_crs(text, "--to-crs" if o.to_crs else "--crs") if text else declared
    if like and like.crs and crs and not like.crs.same_as(crs):
        raise UsageError(f"--like is in {like.crs.label}, which conflicts with {text}. Give only one.")
    if crs is None and not o.planar and (in_degrees or (stored is not None and stored.spherical)):
        crs = WGS84
    source = parse_crs(o.crs, "--crs") if o.crs else crs
    frame = Frame(Space(names, bool(crs and crs.geographic and not o.planar), temporal), crs, source)
    describe(run, frame)
    return frame


def area_targets(
    run: Run, frame: Frame | None, data: Array | None, drift: Drift, request: Request, like: Raster | None
) -> Targets:
    """A grid, or the polygons of --over."""
    o, shapes = run.options, None
    if frame is None and not o.given("bounds", "like", "mask", "over"):
        raise UsageError("With no DATA there is no region. Give --bounds, --like, --mask or --at.")
    if path := o.over or o.mask:
        from krigcli.jobs import polygons

        shapes, table, crs = polygons.open_polygons(run, path)
        in_degrees = (
            crs is None and not o.bounds and not like and within_degrees(polygons.outline_points(shapes))
        )
        frame = frame or _bare_frame(run, request, like, crs, in_degrees)
        shapes, frame = polygons.into_frame(run, shapes, table.name, crs, frame)
        if o.over:
            if frame.space.dimension != 2:
                raise UsageError(
                    "--over needs exactly two coordinates. Use --block, or --by for each date or depth."
                )
            run.log.note("Targets", f"the mean over {counted(len(shapes), 'polygon')} from {table.name}")
            places = Places(
                frame.space,
                frame.crs,
                None,
                None,
                polygons.interior_points(shapes),
                shapes,
                carried_columns(table, []),
            )
            return Targets(frame, places, drift.listed_in(table, len(table)))
    frame = frame or _bare_frame(run, request, like, None, False)
    space = frame.space
    drift.listed_in(None, 0)
    if like is not None:
        if space.dimension != 2 or space.temporal:
            raise UsageError(
                "--like gives a grid in two dimensions. Use --bounds and --res for these coordinates."
            )
        if like.crs is not None and frame.crs is None and like.crs.geographic and not o.planar:
            frame.adopting(like.crs, like.path, run)
        grid = like.grid
        check_cell_count(space, grid.size, grid.step)
        frame = replace(frame, crs=frame.crs or like.crs)
    else:
        around = data
        if shapes is not None and not o.bounds:
            outline = polygons.outline_points(shapes)
            extra = (
                np.resize(
                    [data[:, 2:].min(axis=0), data[:, 2:].max(axis=0)], (len(outline), space.dimension - 2)
                )
                if data is not None
                else outline[:, 2:]
            )
            around = np.hstack([outline, extra])
        grid = make_grid(run, space, None if around is None else space.unwrap(around), padded=shapes is None)
    describe_grid(run, space, grid)
    mask = None if shapes is None else polygons.cells_inside(shapes, grid, space)
    if mask is not None and not mask.any():
        raise DataError(
            f"No cell centre lies inside {o.mask}. "
            "Check its reference system and --bounds, or use a smaller --res."
        )
    return Targets(frame, Places(space, frame.crs, grid, mask))


def read_targets(
    run: Run, frame: Frame | None, data: Array | None, drift: Drift, request: Request, like: Raster | None
) -> Targets:
    if run.options.at:
        targets = point_targets(run, run.options.at, frame, drift, request)[0]
    else:
        targets = area_targets(run, frame, data, drift, request, like)
    if data is not None:
        warn_if_remote(run, targets, data)
    return targets


def warn_if_remote(run: Run, targets: Targets, data: Array) -> None:
    space, sample = targets.frame.space, targets.sample(2000)
    if not len(sample):
        return

    def separation(points: Array, axes: list[int]) -> float:
        a, b = (space.embed(coords)[:, space.columns(axes)] for coords in (data, points))
        apart = np.maximum(a.min(axis=0) - b.max(axis=0), b.min(axis=0) - a.max(axis=0)).clip(0)
        return float(np.linalg.norm(apart) / (space.diameter(data, axes) or np.inf))

    for axes in filter(None, (list(space.spatial_axes), [space.dimension - 1] * space.temporal)):
        if (distance := separation(sample, axes)) > 1:
            swapped = len(axes) > 1 and separation(sample[:, [1, 0, *range(2, space.dimension)]], axes) < 0.5
            pair = "Longitude and latitude" if space.spherical else "The first two coordinates"
            run.log.warn(
                f"The targets lie nowhere near the data: {distance:,.3g} times the data's extent away. "
                + (
                    f"{pair} look swapped in one of the files."
                    if swapped
                    else "Check their units and reference system."
                )
            )
