"""The text on the model language and the file formats, for --list-models and the manual page."""

from krigcli.engine.covariance.families import FAMILIES

MODEL_RULES = (
    "A model is a sum of products of terms. What is given is held, and what is left out is fitted. There is "
    "no hidden nugget. In a product only the first factor has an amplitude.",
    "A term with a range has the covariance psill times its formula, with r = h / range as in gstat. "
    "In place "
    "of range it may take practical_range (where the correlation falls to 0.05, or to zero) or lengthscale "
    "(as in machine learning).",
    "Anisotropy: "
    "azimuth is the direction of the longest range, in degrees clockwise from north, and ratio is "
    "the shortest over the longest. Three dimensions add dip, plunge and vertical_ratio, as in GSLIB. "
    "time_ratio is the range in days over the range in space. "
    "axes=[1, 2] restricts a term to some coordinates.",
    "Longitude and latitude count as three dimensions, with distances in km.",
)
FORMATS = {
    "Tables": (
        "Read: text with any usual separator, decimal mark and encoding, also gzipped; GSLIB; .xlsx. "
        "Written: CSV in UTF-8, with 15 significant digits, and an empty cell for no data."
    ),
    "GeoJSON": (
        "Read: points and polygons; with no crs member they are longitude and latitude. "
        "Written: RFC 7946 when the reference system is known."
    ),
    "Rasters": (
        "GeoTIFF, CF NetCDF and ESRI ASCII grids: north-up, with values at cell centres. "
        "No data is NaN, or NODATA_value in an ASCII grid."
    ),
    "Model files": (
        'JSON with "format": "krigcli-model", "version": 1 and "model", an expression. It may also hold '
        "value, coords, mean, trend, covariates, factors, error_variance, transform, boxcox_exponent, "
        "distance_unit, spherical, crs and fit. It holds no data."
    ),
}


def term_entries() -> list[tuple[str, str]]:
    """Each term's signature and description."""
    entries = []
    for family in FAMILIES.values():
        rules = "".join(f" {name}: {shape.rule}." for name, shape in family.shapes.items())
        text = f"{family.formula}.{rules} Dimensions: {family.validity}."
        entries.append((f"{family.name}({', '.join(family.parameters)})", text))
    return entries
