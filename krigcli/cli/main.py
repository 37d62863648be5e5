"""The `krigcli` command: its subcommands, and how a run ends."""

import os
import shutil
import signal
import sys
import warnings
from pathlib import Path
from types import FrameType

import click

from krigcli import __version__
from krigcli.cli import chaos, fit, kl, krige, simulate, validate, variogram
from krigcli.cli.command import write_examples
from krigcli.errors import KrigError, UsageError, suggestion
from krigcli.log import emit

COMMANDS = [module.COMMAND for module in (variogram, fit, validate, krige, simulate, kl, chaos)]
EXAMPLES = {
    "From points to a map, with its uncertainty": (
        "krigcli krige meuse.csv --value zinc -o zinc.tif -o zinc.png"
    ),
    "Fit a model once": "krigcli fit meuse.csv --value zinc --transform log -o zinc.json",
    "Check it": "krigcli validate meuse.csv --model zinc.json -o check.png",
}


class Group(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in self.commands and not args[0].startswith("-") and not ctx.resilient_parsing:
            ctx.fail(f"No such command '{args[0]}'.{suggestion(args[0], self.commands)}")
        return super().resolve_command(ctx, args)

    def format_help_text(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_help_text(ctx, formatter)
        write_examples(formatter, EXAMPLES)


def _copy_samples(ctx: click.Context, param: click.Parameter, folder: str | None) -> None:
    if folder is None or ctx.resilient_parsing:
        return
    package = Path(__file__).parents[1]
    # A wheel carries the samples inside the package; a checkout has them beside it.
    source = package / "sample_data" if (package / "sample_data").is_dir() else package.parent / "sample_data"
    copies = {file: Path(folder, file.name) for file in sorted(source.iterdir())}
    for file, copy in copies.items():
        if copy.exists() and copy.read_bytes() != file.read_bytes():
            raise UsageError(f"'{copy}' exists and is not the sample. Choose another folder.")
    Path(folder).mkdir(parents=True, exist_ok=True)
    for file, copy in copies.items():
        if not copy.exists():
            shutil.copyfile(file, copy)
    emit("Wrote", f"{', '.join(file.name for file in copies)} in {folder}")
    ctx.exit()


cli = Group(
    "krigcli",
    COMMANDS,
    help="Geostatistics from the command line: variograms, kriging and random fields.",
    epilog="'krigcli COMMAND --help' describes a command.",
    context_settings={"help_option_names": ["-h", "--help"]},
    params=[
        click.Option(
            ["--copy-samples"],
            type=click.Path(file_okay=False),
            metavar="DIR",
            is_eager=True,
            expose_value=False,
            callback=_copy_samples,
            help="Copy the sample data into a folder.",
        )
    ],
)
click.version_option(__version__, prog_name="krigcli")(cli)


class Stopped(BaseException):
    """A signal, as an exception, so that the working files are removed on the way out."""


def _stop(number: int, frame: FrameType | None) -> None:
    signal.signal(number, signal.SIG_IGN)
    raise Stopped(number)


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    try:
        with warnings.catch_warnings(action="ignore"):
            cli.main(arguments, prog_name="krigcli")
    except SystemExit as end:
        return int(end.code or 0)
    except KrigError as error:
        emit("Error", str(error))
        return error.exit_status
    except MemoryError:
        emit(
            "Error",
            "The machine ran out of memory. No output was changed. Use fewer points, cells or --threads.",
        )
    except OSError as error:
        emit("Error", f"{error.filename or 'A file'}: {error.strerror}. Check the path and the free space.")
    return 1


def main() -> None:
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # nohup and background jobs ignore some signals on purpose.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _stop)
    try:
        sys.exit(run())
    except Stopped as stopped:
        emit("Stopped", f"by {signal.Signals(stopped.args[0]).name}; each output is as it was, or complete.")
        os._exit(128 + stopped.args[0])  # without waiting for threads that are still in a tile
