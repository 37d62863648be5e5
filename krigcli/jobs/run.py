"""One run of a command: its log, its threads, and the outputs that it has promised."""

import contextlib
import io
import os
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from krigcli import __version__
from krigcli.engine.memory import BUDGET
from krigcli.engine.parallel import Executor, Threads
from krigcli.errors import DataError, UsageError, listing, suggestion
from krigcli.io.jsontext import to_json
from krigcli.io.layers import Layers, Places, Store, Variable
from krigcli.io.reading import Reading
from krigcli.io.staging import Staging
from krigcli.io.table import Table
from krigcli.io.tables import read_table
from krigcli.jobs import machine
from krigcli.jobs.options import Options, flag
from krigcli.log import Log

FIGURES = (".png", ".svg", ".pdf")
RASTERS = (".tif", ".nc", ".asc")
POINTS = (".csv", ".geojson", ".nc")
MAPS = (".csv", ".geojson", *RASTERS, *FIGURES)
_DELIMITER_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


def kind_of(path: str) -> str:
    suffix = Path(path).suffix.lower()
    return "-" if path == "-" else ".tif" if suffix == ".tiff" else suffix


class Run:
    def __init__(self, command: str, options: Options, stack: contextlib.ExitStack) -> None:
        options.exclusive("quiet", "verbose")
        self.command, self.options, self.stack = command, options, stack
        self.log = Log(options.quiet, options.verbose)
        self.log.facts.update(command=command, krigcli=__version__)
        self.threads = Threads(options.threads or machine.usable_cores())
        self.outputs = options.outputs or ("-",)
        self.reserved: list[str] = []
        self.staging = Staging()
        stack.callback(self.staging.close)
        self.inputs = self._inputs()
        if self.inputs.count("-") > 1:
            raise UsageError("Only one input can be '-', stdin. Name a file for the others.")
        self.workers: Executor = self.threads  # for tiles; a cluster once connected
        self.log.detail("Machine", f"{self.threads.count} threads, {BUDGET.bytes / 1e9:.1f} GB of memory")

    def _inputs(self) -> list[str]:
        o = self.options
        rasters = [spec.partition("=")[2] for spec in (*o.covariate, *o.factor)]
        return [
            p for p in (o.data, o.at, o.test, o.coefficients, o.mask, o.over, o.like, o.model, *rasters) if p
        ]

    def reserve(self, option: str, formats: tuple[str, ...]) -> None:
        """Check an output option's files, and hold a place for each."""
        value = getattr(self.options, option)
        for path in self.outputs if option == "outputs" else [value] if value is not None else []:
            if path == "-" and "-" in self.reserved:
                raise UsageError("Only one output can go to stdout. Name a file for the others, with -o too.")
            if path != "-":
                if formats and kind_of(path) not in formats:
                    raise UsageError(
                        f"{flag(option)} '{path}': the extension picks the format, and here it can be "
                        f"{listing(formats, 9)}.{suggestion(kind_of(path), formats)}"
                    )
                self.staging.reserve(path, self.inputs)
            self.reserved.append(path)

    def writes(self, kinds: tuple[str, ...]) -> bool:
        return any(kind_of(path) in kinds for path in self.reserved)

    def connect(self) -> None:
        """Join any cluster now, so that a bad address fails before the work."""
        if self.options.scheduler is not None:
            from krigcli.jobs.cluster import connect

            self.workers = self.stack.enter_context(
                connect(self.options.scheduler, self.threads.count, self.log)
            )

    def reading(self, path: str) -> Reading:
        """A layout option applies to the main table, or to FILE when written FILE=VALUE."""
        o = self.options
        main = path == (o.data or o.coefficients or o.at)
        reading = Reading(
            date_order=o.date_order,
            na_values=o.na_values,
            below_limit=o.below_limit,
            scope="" if main else f"{path}=",
        )
        for name in ("delimiter", "decimal", "encoding", "skip_rows", "header_row", "sheet"):
            for text in getattr(o, name):
                file, _, value = text.rpartition("=")
                named = file in self.inputs
                if file and not named and name != "sheet":
                    raise UsageError(
                        f"{flag(name)} '{text}': "
                        f"'{file}' is not an input of this run.{suggestion(file, self.inputs)}"
                    )
                if (file == path) if named else main:
                    reading = replace(reading, **{name: _layout_value(name, value if named else text)})
        return reading

    def table(self, path: str) -> Table:
        return read_table(path, self.reading(path), self.log)

    def new_layers(self, places: Places, variables: list[Variable], **metadata: str) -> Layers:
        sizes = [len(variable.layer_names) for variable in variables]
        first = {variable.name: sum(sizes[:i]) for i, variable in enumerate(variables)}
        store = Store(sum(sizes), len(places), self.staging.scratch)
        self.stack.callback(store.close)
        return Layers(places, variables, store, first, {"source": f"krigcli {__version__}", **metadata})

    @contextlib.contextmanager
    def text_output(self, path: str) -> Iterator[IO[str]]:
        if path != "-":
            with (
                self.staging.writing(path) as staged,
                staged.open("w", encoding="utf-8", errors="replace", newline="") as stream,
            ):
                yield stream
            return
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8", errors="replace", newline="")
        try:
            stdout = sys.stdout or io.StringIO()
            yield stdout
            stdout.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            # A reader such as `head` may stop early; that is its right.
            if not isinstance(error, BrokenPipeError):
                raise DataError(f"stdout could not be written: {error.strerror}. Free some space.") from None

    def finish(self) -> None:
        files = [path for path in self.reserved if path != "-"]
        self.log.facts["outputs"] = files
        if self.options.report is not None:
            with self.text_output(self.options.report) as stream:
                stream.write(to_json(self.log.report(), 2) + "\n")
        self.staging.commit()
        if files:
            self.log.note("Wrote", ", ".join(files))


def _layout_value(name: str, text: str) -> Any:
    if name == "delimiter":
        text = _DELIMITER_WORDS.get(text.lower(), text)
        rule, valid = "one character, 'tab' or 'space'", len(text) == 1 and text not in '"\n\r'
    elif name == "decimal":
        text = {"point": ".", "dot": ".", "comma": ","}.get(text.lower(), text)
        rule, valid = "'.' or ','", text in (".", ",")
    elif name in ("skip_rows", "header_row"):
        rule, valid = "a whole number, 0 or more", text.isdecimal() and len(text) < 10
    else:
        return text
    if not valid:
        raise UsageError(f"{flag(name)} is '{text}'; it must be {rule}.")
    return int(text) if text.isdecimal() and name != "delimiter" else text


def execute(command: str, job: Callable[[Run], None], options: Options) -> None:
    BUDGET.bytes = machine.usable_memory()
    machine.keep_freed_memory()
    with contextlib.ExitStack() as stack, np.errstate(all="ignore"):
        run = Run(command, options, stack)
        run.reserve("report", ())
        try:
            job(run)
            run.finish()
        except OSError as error:
            raise DataError(
                f"The run could not go on: {error.strerror or error}. No output was changed."
            ) from None
        except np.linalg.LinAlgError as error:
            raise DataError(
                f"The numerics failed ({error}). Add a nugget to the model, or rescale the data."
            ) from None
