"""The model and the mean that were asked for: the command line, on top of any model file."""

import os
from dataclasses import dataclass

from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.model import Model
from krigcli.errors import UsageError
from krigcli.io.modelfile import TRENDS, ModelFile, read_model_file
from krigcli.io.table import fold
from krigcli.jobs.frame import Frame
from krigcli.jobs.run import Run


@dataclass(frozen=True)
class Request:
    model: Model | None  # None for `auto`
    stored: ModelFile | None
    value: str | None
    mean: float | None
    trend: str
    drift: dict[str, bool]  # COL[=RASTER], and whether it is a factor
    transform: str | None
    error_variance: str | None

    @property
    def degree(self) -> int:
        return TRENDS.index(self.trend)

    def check_units(self, frame: Frame, path: str | None) -> None:
        """A stored range means nothing in other units or dimensions."""
        stored = self.stored
        if stored is None:
            return
        if stored.coords and len(stored.coords) != frame.space.dimension:
            raise UsageError(
                f"{path} was fitted in {len(stored.coords)} coordinates "
                f"({', '.join(stored.coords)}), and this "
                f"job has {frame.space.dimension}. Use the same number, or give the model as an expression."
            )
        units = (stored.distance_unit, frame.distance_unit)
        if stored.spherical not in (None, frame.space.spherical) or (all(units) and units[0] != units[1]):
            old, new = (unit or "planar units" for unit in units)
            raise UsageError(
                f"{path} has distances in {old}, and this job has them in {new}. "
                "Use the same --crs, --to-crs or --planar as for the fit, or fit again."
            )


def read_request(run: Run) -> Request:
    o = run.options
    o.exclusive("mean", "trend", "covariate", "factor", why="a known mean leaves no trend to estimate")
    o.exclusive("planar", "to_crs")
    text, stored, model = (o.model or "auto").strip(), None, None
    if (
        text == "-"
        or text.lower().endswith((".json", ".json.gz"))
        or os.path.isfile(text)
        or text.startswith(("/", "./"))
    ):
        stored = read_model_file(text, run.reading(text), run.log)
        model = stored.model
    elif text.lower() != "auto" or o.model == "":
        model = parse_model(o.model or "")
    drift = dict.fromkeys(o.covariate, False) | dict.fromkeys(o.factor, True)
    if stored is None:
        request = Request(
            model, None, o.value, o.mean, o.trend or "constant", drift, o.transform, o.error_variance
        )
    else:
        request = _on_top_of(run, stored, drift)
    if request.transform is None:
        o.refuse("no_back_transform", "needs --transform")
    return request


def _on_top_of(run: Run, stored: ModelFile, drift: dict[str, bool]) -> Request:
    o = run.options
    if o.transform is not None and o.transform != stored.transform:
        raise UsageError(
            f"--transform {o.transform} conflicts with {o.model}, which describes "
            f"{stored.transform or 'untransformed'} values. Leave it out, or fit again."
        )
    merged: dict[str, bool] = {}
    if o.mean is None:
        given = {fold(spec.partition("=")[0]): spec for spec in drift}
        for names, is_factor in ((stored.covariates, False), (stored.factors, True)):
            merged |= {given.get(fold(name), name): is_factor for name in names}
    merged = {**merged, **{spec: is_factor or merged.get(spec, False) for spec, is_factor in drift.items()}}
    mean = o.mean if o.given("mean", "trend", "covariate", "factor") else stored.mean
    trend = o.trend or (stored.trend if o.mean is None else None) or "constant"
    if mean is not None and (trend != "constant" or merged):
        raise UsageError(f"{o.model} has both a known mean and a trend. Remove one of them.")
    if (mean, trend, len(merged)) != (
        stored.mean,
        stored.trend or "constant",
        len(stored.covariates + stored.factors),
    ):
        run.log.note("Mean", f"the command line overrides that of {o.model}")
    variance = o.error_variance or stored.error_variance
    return Request(
        stored.model, stored, o.value or stored.value, mean, trend, merged, stored.transform, variance
    )
