"""The `chaos` command."""

from functools import partial

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.expansion.chaos import Chaos, fit_best_degree, fit_chaos
from krigcli.errors import UsageError, counted, listing
from krigcli.io.write_text import Block
from krigcli.jobs import figures
from krigcli.jobs.coefficients import coefficient_columns, read_numbers
from krigcli.jobs.outputs import write_table
from krigcli.jobs.run import FIGURES, Run
from krigcli.jobs.study import complete_rows, value_column, warn_of_sentinels
from krigcli.jobs.targets import carried_columns

POOR_FIT = 0.1


def run_job(run: Run) -> None:
    o = run.options
    assert o.data is not None
    run.reserve("outputs", (".csv", *FIGURES))
    table = run.table(o.data)
    columns = [table.find(name, "--inputs") for name in o.inputs] or coefficient_columns(table)
    if len(set(columns)) < len(columns):
        raise UsageError("--inputs names a column twice. Name each once.")
    response = value_column(table, o.value, list(columns))
    names = [table.names[column] for column in columns]
    read = {table.names[column]: table.numbers(column) for column in (*columns, response)}
    warn_of_sentinels(run, table, table.names[response], read[table.names[response]])
    runs = np.column_stack(list(read.values()))[
        complete_rows(run, table, {name: np.isnan(v) for name, v in read.items()})
    ]
    inputs, values = runs[:, :-1], runs[:, -1]
    run.log.note(
        "Data",
        f"{counted(len(runs), 'run')} of '{table.names[response]}' on {counted(len(names), 'input')}",
        runs=len(runs),
    )
    chaos = fit_best_degree(inputs, values) if o.degree is None else fit_chaos(inputs, values, o.degree)
    _report(run, chaos, names, inputs)
    result: Block = dict(zip(names, chaos.indices.T, strict=True)) | {"coefficient": chaos.coefficients}
    if o.at:
        at = run.table(o.at)
        predicted = chaos(read_numbers(at, [at.find(name, "an input") for name in names]))
        result = {
            f"input_{name}" if name == "prediction" else name: cells
            for name, cells in carried_columns(at, []).items()
        }
        result["prediction"] = predicted
    write_table(
        run,
        run.outputs,
        result,
        partial(figures.draw_chaos, chaos, names, table.names[response], inputs, values),
    )


def _report(run: Run, chaos: Chaos, names: list[str], inputs: Array) -> None:
    degree, log = int(chaos.indices.sum(axis=1).max()), run.log
    chosen = ", chosen by the leave-one-out error" * (run.options.degree is None)
    log.note(
        "Chaos",
        f"degree {degree}{chosen}; {counted(len(chaos.indices), 'term')}",
        degree=degree,
        terms=len(chaos.indices),
    )
    log.note(
        "Moments",
        (
            f"mean {chaos.mean:.6g}; variance {chaos.variance:.6g}; "
            f"leave-one-out error {chaos.loo_error:.3g} of the variance"
        ),
        mean=chaos.mean,
        variance=chaos.variance,
        loo_error=chaos.loo_error,
    )
    first, total = (dict(zip(names, chaos.sobol(whole).tolist(), strict=True)) for whole in (False, True))
    log.note(
        "Sobol", "first-order and total indices, the largest first:", sobol_first=first, sobol_total=total
    )
    for name in sorted(names, key=lambda name: -total[name])[:10]:
        log.note("", f"{first[name]:6.3f} {total[name]:6.3f}  {name}")
    if chaos.loo_error > POOR_FIT:
        log.warn(
            "The surrogate predicts poorly, so its moments and indices are rough. "
            "Add runs, or try another --degree."
        )
    off = (np.abs(inputs.mean(axis=0)) > 0.1 + 5 / np.sqrt(len(inputs))) | (
        np.abs(inputs.std(axis=0) - 1) > 0.1 + 4 / np.sqrt(len(inputs))
    )
    if off.any():
        log.warn(
            f"The moments assume standard normal inputs, and {listing(np.array(names)[off])} "
            "do not look so. Standardise them."
        )
