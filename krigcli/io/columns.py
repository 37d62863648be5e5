"""The usual names of coordinate columns."""

from krigcli.io.table import Table, without_unit

LONGITUDES = (
    "lon",
    "long",
    "longitude",
    "lng",
    "lon dd",
    "long dd",
    "decimallongitude",
    "longitud",
    "lon deg",
)
LATITUDES = ("lat", "latitude", "lat dd", "decimallatitude", "latitud", "lat deg")
PLANAR_PAIRS = (
    ("x", "y"), ("easting", "northing"), ("east", "north"), ("eastings", "northings"), ("xcoord", "ycoord"),
    ("x coord", "y coord"), ("x coordinate", "y coordinate"), ("coord x", "coord y"),
    ("point x", "point y"), ("utm x", "utm y"), ("x utm", "y utm"), ("utmx", "utmy"), ("utm e", "utm n"),
    ("x m", "y m"), ("xloc", "yloc"), ("xlocation", "ylocation"), ("x location", "y location"),
    ("rechtswert", "hochwert"), ("coords.x1", "coords.x2"),
)  # fmt: skip


def is_longitude(name: str) -> bool:
    return without_unit(name) in LONGITUDES


def is_latitude(name: str) -> bool:
    return without_unit(name) in LATITUDES


def is_coordinate_name(name: str) -> bool:
    return is_longitude(name) or is_latitude(name) or any(without_unit(name) in pair for pair in PLANAR_PAIRS)


def coordinate_pairs(table: Table) -> list[list[int]]:
    """Each pair of columns that is named like coordinates: planar ones, then geographic."""
    plain = [without_unit(name) for name in table.names]
    kinds = [((east,), (north,)) for east, north in PLANAR_PAIRS]
    return [
        [i, j]
        for easts, norths in (*kinds, (LONGITUDES, LATITUDES))
        for i, east in enumerate(plain) if east in easts
        for j, north in enumerate(plain) if north in norths
    ]  # fmt: skip
