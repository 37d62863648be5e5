"""Coordinate reference systems. PROJ is loaded only when a job has one, and never goes online."""

import os
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.errors import DataError, UsageError


def _pyproj() -> Any:
    os.environ["PROJ_NETWORK"] = "OFF"
    import pyproj

    return pyproj


@dataclass(frozen=True)
class Crs:
    """Axes are always east, then north, whatever order the authority gives."""

    text: str  # an authority code where there is one, else WKT
    label: str
    geographic: bool
    unit: str

    @property
    def proj(self) -> Any:
        return _pyproj().CRS.from_user_input(self.text)

    def same_as(self, other: "Crs") -> bool:
        return self.text == other.text or bool(self.proj.equals(other.proj, ignore_axis_order=True))


WGS84 = Crs("EPSG:4326", "EPSG:4326", True, "degree")


def parse_crs(text: str, source: str) -> Crs:
    pyproj = _pyproj()
    try:
        crs = pyproj.CRS.from_user_input(text)
    except (pyproj.exceptions.CRSError, ValueError):
        kind = UsageError if source.startswith("--") else DataError
        raise kind(
            f"{source}: '{text[:80]}' is not a known reference system. Use a code such as EPSG:28992."
        ) from None
    if not crs.axis_info or crs.is_geocentric or (crs.is_vertical and not crs.is_compound):
        raise UsageError(
            f"{source}: '{crs.name}' is not a map's reference system. Use a projected or geographic one."
        )
    if crs.equals("EPSG:4326", ignore_axis_order=True):
        return WGS84
    code = ":".join(crs.to_authority(min_confidence=90) or ())
    return Crs(code or crs.to_wkt(), code or crs.name, bool(crs.is_geographic), crs.axis_info[0].unit_name)


@lru_cache(maxsize=8)
def _transformer(source: Crs, target: Crs) -> Any:
    pyproj = _pyproj()
    try:
        return pyproj.Transformer.from_crs(source.text, target.text, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise DataError(
            f"There is no way from {source.label} to {target.label}. Check --crs and --to-crs."
        ) from None


def reproject(coords: Array, source: Crs | None, target: Crs | None) -> Array:
    """The first two columns, moved; NaN where a point has no place in the target system."""
    if source is None or target is None or source.same_as(target):
        return coords
    x, y = _transformer(source, target).transform(*np.ascontiguousarray(coords[:, :2].T))
    moved = np.column_stack([x, y, coords[:, 2:]])
    return np.where(np.isfinite(moved), moved, np.nan)


def reproject_shape(shape: Any, source: Crs | None, target: Crs | None) -> Any:
    """Edges get extra vertices first, since a straight one bends in another system."""
    import shapely

    if shape.is_empty or source is None or target is None or source.same_as(target):
        return shape
    moved = shapely.transform(
        shape.segmentize(shape.length / 200), lambda coords: reproject(coords, source, target)
    )
    if not np.isfinite(shapely.get_coordinates(moved)).all():
        raise DataError(
            f"A polygon in {source.label} has no place in {target.label}. Check --crs and --to-crs."
        )
    return moved if moved.is_valid else moved.buffer(0)
