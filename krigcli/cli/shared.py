"""The options that several commands share, each defined once."""

from typing import Any

import click

from krigcli.cli.command import option
from krigcli.cli.types import (
    FILE,
    FRACTION,
    NONNEGATIVE,
    NUMBER,
    POSITIVE,
    PROBABILITY,
    Number,
    Several,
    flattened,
    whole,
)


def data_argument(required: bool = True, name: str = "DATA") -> click.Argument:
    return click.Argument(["data"], type=FILE, required=required, metavar=name if required else f"[{name}]")


def file_option(name: str, help: str, metavar: str = "FILE") -> click.Option:
    return option(name, type=FILE, metavar=metavar, help=help)


def flag(name: str, help: str) -> click.Option:
    return option(name, is_flag=True, help=help)


def choice(name: str, choices: str, help: str) -> click.Option:
    return option(name, type=click.Choice(choices.split()), help=help)


def repeatable(name: str, item: Any, metavar: str, help: str) -> click.Option:
    return option(
        name,
        type=Several(item),
        multiple=True,
        callback=flattened,
        metavar=metavar,
        help=f"{help} Repeatable.",
    )


def output(formats: str) -> click.Option:
    return option(
        "-o",
        "--output",
        "outputs",
        type=FILE,
        multiple=True,
        metavar="FILE",
        help=(
            "Where to write; repeatable. The extension picks the format: "
            f"{formats}, or a figure as .png, .svg or .pdf. Default: '-', stdout."
        ),
    )


MAP_OUTPUT = output(".csv, .geojson, .tif, .nc, .asc")
DTYPE = choice("--dtype", "float32 float64", "The number type of rasters. Default: float32.")
VALUE = option(
    "--value",
    metavar="COL",
    help="The variable. Default: the model file's, or the only other numeric column.",
)
DATA = [
    VALUE,
    option(
        "--coords",
        type=Several(),
        metavar="A,B[,C[,D]]",
        help=(
            "One to four coordinate columns; the last may hold dates. Default: "
            "names such as x,y or lon,lat, or the geometry."
        ),
    ),
    option("--crs", metavar="CRS", help="The data's reference system, such as EPSG:28992."),
    option("--to-crs", metavar="CRS", help="Another system to work and write in."),
    flag("--planar", "Treat the coordinates as planar, whatever they are called."),
    choice("--transform", "log sqrt boxcox normal-score", "Model the transformed values."),
    option("--error-variance", metavar="COL", help="Each observation's measurement error variance."),
]
NO_BACK_TRANSFORM = flag("--no-back-transform", "Leave the results on the transformed scale.")
MEAN = [
    option(
        "--mean", type=NUMBER, metavar="M", help="A known mean, on the transformed scale: simple kriging."
    ),
    choice("--trend", "constant linear quadratic", "A polynomial mean. Default: constant, ordinary kriging."),
    option(
        "--covariate",
        multiple=True,
        metavar="COL[=RASTER]",
        help=(
            "External drift; repeatable. A text column is categorical. "
            "At the targets it comes from the raster, or else from their file."
        ),
    ),
    option(
        "--factor", multiple=True, metavar="COL[=RASTER]", help="Like --covariate, but always categorical."
    ),
]
MODEL = [
    option(
        "--model",
        type=FILE,
        metavar="MODEL",
        help=(
            "A model file, an expression such as 'nugget + spherical(range=900)', or auto (the default "
            "with DATA). What is given is held; the rest is fitted."
        ),
    ),
    flag("--anisotropy", "Also fit each term's azimuth and ratios."),
    *MEAN,
]
BINS = [
    option(
        "--cutoff",
        type=POSITIVE,
        metavar="DIST",
        help="The longest lag. Default: a third of the bounding box's diagonal.",
    ),
    option("--bins", type=whole(1, 1000), metavar="N", help="The number of bins. Default: 15."),
    option(
        "--edges",
        type=Several(NONNEGATIVE),
        metavar="E0,E1,...",
        help="The bins' edges, in place of --cutoff and --bins.",
    ),
    choice(
        "--estimator",
        "matheron cressie dowd",
        "The mean square (the default), or one of two robust estimators.",
    ),
    repeatable("--azimuth", NUMBER, "DEG", "A direction, clockwise from north."),
    repeatable(
        "--dip",
        Number("an angle from -90 to 90", -90, 90),
        "DEG",
        "The direction's angle above the horizontal, in three dimensions.",
    ),
    option(
        "--tolerance",
        type=Number("an angle above 0 and at most 90", 1e-9, 90),
        metavar="DEG",
        help="The half-angle of a direction. Default: 22.5.",
    ),
    option(
        "--bandwidth",
        type=POSITIVE,
        metavar="DIST",
        help="The furthest that a pair may stray from the direction's axis.",
    ),
    option(
        "--time-cutoff", type=POSITIVE, metavar="DAYS", help="The longest time lag. Default: six time steps."
    ),
    option("--time-bins", type=whole(1, 200), metavar="N", help="The number of bins of time."),
    flag("--all-pairs", "Count every pair, even in a set so large that pairs would be sampled."),
]
GRID = [
    option(
        "--bounds",
        type=Several(),
        metavar="XMIN,YMIN,XMAX,YMAX",
        help="Outer cell edges: every minimum, then every maximum. Default: around the data or the mask.",
    ),
    option(
        "--res",
        type=Several(POSITIVE),
        metavar="R[,R...]",
        help="The cell size. Default: a round one, for about 200 cells on the long side.",
    ),
    option(
        "--size",
        type=Several(whole(1, 10**12)),
        metavar="NX[,NY...]",
        help="The number of cells, in place of --res.",
    ),
    file_option("--like", "Use this raster's grid and reference system.", "RASTER"),
    file_option(
        "--mask", "Compute only the cells whose centres are inside these GeoJSON polygons.", "POLYGONS"
    ),
]
TARGETS = [
    *GRID,
    file_option(
        "--at", "These points, in place of a grid. The output keeps their order and other columns.", "POINTS"
    ),
    file_option("--over", "The mean over each of these GeoJSON polygons.", "POLYGONS"),
    option(
        "--block", type=Several(), metavar="DX[,DY...]|cell", help="The mean over a block around each target."
    ),
    option(
        "--accuracy",
        type=FRACTION,
        metavar="F",
        help=(
            "Refine each mean's quadrature until it moves by less than this share of its "
            "standard deviation. Default: 0.005; in simulate, 0.02."
        ),
    ),
]
SOLVER = choice("--solver", "auto exact vecchia", "Default: auto, which is exact while that is cheap.")
NEIGHBORHOOD = [
    option(
        "--neighbors", type=whole(1, 10**9), metavar="K", help="Use a moving window of the K nearest points."
    ),
    option("--radius", type=POSITIVE, metavar="R", help="Use only points within this distance."),
    option(
        "--min-neighbors",
        type=whole(1, 10**9),
        metavar="K",
        help="Leave a target with fewer neighbours empty.",
    ),
    option(
        "--sectors",
        type=whole(1, 64),
        metavar="N",
        help="Take at most K/N neighbours from each of N sectors.",
    ),
    SOLVER,
]
PROBABILITIES = [
    repeatable("--quantile", PROBABILITY, "P", "Add this quantile, as a column such as q0.05."),
    repeatable("--exceed", NUMBER, "T", "Add the chance of exceeding T, as a column such as p_above_500."),
]
TRUNCATION = [
    option("--modes", type=whole(1, 20_000), metavar="N", help="Keep this many modes. Default: 20."),
    option(
        "--energy",
        type=FRACTION,
        metavar="F",
        help="Keep the fewest modes that hold this share of the variance.",
    ),
]
READING = [
    option(
        "--delimiter",
        multiple=True,
        metavar="CHAR",
        help=(
            "The field separator: a character, 'tab' or 'space'. "
            "This option and the next five apply to the main table; write FILE=VALUE for another input."
        ),
    ),
    option("--decimal", multiple=True, metavar="MARK", help="The decimal mark: '.' or ','."),
    option("--encoding", multiple=True, metavar="NAME", help="The text encoding, such as cp1250."),
    option("--skip-rows", multiple=True, metavar="N", help="Ignore the first N lines."),
    option(
        "--header-row", multiple=True, metavar="LINE", help="The line that names the columns; 0 for none."
    ),
    option("--sheet", multiple=True, metavar="NAME", help="The workbook's sheet, by name or number."),
    repeatable("--na-values", click.STRING, "A,B,...", "More spellings of missing, such as -9999."),
    choice("--below-limit", "half limit drop", "What to do with values such as <0.5."),
]
DATE_ORDER = choice("--date-order", "dmy mdy", "How to read a date such as 01/02/1961.")
TABLES = [*READING, DATE_ORDER]
SCHEDULER = option(
    "--scheduler",
    metavar="ADDRESS|local",
    help="Run on a Dask cluster: join a scheduler, or start local workers.",
)
RUNNING = [
    file_option("--report", "Write the summary as JSON."),
    option(
        "--threads", type=whole(1, 4096), metavar="N", help="Default: the cores that the process may use."
    ),
    option("-q", "--quiet", is_flag=True, help="Print warnings and errors only."),
    option("-v", "--verbose", is_flag=True, help="Print more detail."),
]
