"""The options of `simulate`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option
from krigcli.cli.types import SEED, whole

COMMAND = Command(
    "simulate",
    "Draw random fields, conditional on data or not.",
    "Writes the columns or bands sim_1, sim_2, ... With DATA they honour it, unless the model has noise. "
    "With none, the model must be complete. Realisation k depends on the seed alone, not on --count or "
    "--threads.",
    {
        "Twenty maps of zinc, and the chance of exceeding 500": (
            "krigcli simulate meuse.csv --value zinc --transform log --res 40 --count 20 --seed "
            "1 -o draws.nc --summary-output risk.tif --exceed 500"
        ),
        "An unconditional field": (
            "krigcli simulate --model 'matern(psill=1, range=10, nu=1.5)' --bounds 0,0,100,100 -o field.png"
        ),
    },
    shared.data_argument(required=False),
    {
        "Output": [
            shared.MAP_OUTPUT,
            shared.file_option(
                "--summary-output", "Write the realisations' mean, variance and any of the next two."
            ),
            *shared.PROBABILITIES,
            shared.NO_BACK_TRANSFORM,
            shared.DTYPE,
        ],
        "Draws": [
            option(
                "--count",
                type=whole(1, 1_000_000),
                metavar="N",
                help="The number of realisations. Default: 1.",
            ),
            option("--seed", type=SEED, metavar="S", help="Default: one is drawn and reported."),
            shared.choice(
                "--method",
                "auto cholesky circulant vecchia markov kl",
                "Default: auto, which is exact wherever that is affordable.",
            ),
            shared.SOLVER,
        ],
        "With --method kl": [
            *shared.TRUNCATION,
            shared.choice("--sampling", "random sobol", "How to draw the coefficients. Default: random."),
            shared.file_option("--coefficients", "Build the fields for the xi_1, xi_2, ... of this table."),
            shared.file_option("--coefficients-output", "Write the coefficients as CSV."),
        ],
        "Data": shared.DATA,
        "Model": shared.MODEL,
        "Targets": shared.TARGETS,
        "Reading tables": shared.TABLES,
        "Running": [*shared.RUNNING, shared.SCHEDULER],
    },
)
