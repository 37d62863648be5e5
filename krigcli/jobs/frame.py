"""Which columns are coordinates, in which reference system, and which system the job works in."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.space import Space
from krigcli.errors import DataError, UsageError, listing
from krigcli.io.columns import coordinate_pairs, is_latitude, is_longitude
from krigcli.io.crs import WGS84, Crs, parse_crs, reproject
from krigcli.io.modelfile import ModelFile
from krigcli.io.table import Table
from krigcli.jobs.run import Run

MOST_COORDINATES = 4


@dataclass(frozen=True)
class Frame:
    space: Space
    crs: Crs | None  # the one to work and write in
    source_crs: Crs | None = None  # the data's
    source_names: tuple[str, ...] = ()

    @property
    def distance_unit(self) -> str | None:
        return "km" if self.space.spherical else self.crs.unit if self.crs else None

    def adopting(self, crs: Crs | None, source: str, run: Run) -> "Frame":
        """Planar data with no system of their own take that of a file that is used with them."""
        if crs is None or self.crs is not None or run.options.planar:
            return self
        if crs.geographic:
            raise DataError(
                f"{source} is in longitude and latitude, and the data's system is not known. "
                "Give it with --crs, or use --planar if the numbers match as they are."
            )
        run.log.note("CRS", f"{crs.label}, from {source}", crs=crs.label)
        return replace(self, crs=crs, source_crs=crs)


def within_degrees(coords: Array) -> bool:
    return not ((np.abs(coords[:, 0]) > 360).any() or (np.abs(coords[:, 1]) > 90).any())


def _is_geographic(table: Table, columns: list[int]) -> bool:
    return len(columns) > 1 and is_longitude(table.names[columns[0]]) and is_latitude(table.names[columns[1]])


def _named_columns(table: Table, names: tuple[str, ...] | list[str]) -> list[int] | None:
    """Names such as lon and lat also stand for a geometry's axes."""
    columns = [table.lookup(name) for name in names]
    for axis, usual in enumerate((is_longitude, is_latitude)[: min(len(names), len(table.geometry))]):
        if columns[axis] is None and usual(names[axis]):
            columns[axis] = table.geometry[axis]
    return None if None in columns else [column for column in columns if column is not None]


def coordinate_columns(run: Run, table: Table, stored: ModelFile | None) -> list[int]:
    names = run.options.coords
    if len(names) > MOST_COORDINATES:
        raise UsageError(f"--coords names {len(names)} columns; the most is {MOST_COORDINATES}.")
    if names:
        columns = _named_columns(table, names) or [table.find(name, "--coords") for name in names]
        if len(set(columns)) < len(columns):
            raise UsageError("--coords names a column twice. Name each once.")
        if _is_geographic(table, columns[1::-1]) and not run.options.planar:
            run.log.note("Coords", "longitude is taken first, then latitude")
            columns[:2] = columns[1::-1]
        return columns
    if stored is not None and stored.coords:
        if len(stored.coords) != 2:
            return _named_columns(table, stored.coords) or [
                table.find(name, "the model's coordinates") for name in stored.coords
            ]
        if not table.geometry and (found := _named_columns(table, stored.coords)):
            return found
    if table.geometry:
        return table.geometry[:2]
    pairs = coordinate_pairs(table)
    if len(pairs) > 1 and run.options.crs:
        geographic = parse_crs(run.options.crs, "--crs").geographic
        pairs = [pair for pair in pairs if _is_geographic(table, pair) == geographic]
    if len(pairs) == 1:
        return pairs[0]
    if not pairs and run.options.data is None and (alone := _named_columns(table, ["x"])):
        return alone
    choices = " or ".join(",".join(table.names[i] for i in pair) for pair in pairs[:4])
    problem = (
        f"could have its coordinates in {choices}" if pairs else "has no columns named like x,y or lon,lat"
    )
    raise UsageError(
        f"{table.name} {problem}. Name them with --coords. Its columns are: {listing(table.names, 30)}."
    )


def read_coordinates(table: Table, columns: list[int]) -> tuple[Array, bool]:
    """The coordinates, NaN where missing, and whether the last is a date."""
    dated = [table.is_dated(column) for column in columns]
    if any(dated[:-1]):
        raise UsageError(
            f"The date '{table.names[columns[dated.index(True)]]}' must be the last of --coords. "
            "Reorder them."
        )
    read = [
        table.dates(c) if is_date else table.numbers(c, angles=True)
        for c, is_date in zip(columns, dated, strict=True)
    ]
    return np.column_stack(read), dated[-1]


def _declared_crs(table: Table, columns: list[int]) -> Crs | None:
    """What the file itself says of these columns."""
    from_geometry = len(columns) > 1 and columns[:2] == table.geometry[:2]
    if from_geometry and table.crs:
        return parse_crs(table.crs, table.name)
    in_angles = len(columns) > 1 and any(
        "°" in cell or cell.rstrip().endswith(("N", "S")) for cell in table.cells[columns[1]][:20]
    )
    return WGS84 if _is_geographic(table, columns) or (from_geometry and table.geojson) or in_angles else None


def _check_degrees(table: Table, columns: list[int], coords: Array) -> None:
    for axis, limit, word in ((1, 90, "latitude"), (0, 360, "longitude")):
        if (beyond := np.flatnonzero(np.abs(coords[:, axis]) > limit)).size:
            remedy = "If the coordinates are projected, give their --crs, or --planar"
            if within_degrees(coords[:, 1::-1]):
                remedy = "Longitude and latitude look swapped: exchange the columns' names"
            elif len(beyond) < len(coords) / 2:
                remedy = "Correct it, or name it in --na-values"
            cell = table.cells[columns[axis]][beyond[0]].strip()
            raise DataError(f"{table.place(beyond[0], columns[axis])}: '{cell}' is not a {word}. {remedy}.")


def _moved(run: Run, table: Table, coords: Array, source: Crs | None, target: Crs | None) -> Array:
    moved = reproject(coords, source, target)
    if source is None or target is None or moved is coords:
        return coords
    if (lost := np.flatnonzero(np.isnan(moved[:, 0]) & np.isfinite(coords[:, :2]).all(axis=1))).size:
        raise DataError(
            f"{table.name}, {table.rows_text(lost)}: the point has no place in {target.label}. "
            "Check --crs and --to-crs."
        )
    if source.geographic and (area := target.proj.area_of_use):
        lon, lat = np.nanmedian(coords[:, :2], axis=0)
        if (
            not (area.south - 10 < lat < area.north + 10)
            and area.south < lon < area.north
            and area.west < lat < area.east
        ):
            run.log.warn(
                f"{table.name}: longitude and latitude look swapped; "
                f"as given, the points lie far outside {target.label}."
            )
    return moved


def frame_for(
    run: Run, table: Table, stored: ModelFile | None, like: Crs | None
) -> tuple[Frame, list[int], Array]:
    """The frame that the main table sets, its coordinate columns, and its points in that frame."""
    o = run.options
    columns = coordinate_columns(run, table, stored)
    coords, temporal = read_coordinates(table, columns)
    names, flat = tuple(table.names[column] for column in columns), len(columns) - temporal >= 2
    if not flat:
        o.refuse("crs to_crs", "needs two spatial coordinates")
    declared = _declared_crs(table, columns) if flat else None
    source = parse_crs(o.crs, "--crs") if o.crs else declared
    target = parse_crs(o.to_crs, "--to-crs") if o.to_crs else None
    if (
        o.crs
        and declared
        and source
        and not source.geographic
        and declared.geographic
        and within_degrees(coords)
    ):
        if _is_geographic(table, columns) and not o.planar:
            raise UsageError(
                f"--crs {o.crs} is projected, but {table.name} holds longitude and latitude. "
                f"To work in that system, use --to-crs {o.crs}."
            )
        run.log.warn(
            f"{table.name} looks like longitude and latitude, but is taken to be in {o.crs}. "
            "Did you mean --to-crs?"
        )
    elif o.crs and table.crs and declared and source and not source.same_as(declared):
        run.log.warn(f"{table.name} declares {declared.label}; --crs {o.crs} overrides it.")
    planar = o.planar or (
        stored is not None
        and stored.spherical is False
        and not stored.crs
        and stored.coords[:2] == list(names[:2])
    )
    if planar and not o.crs and source is not None and source.geographic:
        source = None
    if target is not None and source is None:
        raise UsageError("--to-crs needs to know the data's own system. Give it with --crs.")
    if like is not None and target is not None and not like.same_as(target):
        raise UsageError(f"--to-crs conflicts with --like, whose raster is in {like.label}. Give only one.")
    if (
        source is None
        and like is not None
        and (not like.geographic or (within_degrees(coords) and not planar))
    ):
        source = like
    if target is None and source is not None:
        target = like or (
            parse_crs(stored.crs, "the model file") if stored and stored.crs and source.geographic else source
        )
    if source is not None and source.geographic:
        _check_degrees(table, columns, coords)
    coords = _moved(run, table, coords, source, target)
    spherical = target is not None and target.geographic and not planar
    working = names
    if (
        source
        and target
        and (source.geographic != target.geographic or (spherical and columns[0] in table.geometry))
    ):
        working = (*(("lon", "lat") if target.geographic else ("x", "y")), *names[2:])
    frame = Frame(Space(working, spherical, temporal), target, source, names)
    describe(run, frame)
    return frame, columns, coords


def describe(run: Run, frame: Frame) -> None:
    space, crs = frame.space, frame.crs
    text = ", ".join(frame.source_names or space.names) + ": "
    text += "longitude and latitude, with distances as chords in km" if space.spherical else "planar"
    if crs is not None:
        moved = frame.source_crs is not None and not frame.source_crs.same_as(crs)
        text += (
            f"; from {frame.source_crs.label} to {crs.label}"
            if moved and frame.source_crs
            else f"; {crs.label}"
        )
    run.log.note(
        "Coords", text + "; time in days" * space.temporal, coords=list(space.names), crs=crs and crs.label
    )


def points_in(run: Run, table: Table, frame: Frame) -> tuple[list[int], Array]:
    """A second table's coordinate columns, and its points in the job's frame."""
    size, geographic_source = frame.space.dimension, bool(frame.source_crs and frame.source_crs.geographic)
    columns = _named_columns(table, frame.source_names) if frame.source_names else None
    crs = frame.source_crs
    from_geometry = bool(table.geometry) and len(frame.space.spatial_axes) > 1
    if columns is None or from_geometry:
        pairs = [table.geometry[:2]] if from_geometry else coordinate_pairs(table) if size > 1 else []
        pairs.sort(key=lambda pair: _is_geographic(table, pair) != geographic_source)
        names = frame.source_names or frame.space.names
        if not pairs and size == 1 and len(table.names) == 1:
            columns = [0]
        elif pairs and len(frame.space.spatial_axes) > 1:
            columns = pairs[0] + [table.find(name, "a coordinate") for name in names[2:]]
        else:
            columns = [table.find(name, "a coordinate") for name in names]
    coords, temporal = read_coordinates(table, columns)
    if temporal != frame.space.temporal and np.isfinite(coords[:, -1]).any():
        raise DataError(
            f"{table.place(0, columns[-1])}: the data have {'numbers' if temporal else 'dates'} here. "
            "Use the same."
        )
    if len(frame.space.spatial_axes) < 2 or (run.options.planar and frame.crs is None):
        return columns, coords
    declared = _declared_crs(table, columns)
    if table.crs and declared:
        crs = declared
    elif declared and within_degrees(coords) and not geographic_source:
        if frame.crs is None and _is_geographic(table, columns) and not is_longitude(frame.space.names[0]):
            raise DataError(
                f"{table.name} is in longitude and latitude, and the data's system is not known. "
                "Give it with --crs."
            )
        crs = declared
    elif (
        geographic_source
        and not declared
        and frame.crs
        and not frame.crs.geographic
        and not within_degrees(coords)
    ):
        crs = frame.crs
    if crs is not None and crs.geographic and frame.crs is not None:
        _check_degrees(table, columns, coords)
    return columns, _moved(run, table, coords, crs, frame.crs)
