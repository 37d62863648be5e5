"""Polygons in a job's frame: as a mask, and as quadrature nodes for their means."""

from typing import Any

import numpy as np
import shapely
from shapely import affinity

from krigcli.engine.arrays import Array, chunks
from krigcli.engine.geometry.grid import Grid
from krigcli.engine.geometry.space import KM_PER_DEGREE, Space
from krigcli.errors import UsageError
from krigcli.io.crs import WGS84, Crs, parse_crs, reproject_shape
from krigcli.io.geojson import read_polygons
from krigcli.io.source import decode, display_name, read_bytes
from krigcli.io.table import Table
from krigcli.jobs.frame import Frame, within_degrees
from krigcli.jobs.run import Run

NODE_COUNTS = [16, 64, 256, 1024, 4096, 16384]


def open_polygons(run: Run, path: str) -> tuple[list[Any], Table, Crs | None]:
    """The shapes, their properties, and the system that the file declares."""
    name, reading = display_name(path), run.reading(path)
    shapes, table = read_polygons(name, decode(name, read_bytes(path), reading, run.log), reading, run.log)
    return shapes, table, parse_crs(table.crs, name) if table.crs else None


def into_frame(
    run: Run, shapes: list[Any], name: str, crs: Crs | None, frame: Frame
) -> tuple[list[Any], Frame]:
    if len(frame.space.spatial_axes) < 2:
        raise UsageError(f"The polygons of {name} need two spatial coordinates. Use --bounds or --block.")
    frame = frame.adopting(crs, name, run)
    if crs is None and frame.crs is not None:
        crs = WGS84 if within_degrees(shapely.get_coordinates(shapes)) else frame.source_crs
        if crs is not WGS84:
            crs = frame.crs if crs is None or crs.geographic else crs
            run.log.note("CRS", f"{name} declares none and is not in degrees; taken as {crs.label}")
    if crs is not None and frame.crs is not None and not crs.same_as(frame.crs):
        run.log.note("CRS", f"{name} is reprojected from {crs.label}")
    shapes = [reproject_shape(shape, crs, frame.crs) for shape in shapes]
    return [_across_date_line(shape) for shape in shapes] if frame.space.spherical else shapes, frame


def _across_date_line(shape: Any) -> Any:
    """Join the parts of a shape that was cut at 180 degrees, or drawn straight across it."""
    corners = shapely.get_coordinates(shape)
    if shape.is_empty or np.ptp(corners[:, 0]) <= 180 or (np.abs(corners[:, 0]) < 90).any():
        return shape
    if any(part.bounds[0] <= -180 and part.bounds[2] >= 180 for part in shapely.get_parts(shape)):
        return shape  # a band or a cap around the globe
    moved = shapely.transform(shape, lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]]))
    return shapely.union_all(shapely.make_valid(shapely.get_parts(moved)))


def outline_points(shapes: list[Any]) -> Array:
    return np.asarray(
        shapely.get_coordinates(shapely.segmentize(shapes, np.maximum(shapely.length(shapes) / 32, 1e-300)))
    )


def cells_inside(shapes: list[Any], grid: Grid, space: Space) -> Array:
    union = shapely.union_all(shapes)
    shapely.prepare(union)
    plan = grid.size[0] * grid.size[1]
    inside = np.zeros(plan, dtype=bool)
    for rows in chunks(plan, 1 << 18):
        x, y = grid.centres(np.arange(rows.start, rows.stop)).T[:2]
        for turn in (0, -360, 360) if space.spherical else (0,):
            inside[rows] |= shapely.intersects_xy(union, x + turn, y)
    return np.tile(inside, grid.count // plan)


def interior_points(shapes: list[Any]) -> Array:
    return np.array(
        [[np.nan] * 2 if shape.is_empty else shape.point_on_surface().coords[0] for shape in shapes]
    )


def area_of(shape: Any, space: Space) -> float:
    """In km² on the sphere, where the map (longitude, sine of latitude) keeps areas."""
    if not space.spherical or shape.is_empty:
        return float(shape.area)
    dense = shape.segmentize(shape.length / 2000)
    equal_area = shapely.transform(
        dense, lambda xy: np.column_stack([xy[:, 0], np.degrees(np.sin(np.radians(xy[:, 1])))])
    )
    return float(equal_area.area * KM_PER_DEGREE**2)


def polygon_nodes(shape: Any, count: int, space: Space) -> tuple[Array, Array]:
    """About `count` nodes and their weights: the centroids and areas of the cells that cut the shape.

    Cells are made by halving, and only where the shape is, so thin and scattered shapes cost no more.
    """
    origin = np.array(shape.bounds[:2])
    local = affinity.translate(shape, *-origin)
    shapely.prepare(local)
    side = np.array(local.bounds[2:])
    corners, pieces, whole = np.zeros((1, 2)), np.array([local]), np.array([False])
    while len(corners) < 0.6 * count:
        for axis in np.flatnonzero(side > 0.7 * side.max()):
            side[axis] /= 2
            corners = np.vstack([corners, corners + side * (np.arange(2) == axis)])
            pieces, whole = np.tile(pieces, 2), np.tile(whole, 2)
        cut = np.flatnonzero(~whole)
        pieces[cut] = shapely.intersection(
            pieces[cut], shapely.box(*corners[cut].T, *(corners[cut] + side).T)
        )
        share = np.ones(len(corners))
        share[cut] = shapely.area(pieces[cut]) / side.prod()
        kept = share > 1e-12 * share.max()
        corners, pieces, whole = corners[kept], pieces[kept], share[kept] > 1 - 1e-12
    nodes, weights = corners + side / 2, np.full(len(corners), side.prod())
    nodes[~whole], weights[~whole] = (
        shapely.get_coordinates(shapely.centroid(pieces[~whole])),
        shapely.area(pieces[~whole]),
    )
    nodes += origin
    weights *= space.unit_lengths(nodes)[:, 0]
    return nodes, weights / weights.sum()


def rings_of(shape: Any) -> list[Array]:
    """Outer rings anticlockwise and holes clockwise, as a figure needs them."""
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(shape) if not part.is_empty]
    return [np.array(ring.coords) for part in parts for ring in (part.exterior, *part.interiors)]
