"""Putting the values on the scale that is modelled."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine import transforms
from krigcli.engine.arrays import Array
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.transforms import Transform
from krigcli.errors import DataError, counted
from krigcli.io.table import Table
from krigcli.jobs.study import Study
from krigcli.log import Log


@dataclass(frozen=True)
class Transformed:
    samples: Samples
    transform: Transform
    exponent: float | None = None  # of Box-Cox


def fixed_transform(name: str | None, exponent: float | None) -> Transform:
    """Any transform but the normal score, which is made from the data."""
    if name == "boxcox":
        assert exponent is not None
        return transforms.box_cox(exponent)
    return {None: Transform, "log": transforms.Log, "sqrt": transforms.SquareRoot}[name]()


def check_domain(name: str | None, table: Table, column: str, rows: Array, values: Array) -> None:
    if name not in ("log", "sqrt", "boxcox"):
        return
    bad = np.flatnonzero(values < 0 if name == "sqrt" else values <= 0)
    if len(bad):
        others = "sqrt or normal-score" if np.nanmin(values) == 0 else "normal-score"
        raise DataError(
            f"{table.name}, {table.rows_text(rows[bad])}: "
            f"'{column}' is {values[bad[0]]:g}, and --transform {name} "
            f"needs values {'of 0 or more' if name == 'sqrt' else 'above 0'} ({counted(len(bad), 'row')}). "
            f"Use --transform {others}, or --na-values if it means missing."
        )


def transformed(study: Study, log: Log) -> Transformed:
    request, samples = study.request, study.samples
    name, exponent = request.transform, request.stored.boxcox_exponent if request.stored else None
    if name is None:
        return Transformed(samples, Transform())
    check_domain(name, study.table, study.value, study.rows, study.values)
    text = name
    if name == "boxcox":
        estimated = exponent is None
        if exponent is None:
            from krigcli.engine.fitting.box_cox import estimate_exponent

            exponent = estimate_exponent(
                samples, study.mean, request.model or parse_model("nugget + exponential")
            )
        text += f", {'estimated ' * estimated}exponent {exponent:g}{' (the log)' * (exponent == 0)}"
        log.facts["boxcox_exponent"] = exponent
    transform = (
        transforms.NormalScore(samples.values) if name == "normal-score" else fixed_transform(name, exponent)
    )
    if name == "normal-score":
        text += "; results stay within the data's span"
    log.note(
        "Transform",
        text + "; error variances are carried over by its slope" * bool(samples.error_variance.any()),
        transform=name,
    )
    return Transformed(apply(transform, samples), transform, exponent)


def apply(transform: Transform, samples: Samples) -> Samples:
    errors = samples.error_variance
    if errors.any():
        errors = errors * transform.slope(samples.values, np.sqrt(errors)) ** 2
    return replace(samples, values=transform.forward(samples.values), error_variance=errors)
