"""What a fit found."""

from dataclasses import dataclass, field

import numpy as np

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.model import Model, Slot
from krigcli.engine.kriging.solver import Field
from krigcli.engine.kriging.system import System


@dataclass
class Fit:
    model: Model
    method: str
    converged: bool = True
    on_bounds: dict[Slot, str] = field(default_factory=dict)
    statistics: dict[str, float] = field(default_factory=dict)  # loglik, aic, gcv and the like
    standard_errors: dict[str, float] = field(default_factory=dict)
    coefficient_names: list[str] = field(default_factory=list)
    coefficients: list[float] = field(default_factory=list)
    coefficient_errors: list[float] = field(default_factory=list)
    likelihood: str | None = None  # "exact" or "vecchia"

    def set_coefficients(self, on: Field, scaled: Array, covariance: Array) -> None:
        to_raw = on.trend.to_raw()
        errors = np.sqrt(np.maximum(np.diag(to_raw @ covariance @ to_raw.T), 0))
        # An intrinsic model leaves the polynomial that it filters out without a finite variance.
        errors[: on.trend.filtered] = np.nan
        self.coefficient_names = on.trend.names
        self.coefficients, self.coefficient_errors = (to_raw @ scaled).tolist(), errors.tolist()

    def describe_surface(self, on: Field) -> None:
        """Add the trend, and the fitted function's RKHS norm and effective degrees of freedom."""
        system = System(on.data_covariance(), on.basis)
        values = on.data.values[:, 0] - on.offset
        dual, unscale = system.solve(values), np.linalg.inv(system.r)
        covariance = unscale @ system.loading_covariance() @ unscale.T
        self.set_coefficients(on, system.coefficients(values, dual), covariance)
        roughness = system.contrasts(values) @ dual - on.data.white @ dual**2
        self.statistics["rkhs_norm"] = float(np.sqrt(max(roughness, 0)))
        self.statistics["effective_df"] = float(len(values) - on.data.white @ np.diag(system.projection()))
