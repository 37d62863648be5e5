"""The options of `krige`."""

from krigcli.cli import shared
from krigcli.cli.command import Command, option

COMMAND = Command(
    "krige",
    "Predict on a grid, at points or over areas, with variances.",
    "Writes the columns or bands prediction and variance, in the data's units. The figure shows the "
    "prediction beside its standard deviation. DATA is a table or GeoJSON points, or '-' for stdin.",
    {
        "A map and its figure, with a model chosen for you": (
            "krigcli krige meuse.csv --value zinc -o zinc.tif -o zinc.png"
        ),
        "The chance of exceeding 500, inside the study area": (
            "krigcli krige meuse.csv --value zinc --transform log --res 40 --mask "
            "meuse_area.geojson --exceed 500 -o risk.tif"
        ),
        "At points, with a covariate": (
            "krigcli krige meuse.csv --value zinc --covariate dist --at meuse_grid.csv -o points.csv"
        ),
    },
    shared.data_argument(),
    {
        "Output": [
            shared.MAP_OUTPUT,
            shared.file_option(
                "--variance-output", "Also write the variance alone, in any of those formats."
            ),
            shared.flag("--no-variance", "Predictions only, which is quicker."),
            *shared.PROBABILITIES,
            shared.flag("--gradient", "Add each partial derivative and its variance, with slope and aspect."),
            shared.file_option("--weights", "Write the kriging weights as CSV: a row for each --at point."),
            shared.file_option(
                "--covariance-output", "Write the posterior covariance of the --at points as CSV."
            ),
            shared.NO_BACK_TRANSFORM,
            shared.DTYPE,
        ],
        "Data": [
            *shared.DATA,
            option(
                "--derivative",
                multiple=True,
                metavar="AXIS=COL",
                help="Observed derivatives along a coordinate; repeatable.",
            ),
            option("--by", metavar="COL", help="Krige each group apart: one band or layer each."),
        ],
        "Model": shared.MODEL,
        "Targets": shared.TARGETS,
        "Solver": shared.NEIGHBORHOOD,
        "Reading tables": shared.TABLES,
        "Running": [*shared.RUNNING, shared.SCHEDULER],
    },
)
