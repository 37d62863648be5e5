"""External drift: covariates and factors, from columns or rasters, as columns of the mean basis."""

from dataclasses import dataclass, replace

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.geometry.functionals import Points
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.solver import Gap
from krigcli.errors import DataError, UsageError
from krigcli.io import limits
from krigcli.io.crs import Crs
from krigcli.io.numbers import read_number
from krigcli.io.raster import Raster
from krigcli.io.table import Table, fold

UNSEEN = -1.0


def _level(text: str) -> str:
    """1, 1.0 and a raster's 1 are one category."""
    number = read_number(text, ".")
    return text if number is None else f"{number:.15g}"


def _level_order(level: str) -> tuple[float, str]:
    number = read_number(level, ".")
    return (np.inf if number is None else number, level)


@dataclass(frozen=True)
class Covariate:
    name: str
    raster: Raster | None
    levels: tuple[str, ...] | None = None  # for a factor; raw values are then positions in it

    def _codes(self, texts: list[str]) -> Array:
        position = {level: float(i) for i, level in enumerate(self.levels or ())}
        code = {text: position.get(_level(text), UNSEEN) if text else np.nan for text in set(texts)}
        return np.array([code[text] for text in texts], dtype=float)

    def from_table(self, table: Table, column: int) -> Array:
        return table.numbers(column) if self.levels is None else self._codes(table.texts(column))

    def from_raster(self, coords: Array, crs: Crs | None) -> Array:
        assert self.raster is not None
        values = self.raster.sample(coords, crs, smooth=self.levels is None)
        if self.levels is None:
            return values
        distinct, inverse = np.unique(values, return_inverse=True)
        return np.asarray(self._codes(_texts(distinct))[inverse])


def _texts(values: Array) -> list[str]:
    return ["" if np.isnan(value) else f"{value:.15g}" for value in values]


@dataclass(frozen=True)
class Drift:
    """Raw values have one column for each covariate; the design has one for each coefficient."""

    covariates: tuple[Covariate, ...] = ()
    crs: Crs | None = None
    present: tuple[tuple[int, ...], ...] = ()  # the levels that the data have, for each covariate

    def on(self, raw: Array) -> "Drift":
        """The drift that these observations can estimate."""
        present = (
            () if c.levels is None else tuple(np.unique(raw[:, i]).astype(int).tolist())
            for i, c in enumerate(self.covariates)
        )
        return replace(self, present=tuple(present))

    @property
    def names(self) -> tuple[str, ...]:
        names: list[str] = []
        for covariate, present in zip(self.covariates, self.present, strict=True):
            names += (
                [covariate.name]
                if covariate.levels is None
                else [f"{covariate.name}={covariate.levels[i]}" for i in present[1:]]
            )
        return tuple(names)

    def design(self, raw: Array) -> tuple[Array, Array]:
        """The columns, and why any row has none. A factor's first level is its baseline."""
        gap = np.zeros(len(raw), np.int8)
        columns = [np.empty((len(raw), 0))]
        for values, covariate, present in zip(raw.T, self.covariates, self.present, strict=True):
            columns.append(
                values[:, None] if covariate.levels is None else values[:, None] == np.array(present[1:])
            )
            if covariate.levels is not None:
                gap[~np.isin(values, present)] = Gap.UNSEEN_CATEGORY
        gap[np.isnan(raw).any(axis=1)] = Gap.NO_COVARIATE
        return np.nan_to_num(np.hstack(columns)), gap

    def listed_in(self, table: Table | None, count: int) -> Array:
        """Raw values from a table of targets; NaN for a covariate that its raster supplies."""
        raw = np.full((count, len(self.covariates)), np.nan)
        for i, covariate in enumerate(self.covariates):
            if covariate.raster is None:
                if table is None:
                    option = "--covariate" if covariate.levels is None else "--factor"
                    raise UsageError(
                        f"A grid needs '{covariate.name}' in every cell. Give a raster, as in "
                        f"{option} {covariate.name}=FILE.tif, or predict --at points that have the column."
                    )
                raw[:, i] = covariate.from_table(
                    table, table.find(covariate.name, "the covariate at the targets")
                )
        return raw

    def at(self, coords: Array, listed: Array | None) -> tuple[Points, Array]:
        """Points with their drift, and why any has none."""
        raw = np.empty((len(coords), len(self.covariates))) if listed is None else listed.copy()
        for i, covariate in enumerate(self.covariates):
            if covariate.raster is not None:
                raw[:, i] = covariate.from_raster(coords, self.crs)
        design, gap = self.design(raw)
        return Points(coords, design), gap

    def derivative(self, space: Space, coords: Array, axis: int) -> Points:
        """A raster's slope enters the derivative; a column or a factor is held constant."""
        slopes = np.zeros((len(coords), len(self.names)))
        for covariate in self.covariates:
            if covariate.raster is not None and covariate.levels is None and axis < 2:
                step = np.zeros(space.dimension)
                step[axis] = 1e-7 * max(np.abs(coords[:, :2]).max(initial=0) / 100, 1)
                above, below = (covariate.from_raster(coords + sign * step, self.crs) for sign in (1, -1))
                run = 2 * step[axis] * space.unit_lengths(coords)[:, axis]
                slopes[:, self.names.index(covariate.name)] = np.nan_to_num((above - below) / run)
        return Points(coords, slopes, np.full(len(coords), axis))


def read_drift(
    specs: dict[str, bool], table: Table, coords: Array, crs: Crs | None
) -> tuple[Drift, Array, list[int]]:
    """The drift, its raw values at the data, and the columns used. `specs` says which are factors."""
    covariates: list[Covariate] = []
    raw, used = np.empty((len(table), len(specs))), []
    for i, (spec, is_factor) in enumerate(specs.items()):
        name, _, path = spec.partition("=")
        raster = Raster.open(path) if path else None
        if raster is not None and coords.shape[1] < 2:
            raise UsageError(
                f"The raster for '{name}' needs two spatial coordinates. Use a column of the --at file."
            )
        column = (
            table.lookup(name) if raster else table.find(name, "--factor" if is_factor else "--covariate")
        )
        if column is not None:
            name = table.names[column]
            used.append(column)
            is_factor = is_factor or (not table.is_numeric(column) and any(table.texts(column)))
        if any(fold(name) == fold(other.name) for other in covariates):
            raise UsageError(f"The covariate '{name}' is given twice. Give it once.")
        covariate = Covariate(name, raster)
        if is_factor:
            texts = (
                table.texts(column)
                if column is not None
                else _texts(raster.sample(coords, crs, False) if raster else coords)
            )
            levels = sorted({_level(text) for text in set(texts) if text}, key=_level_order)
            if len(levels) > limits.CATEGORIES:
                raise DataError(
                    f"'{name}' has {len(levels):,} categories; the limit is {limits.CATEGORIES}. "
                    "Group them, or give a numeric column to --covariate."
                )
            covariate = Covariate(name, raster, tuple(levels))
        raw[:, i] = (
            covariate.from_raster(coords, crs) if column is None else covariate.from_table(table, column)
        )
        covariates.append(covariate)
    return Drift(tuple(covariates), crs), raw, used
