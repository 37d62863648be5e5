"""The options of `fit`."""

import textwrap

import click

from krigcli.cli import shared
from krigcli.cli.command import Command, option


def _list_models(ctx: click.Context, param: click.Parameter, wanted: bool) -> None:
    if not wanted or ctx.resilient_parsing:
        return
    from krigcli.cli.topics import MODEL_RULES, term_entries

    for signature, text in term_entries():
        click.echo(f"{signature}\n{textwrap.fill(text, 79, initial_indent='    ', subsequent_indent='    ')}")
    click.echo("".join(f"\n{textwrap.fill(rule, 79)}\n" for rule in MODEL_RULES), nl=False)
    ctx.exit()


COMMAND = Command(
    "fit",
    "Estimate a covariance model, or choose one.",
    "Writes a model file, which the other commands take as --model. The figure shows the model over the "
    "empirical variogram. With no --model, candidates are ranked by a penalised likelihood. DATA is a "
    "table or GeoJSON points, or '-' for stdin.",
    {
        "Choose a model for log zinc": (
            "krigcli fit meuse.csv --value zinc --transform log -o zinc.json -o fit.png"
        ),
        "Fit a given form, as gstat would": (
            "krigcli fit meuse.csv --value zinc --model 'nugget + spherical' --method wls"
        ),
    },
    shared.data_argument(),
    {
        "Output": [shared.output(".json")],
        "Data": shared.DATA,
        "Model": shared.MODEL,
        "Method": [
            shared.choice(
                "--method",
                "reml ml wls gcv",
                "Restricted (the default) or full likelihood, least squares on "
                "the bins, or generalised cross-validation.",
            ),
            shared.SOLVER,
            option(
                "--list-models",
                is_flag=True,
                is_eager=True,
                expose_value=False,
                callback=_list_models,
                help="Print each term's formula, parameters and dimensions.",
            ),
        ],
        "Bins, for wls and the figure": shared.BINS,
        "Reading tables": shared.TABLES,
        "Running": shared.RUNNING,
    },
)
