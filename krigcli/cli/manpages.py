"""The manual pages, made from the same objects as --help: python -m krigcli.cli.manpages FOLDER."""

import sys
import textwrap
from collections.abc import Iterable
from pathlib import Path

import click

from krigcli import __version__
from krigcli.cli.command import EXIT_STATUSES, Command, example_lines, spelling
from krigcli.cli.main import COMMANDS, EXAMPLES, cli
from krigcli.cli.topics import FORMATS, MODEL_RULES, term_entries

DATE = "2026-12-20"
COMPLETION = {
    "bash, in ~/.bashrc": 'eval "$(_KRIGCLI_COMPLETE=bash_source krigcli)"',
    "zsh, in ~/.zshrc": 'eval "$(_KRIGCLI_COMPLETE=zsh_source krigcli)"',
    "fish, in config.fish": "_KRIGCLI_COMPLETE=fish_source krigcli | source",
}


def _escaped(text: str) -> str:
    text = (
        text.replace("\\", r"\e")
        .replace("-", r"\-")
        .replace("'", r"\(aq")
        .replace("^", r"\(ha")
        .replace("~", r"\(ti")
    )
    return r"\&" + text if text.startswith(".") else text


def _paragraph(text: str) -> list[str]:
    return [
        _escaped(line) for line in textwrap.wrap(text, 60, break_on_hyphens=False, break_long_words=False)
    ]


def _entries(entries: Iterable[tuple[str, str]]) -> list[str]:
    return [line for name, text in entries for line in (".TP", rf"\fB{_escaped(name)}\fR", *_paragraph(text))]


def _examples(examples: dict[str, str]) -> list[str]:
    lines = []
    for purpose, command in examples.items():
        lines += [
            ".PP",
            *_paragraph(purpose + ":"),
            ".RS 2",
            ".nf",
            *map(_escaped, example_lines(command, 64)),
            ".fi",
            ".RE",
        ]
    return lines


def _page(name: str, section: int, summary: str, body: list[str]) -> str:
    others = [f"{page}(1)" for page in ("krigcli", *(f"krigcli-{c.name}" for c in COMMANDS))] + [
        "krigcli-model(5)"
    ]
    lines = [f'.TH {name.upper()} {section} {DATE} "krigcli {__version__}"', ".nh", ".ad l", ".SH NAME"]
    lines += [rf"{_escaped(name)} \- {_escaped(summary[0].lower() + summary[1:].rstrip('.'))}", *body]
    lines += [
        ".SH SEE ALSO",
        *_paragraph(", ".join(other for other in others if other != f"{name}({section})")),
    ]
    return "\n".join(lines) + "\n"


def _usage_sections(
    synopsis: str, description: str, middle: list[str], examples: dict[str, str]
) -> list[str]:
    return [
        ".SH SYNOPSIS",
        _escaped(synopsis),
        ".SH DESCRIPTION",
        *_paragraph(description),
        *middle,
        ".SH EXIT STATUS",
        *_entries(EXIT_STATUSES.items()),
        ".SH EXAMPLES",
        *_paragraph("These run on the files of 'krigcli --copy-samples .'"),
        *_examples(examples),
    ]


def _command_page(command: Command) -> str:
    options = [".SH OPTIONS"]
    for title, entries in command.sections.items():
        options += [
            f".SS {_escaped(title)}",
            *_entries((spelling(entry), entry.help or "") for entry in entries),
        ]
    synopsis = f"krigcli {command.name} [OPTIONS] {command.params[0].metavar}"
    body = _usage_sections(synopsis, command.help or "", options, command.examples)
    return _page(f"krigcli-{command.name}", 1, command.short_help or "", body)


def pages() -> dict[str, str]:
    middle = [".SH COMMANDS", *_entries((str(c.name), c.short_help or "") for c in COMMANDS), ".SH OPTIONS"]
    middle += _entries(
        (spelling(entry), entry.help or "") for entry in cli.params if isinstance(entry, click.Option)
    )
    middle += [".SH SHELL COMPLETION", *_examples(COMPLETION)[1:]]
    description = (
        "Results go to files or stdout, and messages to stderr. "
        "Outputs are replaced atomically, and only after "
        "all of them have been written. Options that conflict are refused, and none is silently ignored."
    )
    main = _usage_sections("krigcli COMMAND [OPTIONS] [DATA]", description, middle, EXAMPLES)
    model = [".SH DESCRIPTION", *[line for rule in MODEL_RULES for line in (".PP", *_paragraph(rule))][1:]]
    model += [".SH TERMS", *_entries(term_entries()), ".SH FILES", *_entries(FORMATS.items()), ".SH EXAMPLES"]
    model += _examples(
        {
            "Hold the range, and fit the rest": (
                "krigcli fit meuse.csv --value zinc --model 'nugget + spherical(range=900)'"
            )
        }
    )[1:]
    return {
        "man1/krigcli.1": _page("krigcli", 1, cli.help or "", main),
        **{f"man1/krigcli-{command.name}.1": _command_page(command) for command in COMMANDS},
        "man5/krigcli-model.5": _page("krigcli-model", 5, "The model language and the file formats", model),
    }


if __name__ == "__main__":
    for name, text in pages().items():
        Path(sys.argv[1], name).parent.mkdir(parents=True, exist_ok=True)
        Path(sys.argv[1], name).write_text(text, encoding="utf-8")
