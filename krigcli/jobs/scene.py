"""What `simulate` and `kl` start from: targets and a model, with or without data."""

from dataclasses import dataclass

from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.transforms import Transform
from krigcli.errors import UsageError
from krigcli.io.raster import Raster
from krigcli.jobs.drift import Drift
from krigcli.jobs.modelling import Modelled, establish, state_model
from krigcli.jobs.request import Request, read_request
from krigcli.jobs.run import Run
from krigcli.jobs.study import Study, read_study
from krigcli.jobs.targets import (
    GRID_OPTIONS,
    Targets,
    area_targets,
    point_targets,
    read_targets,
    warn_if_remote,
)
from krigcli.jobs.transforming import fixed_transform

LAYOUT_OPTIONS = "delimiter decimal encoding skip_rows header_row sheet na_values below_limit"


@dataclass(frozen=True)
class Setting:
    request: Request
    study: Study | None
    domain: Targets  # the region of an expansion
    targets: Targets  # the same, unless --at comes with a grid

    @property
    def drift(self) -> Drift:
        return self.study.drift if self.study else Drift()

    @property
    def value(self) -> str:
        return self.study.value if self.study else self.request.value or "value"


@dataclass(frozen=True)
class Scene:
    kernel: Kernel
    modelled: Modelled | None  # None with no data
    mean: float  # with no data
    back: Transform


def read_setting(run: Run, like: Raster | None) -> Setting:
    o, request = run.options, read_request(run)
    study = read_study(run, like, request) if o.data else None
    if study is None:
        o.refuse("value trend covariate factor error_variance anisotropy solver", "needs DATA")
        if not o.given("at", "coefficients", "mask", "over") and request.stored is None:
            o.refuse(LAYOUT_OPTIONS, "needs a file to read")
    frame, data, drift = (study.frame, study.coords, study.drift) if study else (None, None, Drift())
    if o.at and o.given(*GRID_OPTIONS):
        domain = area_targets(run, frame, data, drift, request, like)
        targets = point_targets(run, o.at, domain.frame, drift)[0]
        if data is not None:
            warn_if_remote(run, domain, data)
    else:
        domain = targets = read_targets(run, frame, data, drift, request, like)
    if study is None:
        request.check_units(domain.frame, o.model)
    return Setting(request, study, domain, targets)


def set_scene(run: Run, setting: Setting, needs_mean: bool = True) -> Scene:
    request, space = setting.request, setting.domain.frame.space
    if setting.study is not None:
        modelled = establish(run, setting.study, run.log, setting.domain.sample())
        return Scene(Kernel(modelled.model, space, modelled.samples.origin), modelled, 0.0, modelled.back)
    model = request.model
    if model is None or model.free:
        missing = (
            ""
            if model is None
            else f"; {', '.join(model.label(slot) for slot in model.free)} would have to be fitted"
        )
        raise UsageError(
            f"With no DATA, --model must be complete{missing}. For example: "
            "'exponential(psill=1, range=100)'."
        )
    state_model(model, space, run.log)
    sample = setting.domain.sample(100)
    kernel = Kernel(model, space, space.embed(sample).mean(axis=0) if len(sample) else None)
    if not needs_mean:
        return Scene(kernel, None, 0.0, Transform())
    return Scene(kernel, None, _prior_mean(run, request), _prior_transform(run, request))


def _prior_mean(run: Run, request: Request) -> float:
    if request.degree or request.drift:
        raise UsageError(
            f"{run.options.model} has a trend, which only DATA can supply. Give DATA, or a constant --mean."
        )
    fitted = request.stored.fit.get("coefficients") if request.stored else None
    mean, source = request.mean, ""
    if mean is None and isinstance(fitted, list) and len(fitted) == 1 and isinstance(fitted[0], int | float):
        mean, source = fitted[0], f", as fitted in {run.options.model}"
    run.log.note("Mean", f"{mean or 0:.6g}{source}", mean=mean or 0.0)
    return mean or 0.0


def _prior_transform(run: Run, request: Request) -> Transform:
    name, exponent = request.transform, request.stored.boxcox_exponent if request.stored else None
    if name is None or run.options.no_back_transform:
        return Transform()
    if name == "normal-score" or (name == "boxcox" and exponent is None):
        raise UsageError(f"The {name} transform is made from data. Give DATA, or add --no-back-transform.")
    run.log.note(
        "Transform", f"{name}; the mean is on its scale, and results are taken back from it", transform=name
    )
    return fixed_transform(name, exponent)
