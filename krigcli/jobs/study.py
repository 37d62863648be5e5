"""The data of a job: read, checked, and with every dropped row counted."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean
from krigcli.errors import DataError, UsageError, counted, listing, suggestion
from krigcli.io.columns import is_latitude, is_longitude
from krigcli.io.dates import spell_dates
from krigcli.io.layers import Series
from krigcli.io.raster import Raster
from krigcli.io.table import Table, fold
from krigcli.jobs.drift import Drift, read_drift
from krigcli.jobs.frame import Frame, frame_for
from krigcli.jobs.request import Request, read_request
from krigcli.jobs.run import Run

_NINES = (999, 999.9, 9999, 9999.9, 99999, 999999)
SENTINELS = (
    *_NINES,
    *(-n for n in _NINES),
    -99,
    -99.9,
    -99.99,
    -999.25,
    -999.99,
    -32767,
    -32768,
    32767,
    65535,
)


@dataclass(frozen=True)
class Study:
    request: Request
    frame: Frame
    table: Table
    value: str
    own_columns: list[int]  # the coordinates and the value
    drift: Drift
    rows: Array  # of the table; the arrays below follow them
    coords: Array
    values: Array  # NaN in a row that has derivatives alone
    error_variance: Array
    raw_drift: Array
    derivatives: dict[int, Array]  # by axis; NaN where not observed
    groups: Series | None = None
    group: Array | None = None

    def part(self, kept: Array) -> "Study":
        return replace(
            self,
            rows=self.rows[kept],
            coords=self.coords[kept],
            values=self.values[kept],
            error_variance=self.error_variance[kept],
            raw_drift=self.raw_drift[kept],
            drift=self.drift.on(self.raw_drift[kept]),
            group=None if self.group is None else self.group[kept],
            derivatives={axis: slopes[kept] for axis, slopes in self.derivatives.items()},
        )

    @property
    def mean(self) -> Mean:
        return Mean(self.request.mean, self.request.degree, self.drift.names)

    @property
    def samples(self) -> Samples:
        """The rows that have a value."""
        points = Points(self.coords, self.drift.design(self.raw_drift)[0])
        return Samples(self.frame.space, points, self.values, self.error_variance)[np.isfinite(self.values)]

    def with_derivatives(self, samples: Samples) -> Samples:
        """These samples, followed by the observed derivatives, axis by axis."""
        if not self.derivatives:
            return samples
        space, parts, values = (
            self.frame.space,
            [replace(samples.points, axis=np.full(len(samples), -1))],
            [samples.values],
        )
        step = space.diameter(self.coords) / len(self.coords) ** (1 / space.dimension) or 1.0
        for axis, slopes in self.derivatives.items():
            parts.append(self.drift.derivative(space, self.coords[np.isfinite(slopes)], axis))
            values.append(step * slopes[np.isfinite(slopes)])
        coords, drift, axes = (
            np.concatenate([getattr(p, name) for p in parts]) for name in ("coords", "drift", "axis")
        )
        points = Points(coords, drift, axes, step)
        return Samples(
            space,
            points,
            np.concatenate(values),
            np.pad(samples.error_variance, (0, len(points) - len(samples))),
        )


def read_study(run: Run, like: Raster | None = None, request: Request | None = None) -> Study:
    o, request = run.options, request or read_request(run)
    assert o.data is not None
    table = run.table(o.data)
    frame, coordinate_columns, coords = frame_for(run, table, request.stored, like.crs if like else None)
    request.check_units(frame, o.model)
    drift, raw_drift, drift_columns = read_drift(request.drift, table, coords, frame.crs)
    error_column = table.find(request.error_variance, "--error-variance") if request.error_variance else None
    group_name = o.by or o.replicate
    group_column = table.find(group_name, "--by" if o.by else "--replicate") if group_name else None
    derivative_columns = _derivative_columns(run, table, frame)
    used = [*coordinate_columns, *drift_columns, error_column, group_column, *derivative_columns.values()]
    column = value_column(table, request.value, used)
    values = table.numbers(column)
    derivatives = {axis: table.numbers(c) for axis, c in derivative_columns.items()}
    valueless = np.asarray(np.isnan([values, *derivatives.values()]).all(axis=0))
    missing = {table.names[c]: np.isnan(coords[:, i]) for i, c in enumerate(coordinate_columns)}
    missing |= {table.names[column]: valueless} | {
        c.name: np.isnan(raw_drift[:, i]) for i, c in enumerate(drift.covariates)
    }
    error_variance = np.zeros(len(table))
    if error_column is not None:
        error_variance = read_error_variance(table, error_column)
        missing[table.names[error_column]] = np.isnan(error_variance) & np.isfinite(values)
    groups, group = (None, None) if group_column is None else _read_groups(table, group_column)
    if groups is not None and group is not None:
        missing[groups.name] = group < 0
    whole = Study(
        request,
        frame,
        table,
        table.names[column],
        [*coordinate_columns, column],
        drift,
        np.arange(len(table)),
        coords,
        values,
        error_variance,
        raw_drift,
        derivatives,
        groups,
        group,
    )
    kept = complete_rows(run, table, missing)
    text = f"{counted(len(kept), 'point')} of '{whole.value}' from {table.name}"
    run.log.note(
        "Data",
        text,
        value=whole.value,
        rows_read=len(table),
        rows_dropped=len(table) - len(kept),
        points=len(kept),
    )
    numeric = {table.names[c]: coords[:, i] for i, c in enumerate(coordinate_columns)} | {whole.value: values}
    for name, numbers in (
        numeric | {c.name: raw_drift[:, i] for i, c in enumerate(drift.covariates)}
    ).items():
        warn_of_sentinels(run, table, name, numbers)
    return whole.part(kept)


def complete_rows(run: Run, table: Table, missing: dict[str, Array]) -> Array:
    dropped = np.any(list(missing.values()), axis=0)
    causes = ", ".join(f"{int(rows.sum()):,} in '{name}'" for name, rows in missing.items() if rows.any())
    if dropped.all():
        raise DataError(
            f"Too few points: every row of {table.name} has a missing value ({causes}). Check those columns."
        )
    if dropped.any():
        rows = np.flatnonzero(dropped)
        run.log.note(
            "Dropped",
            f"{counted(len(rows), 'row')} of {table.name} with a missing value ({causes}): "
            f"{table.rows_text(rows)}",
        )
    return np.flatnonzero(~dropped)


def read_error_variance(table: Table, column: int) -> Array:
    variance = table.numbers(column)
    if (negative := np.flatnonzero(variance < 0)).size:
        raise DataError(
            f"{table.place(negative[0], column)}: the error variance '{table.cells[column][negative[0]]}' is "
            "negative. Correct it, or name it in --na-values."
        )
    return variance


def value_column(table: Table, name: str | None, used: list[int | None]) -> int:
    if name is not None:
        column = table.find(name, "--value")
        if column in used:
            raise UsageError(
                f"'{name}' is the value, and also a coordinate, covariate or group. Use it once."
            )
        return column
    others = [i for i in range(len(table.names)) if i not in used and i not in table.geometry[:2]]
    numeric = [i for i in others if table.is_numeric(i) and not table.is_dated(i)]
    if table.geometry:
        # Exports repeat the position, number the features, and add a height.
        extras = [
            i for i in numeric if i in table.geometry or fold(table.names[i]) in ("id", "fid", "x", "y")
        ]
        extras += [i for i in numeric if is_longitude(table.names[i]) or is_latitude(table.names[i])]
        numeric = [i for i in numeric if i not in extras] or [i for i in numeric if i in table.geometry]
    if len(choices := numeric or others) == 1:
        return choices[0]
    if not choices:
        raise DataError(
            f"{table.name} has no column left for the values. Check the file, and the columns named."
        )
    raise UsageError(
        f"Say which column of {table.name} to use, with --value: "
        f"{listing((table.names[i] for i in choices), 30)}."
    )


def _derivative_columns(run: Run, table: Table, frame: Frame) -> dict[int, int]:
    axes = {
        fold(name): axis
        for names in (frame.source_names, frame.space.names)
        for axis, name in enumerate(names)
    }
    axes |= {str(axis + 1): axis for axis in range(frame.space.dimension)}
    columns: dict[int, int] = {}
    for spec in run.options.derivative:
        axis, _, name = spec.partition("=")
        if fold(axis) not in axes or not name or axes[fold(axis)] in columns:
            raise UsageError(
                f"--derivative '{spec}' must be AXIS=COL, once for each of {listing(frame.space.names)}."
                f"{suggestion(axis, frame.space.names)}"
            )
        columns[axes[fold(axis)]] = table.find(name, "--derivative")
    return columns


def _read_groups(table: Table, column: int) -> tuple[Series, Array]:
    """Groups in their natural order: by date, by number or by text. A row with none gets -1."""
    texts, dated = table.texts(column), table.is_dated(column)
    if dated:
        texts = spell_dates(table.dates(column))
    labels = sorted(set(texts) - {""})
    if all(label.replace(".", "", 1).removeprefix("-").isdecimal() for label in labels):
        labels.sort(key=float)
    number = {label: i for i, label in enumerate(labels)} | {"": -1}
    days = np.array(labels, "datetime64[ms]").astype(float) / 86_400_000 if dated else None
    return Series(table.names[column], labels, days=days), np.array([number[text] for text in texts])


def warn_of_sentinels(run: Run, table: Table, name: str, values: Array) -> None:
    """A customary code for "missing" that stands well apart from the other values."""
    suspect = np.isin(values, SENTINELS) | (np.abs(values) >= 1e20)
    if not suspect.any():
        return
    others = values[~suspect & np.isfinite(values)]
    low, high = (others.min(), others.max()) if len(others) else (0, 0)
    for code in np.unique(values[suspect])[:3] if len(others) or np.ptp(values[suspect]) == 0 else ():
        if not low - (high - low) <= code <= high + (high - low) or (code < 0 <= low):
            spelled = repr(float(code)).removesuffix(".0")
            run.log.warn(
                f"{table.name}, {table.rows_text(np.flatnonzero(values == code))}: "
                f"{spelled} in '{name}' looks like a "
                f"code for missing, but is used as a number. If it is one, add --na-values={spelled}."
            )
