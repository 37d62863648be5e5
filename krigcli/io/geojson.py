"""Reading GeoJSON: points as a table, and polygons with a table of their properties."""

import math
from collections.abc import Iterator
from typing import Any

from krigcli.errors import DataError, counted
from krigcli.io.jsontext import parse_documents, to_json
from krigcli.io.numbers import Literal
from krigcli.io.reading import Reading
from krigcli.io.table import Table
from krigcli.log import Log

Feature = tuple[int, Any, dict[str, Any]]  # its number, geometry and properties
GEOMETRIES = (
    "Point",
    "MultiPoint",
    "Polygon",
    "MultiPolygon",
    "LineString",
    "MultiLineString",
    "GeometryCollection",
)


def _features(name: str, text: str) -> tuple[list[Feature], str | None]:
    features: list[Feature] = []
    systems = set()
    pending = parse_documents(name, text)[::-1]
    while pending:
        item = pending.pop()
        kind = item.get("type") if isinstance(item, dict) else None
        if isinstance(item, dict) and item.get("crs") is not None:
            systems.add(_crs_name(name, item["crs"]))
        if isinstance(item, list):
            pending += item[::-1]
        elif kind == "FeatureCollection" and isinstance(item.get("features"), list):
            pending += item["features"][::-1]
        elif kind == "Feature" and isinstance(properties := item.get("properties") or {}, dict):
            label = {"id": item["id"]} if "id" in item and "id" not in properties else {}
            features.append((len(features) + 1, item.get("geometry"), label | properties))
        elif kind in GEOMETRIES:
            features.append((len(features) + 1, item, {}))
        else:
            raise DataError(
                f"{name}, feature {len(features) + 1}: '{to_json(item)[:60]}' is not GeoJSON. "
                "Give a FeatureCollection, features or geometries."
            )
    if not features:
        raise DataError(f"{name} has no features. Check the step that writes it.")
    if len(systems) > 1:
        raise DataError(f"{name} declares several reference systems. Export it in one.")
    return features, systems.pop() if systems else None


def _crs_name(name: str, member: Any) -> str:
    properties = member.get("properties") if isinstance(member, dict) else {"name": member}
    if isinstance(properties, dict) and isinstance(properties.get("name"), str):
        return str(properties["name"])
    if isinstance(properties, dict) and "code" in properties:
        return f"EPSG:{properties['code']}"
    raise DataError(
        f"{name} has a 'crs' member that names no system, and links are not followed. "
        "Remove it and use --crs."
    )


def _parts(name: str, number: int, geometry: Any, kind: str) -> Iterator[Any]:
    """The coordinates of each single Point or Polygon in a geometry."""
    found = geometry.get("type") if isinstance(geometry, dict) else None
    members = (
        geometry.get("geometries" if found == "GeometryCollection" else "coordinates") if found else None
    )
    if geometry is None or (found and not members):
        return
    if found not in (kind, "Multi" + kind, "GeometryCollection") or not isinstance(members, list):
        raise DataError(
            f"{name}, feature {number}: a {found or 'malformed geometry'} where a {kind} is needed. "
            f"Give a file of {kind.lower()}s."
        )
    if found == "GeometryCollection":
        for member in members:
            yield from _parts(name, number, member, kind)
    else:
        yield from [members] if found == kind else members


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    return Literal(repr(value) if type(value) in (int, float) else to_json(value))


def _property_table(name: str, rows: list[Feature], crs: str | None, reading: Reading, log: Log) -> Table:
    keys = list(dict.fromkeys(key for _, _, properties in rows for key in properties))
    cells = [[_cell(properties.get(key)) for _, _, properties in rows] for key in keys]
    return Table(
        name,
        list(map(_cell, keys)),
        cells,
        [row[0] for row in rows],
        reading,
        log,
        "feature",
        crs=crs,
        geojson=True,
    )


def read_points(name: str, text: str, reading: Reading, log: Log) -> Table:
    """The coordinates are the table's `geometry` columns; a null geometry leaves them missing."""
    features, crs = _features(name, text)
    rows: list[Feature] = []
    for number, geometry, properties in features:
        for position in list(_parts(name, number, geometry, "Point")) or [[None, None]]:
            if not isinstance(position, list) or len(position) < 2:
                raise DataError(
                    f"{name}, feature {number}: '{to_json(position)[:60]}' is not a position. Give [x, y]."
                )
            rows.append((number, position, properties))
    table = _property_table(name, rows, crs, reading, log)
    size = min(3, max(len(position) for _, position, _ in rows))
    add_geometry(table, [[_cell(row[1][i]) if i < len(row[1]) else "" for row in rows] for i in range(size)])
    return table


def add_geometry(table: Table, columns: list[list[str]]) -> None:
    """Coordinates are called x, y and z, unless a column already is."""
    for axis, cells in zip("xyz", columns, strict=False):
        table.geometry.append(len(table.names))
        taken = axis in (name.casefold() for name in table.names)
        table.names.append(f"geometry_{axis}" if taken else axis)
        table.cells.append(cells)


def read_polygons(name: str, text: str, reading: Reading, log: Log) -> tuple[list[Any], Table]:
    """A shapely geometry for each feature, empty for a null one."""
    import shapely

    features, crs = _features(name, text)
    shapes, repaired = [], []
    for number, geometry, _ in features:
        parts = [_polygon(name, number, rings) for rings in _parts(name, number, geometry, "Polygon")]
        if not all(part.is_valid for part in parts):
            repaired.append(number)
            pieces = shapely.get_parts(shapely.get_parts(shapely.make_valid(parts)))
            parts = [piece for piece in pieces if piece.geom_type == "Polygon"]
        shapes.append(
            parts[0] if len(parts) == 1 else shapely.union_all(parts) if parts else shapely.Polygon()
        )
    if repaired:
        log.warn(
            f"{name}: repaired {counted(len(repaired), 'polygon')} whose rings cross or collapse "
            f"(the first is feature {repaired[0]}). Check the outline."
        )
    if all(shape.is_empty for shape in shapes):
        raise DataError(f"{name} has no polygon with any area. Check the step that writes it.")
    return shapes, _property_table(name, features, crs, reading, log)


def _polygon(name: str, number: int, rings: Any) -> Any:
    import shapely

    try:
        shell, *holes = ([(float(x), float(y)) for x, y, *_ in ring] for ring in rings)
        if not all(abs(x) + abs(y) < 1e100 for ring in (shell, *holes) for x, y in ring):
            raise ValueError("a coordinate is not finite")
        return shapely.Polygon(shell, holes)
    except (TypeError, ValueError, OverflowError, shapely.errors.ShapelyError):
        raise DataError(
            f"{name}, feature {number}: a malformed polygon. "
            "Each ring is a list of four or more [x, y], all finite numbers."
        ) from None
