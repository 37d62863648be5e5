"""The options of `variogram`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option
from krigcli.cli.types import FILE

COMMAND = Command(
    "variogram",
    "Measure how values differ with distance.",
    "Writes lag (the mean distance), pairs and gamma for each bin (low, high] that holds a pair. With a "
    "trend, pairs are of the least-squares residuals. Space and time are binned apart. DATA is a table "
    "or GeoJSON points, or '-' for stdin.",
    {
        "Plot the variogram of log zinc": (
            "krigcli variogram meuse.csv --value zinc --transform log -o variogram.png"
        ),
        "Compare two directions": "krigcli variogram meuse.csv --value zinc --azimuth 45 --azimuth 135",
    },
    shared.data_argument(),
    {
        "Output": [
            shared.output(".csv (with --map also .tif, .nc, .asc)"),
            shared.flag("--cloud", "Every pair, in place of bins."),
            shared.flag("--map", "Bins on a grid of lags dx, dy."),
            shared.flag("--covariance", "The covariogram, in place of the variogram."),
            option(
                "--model",
                type=FILE,
                metavar="MODEL",
                help="Draw this model over the bins, and add it as a column.",
            ),
        ],
        "Data": shared.DATA,
        "Mean": shared.MEAN,
        "Bins": shared.BINS,
        "Reading tables": shared.TABLES,
        "Running": [*shared.RUNNING, shared.SCHEDULER],
    },
)
