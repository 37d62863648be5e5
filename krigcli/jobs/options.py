"""Everything that a command line can say. None, False or () means that it was not said."""

from dataclasses import dataclass, fields

from krigcli.errors import UsageError

Numbers = tuple[float, ...]
Texts = tuple[str, ...]
_FLAGS = {"data": "DATA", "outputs": "-o"}


@dataclass(frozen=True)
class Options:
    data: str | None = None
    # Output
    outputs: Texts = ()
    report: str | None = None
    dtype: str | None = None
    variance_output: str | None = None
    covariance_output: str | None = None
    weights: str | None = None
    summary_output: str | None = None
    coefficients_output: str | None = None
    spectrum: str | None = None
    scores: str | None = None
    # Running
    quiet: bool = False
    verbose: bool = False
    threads: int | None = None
    scheduler: str | None = None
    # Reading
    delimiter: Texts = ()
    decimal: Texts = ()
    encoding: Texts = ()
    skip_rows: Texts = ()
    header_row: Texts = ()
    sheet: Texts = ()
    date_order: str | None = None
    na_values: Texts = ()
    below_limit: str | None = None
    # Data
    value: str | None = None
    coords: Texts = ()
    crs: str | None = None
    to_crs: str | None = None
    planar: bool = False
    mean: float | None = None
    trend: str | None = None
    covariate: Texts = ()
    factor: Texts = ()
    transform: str | None = None
    no_back_transform: bool = False
    error_variance: str | None = None
    derivative: Texts = ()
    by: str | None = None
    replicate: str | None = None
    # Model
    model: str | None = None
    method: str | None = None
    anisotropy: bool = False
    # Bins
    cutoff: float | None = None
    bins: int | None = None
    edges: Numbers = ()
    estimator: str | None = None
    azimuth: Numbers = ()
    dip: Numbers = ()
    tolerance: float | None = None
    bandwidth: float | None = None
    time_cutoff: float | None = None
    time_bins: int | None = None
    all_pairs: bool = False
    cloud: bool = False
    map: bool = False
    covariance: bool = False
    # Targets
    bounds: Texts = ()
    res: Numbers = ()
    size: tuple[int, ...] = ()
    like: str | None = None
    mask: str | None = None
    at: str | None = None
    over: str | None = None
    block: Texts = ()
    accuracy: float | None = None
    # Kriging
    neighbors: int | None = None
    radius: float | None = None
    min_neighbors: int | None = None
    sectors: int | None = None
    solver: str | None = None
    no_variance: bool = False
    quantile: Numbers = ()
    exceed: Numbers = ()
    gradient: bool = False
    # Validation
    folds: int | None = None
    spatial_blocks: float | None = None
    test: str | None = None
    # Simulation and expansion
    count: int | None = None
    seed: int | None = None
    modes: int | None = None
    energy: float | None = None
    coefficients: str | None = None
    sampling: str | None = None
    roughness: float | None = None
    inputs: Texts = ()
    degree: int | None = None

    def given(self, *names: str) -> list[str]:
        """Those of these options that were given, as the user spells them."""
        defaults = {field.name: field.default for field in fields(self)}
        said = (
            name for name in names if getattr(self, name) is not defaults[name] and getattr(self, name) != ()
        )
        return [flag(name) for name in said]

    def exclusive(self, name: str, *others: str, why: str = "") -> None:
        if self.given(name) and (clash := self.given(*others)):
            raise UsageError(f"{flag(name)} conflicts with {clash[0]}{why and ': ' + why}. Give only one.")

    def refuse(self, names: str, reason: str) -> None:
        """Refuse any of these options (separated by spaces), which would have no effect."""
        if given := self.given(*names.split()):
            raise UsageError(f"{given[0]} {reason}.")

    def needs(self, names: str, *wanted: str) -> None:
        if not self.given(*wanted):
            self.refuse(names, f"needs {' or '.join(map(flag, wanted))}")


def flag(name: str) -> str:
    return _FLAGS.get(name, "--" + name.replace("_", "-"))
