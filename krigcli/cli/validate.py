"""The options of `validate`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option
from krigcli.cli.types import POSITIVE, SEED, whole

COMMAND = Command(
    "validate",
    "Score a model on points that it has not seen.",
    "Leaves out each location in turn, unless told otherwise. Writes observed, prediction, variance, "
    "residual and zscore for each point. The summary and --report give rmse, mae, bias, msdr, crps, "
    "coverage95 and interval_score. DATA is a table or GeoJSON points, or '-' for stdin.",
    {
        "Leave-one-out, with a figure": (
            "krigcli validate meuse.csv --value zinc --transform log -o check.png"
        ),
        "Against a test set": (
            "krigcli validate sic97_train.csv --test sic97_test.csv --report scores.json -o test.csv"
        ),
    },
    shared.data_argument(),
    {
        "Output": [shared.output(".csv, .geojson, .nc"), shared.NO_BACK_TRANSFORM],
        "Scheme": [
            option(
                "--folds",
                type=whole(2, 10**9),
                metavar="K",
                help="Deal the locations, or the blocks, into K folds.",
            ),
            option(
                "--spatial-blocks",
                type=POSITIVE,
                metavar="SIZE",
                help="Leave out whole square blocks of this side.",
            ),
            shared.file_option("--test", "Predict the points of this file."),
            option("--seed", type=SEED, metavar="S", help="The seed that deals the folds. Default: 0."),
        ],
        "Data": shared.DATA,
        "Model": shared.MODEL,
        "Solver": shared.NEIGHBORHOOD,
        "Reading tables": shared.TABLES,
        "Running": shared.RUNNING,
    },
)
