"""The options of `kl`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option
from krigcli.cli.types import NONNEGATIVE

COMMAND = Command(
    "kl",
    "Reduce a random field to a few modes (Karhunen-Loeve).",
    "Expands a model; with DATA, its posterior; with --replicate, the sample covariance of repeated curves "
    "or fields. Writes mode_1, mode_2, ..., each of unit L2 norm, and with DATA also the mean.",
    {
        "The modes of a model on a square": (
            "krigcli kl --model 'exponential(psill=1, range=30)' --bounds 0,0,100,100 --size "
            "50 --modes 12 -o modes.png --spectrum eigenvalues.csv"
        ),
        "Principal components of a year of daily wind fields": (
            "krigcli kl irish_wind_1961.csv --replicate date --modes 3 -o wind.png --scores scores.csv"
        ),
    },
    shared.data_argument(required=False),
    {
        "Output": [
            shared.MAP_OUTPUT,
            shared.file_option("--spectrum", "Write mode, eigenvalue and cumulative_energy as CSV."),
            shared.file_option("--variance-output", "Write the variance that the truncation leaves out."),
            shared.DTYPE,
        ],
        "Truncation": shared.TRUNCATION,
        "Principal components": [
            option("--replicate", metavar="COL", help="The column that tells the curves or fields apart."),
            option(
                "--roughness",
                type=NONNEGATIVE,
                metavar="LAMBDA",
                help="The penalty that smooths each. Default: chosen by GCV.",
            ),
            shared.file_option("--scores", "Write each replicate's scores as CSV."),
        ],
        "Data": shared.DATA,
        "Model": shared.MODEL,
        "Region": [
            *shared.GRID,
            shared.file_option(
                "--at",
                "With a grid option, extend its modes to these points. Alone, the points are the region.",
                "POINTS",
            ),
        ],
        "Reading tables": shared.TABLES,
        "Running": shared.RUNNING,
    },
)
