"""A Click command whose help opens with examples and groups its options, and which runs a job."""

import importlib
import itertools
import os
from collections.abc import Sequence
from typing import Any

import click

from krigcli.jobs.options import Options

EXIT_STATUSES = {
    "0": "Done.",
    "1": "The data, a file or the numerics failed.",
    "2": "Wrong usage.",
    "128 + N": "Stopped by signal N.",
}
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def option(*names: str, help: str, **settings: Any) -> click.Option:
    return click.Option(list(names), help=help, **settings)


Sections = dict[str, Sequence[click.Option]]


class Command(click.Command):
    def __init__(
        self,
        name: str,
        summary: str,
        description: str,
        examples: dict[str, str],
        argument: click.Argument,
        sections: Sections,
    ) -> None:
        self.examples, self.sections = examples, sections
        parameters: list[click.Parameter] = [argument, *itertools.chain(*sections.values())]
        super().__init__(name, params=parameters, help=description, short_help=summary)

    def invoke(self, ctx: click.Context) -> None:
        # Threads share out whole tiles. BLAS threads on top would make the rounding depend on the machine.
        os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
        given = {name: value for name, value in ctx.params.items() if value is not None}
        job = importlib.import_module(f"krigcli.jobs.{self.name}")
        from krigcli.jobs.run import execute

        execute(str(self.name), job.run_job, Options(**given))

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(self.short_help or "")
        write_examples(formatter, self.examples)
        self.format_help_text(ctx, formatter)
        for title, options in self.sections.items():
            with formatter.section(title):
                formatter.write_dl([(spelling(entry), entry.help or "") for entry in options], col_max=24)
        formatter.write_paragraph()
        formatter.write_text(
            "Exit status: 0 done, 1 the data or the numerics failed, 2 wrong usage. "
            f"See also krigcli-{self.name}(1) and krigcli-model(5)."
        )


def spelling(entry: click.Option) -> str:
    names = ", ".join(sorted(entry.opts, key=len))
    if isinstance(entry.type, click.Choice):
        return f"{names} {'|'.join(entry.type.choices)}"
    return names if entry.is_flag else f"{names} {entry.metavar}"


def example_lines(command: str, width: int = 74) -> list[str]:
    """A command broken before options, with backslashes, so that it can be pasted."""
    first, *rest = command.split(" -")
    lines = [first]
    for part in rest:
        if len(lines[-1]) + len(part) + 2 > width:
            lines[-1] += " \\"
            lines.append(" ")
        lines[-1] += " -" + part
    return lines


def write_examples(formatter: click.HelpFormatter, examples: dict[str, str]) -> None:
    with formatter.section("Examples (on the files of 'krigcli --copy-samples .')"):
        for purpose, command in examples.items():
            formatter.write("".join(f"  {line}\n" for line in (f"# {purpose}", *example_lines(command))))
