"""The options of `chaos`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option
from krigcli.cli.types import Several, whole

COMMAND = Command(
    "chaos",
    "Fit a polynomial chaos surrogate to the runs of your own program.",
    "RUNS is a table of standard normal inputs and one response. Writes each Hermite term's degree in every "
    "input, and its coefficient. The summary and --report give mean, variance, sobol_first, sobol_total and "
    "loo_error.",
    {
        "Moments and Sobol indices of a response": (
            "krigcli chaos runs.csv --value response --degree 2 --report chaos.json"
        ),
        "Evaluate the surrogate": "krigcli chaos runs.csv --at runs.csv -o surrogate.csv",
    },
    shared.data_argument(name="RUNS"),
    {
        "Output": [
            shared.output(".csv"),
            shared.file_option(
                "--at", "Write the surrogate's prediction for these inputs, in place of the coefficients."
            ),
        ],
        "Expansion": [
            option("--value", metavar="COL", help="The response. Default: the only other numeric column."),
            option(
                "--inputs",
                type=Several(),
                metavar="A,B,...",
                help="The input columns. Default: xi_1, xi_2, ...",
            ),
            option(
                "--degree",
                type=whole(1, 40),
                metavar="P",
                help="The total degree. Default: chosen by the leave-one-out error.",
            ),
        ],
        "Reading tables": shared.READING,
        "Running": shared.RUNNING,
    },
)
