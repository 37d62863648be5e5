"""Which solver a job gets."""

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.model import Model
from krigcli.engine.geometry.functionals import Functionals
from krigcli.engine.geometry.neighbors import Neighborhood
from krigcli.engine.kriging.exact import ExactSolver
from krigcli.engine.kriging.local import LocalSolver
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.solver import Field, Prediction, Solver
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.kriging.vecchia import VecchiaSolver
from krigcli.engine.memory import require_memory
from krigcli.engine.parallel import SERIAL, Executor

ALWAYS_EXACT = 2500  # locations
CHEAP_FLOPS = 1.5e12  # about twenty seconds on two cores


def exact_is_cheap(locations: int, targets: int) -> bool:
    return locations <= ALWAYS_EXACT or locations**2 * (targets + locations) <= CHEAP_FLOPS


class CertainSolver(Solver):
    """For a model with no variance: the data lie on the trend, and so does every prediction."""

    name = "trend"

    def __init__(self, mean: Mean, samples: Samples) -> None:
        super().__init__(Field(parse_model("noise(1)"), mean, samples))
        self.field.data.white *= 0
        self.inner = make_solver(
            self.field.kernel.model, mean, samples, "exact" if len(samples) < 500 else "vecchia"
        )

    def load(self, values: Array) -> None:
        self.inner = self.inner.with_values(values)

    def predict(self, targets: Functionals, variance: bool = True) -> Prediction:
        prediction = self.inner.predict(targets)
        prediction.variance *= 0
        return prediction

    def weights(self, targets: Functionals) -> Array:
        return self.inner.weights(targets)

    def covariance(self, targets: Functionals) -> Array:
        return self.inner.covariance(targets) * 0


def make_solver(
    model: Model, mean: Mean, samples: Samples, method: str | Neighborhood, executor: Executor = SERIAL
) -> Solver:
    """`method` is "exact", "vecchia" or a moving window."""
    if model.is_zero:
        return CertainSolver(mean, samples)
    count = samples.site_count
    if method == "exact":
        require_memory(
            25 * count**2,
            f"An exact solve on {count:,} locations",
            "Use --solver vecchia, or --neighbors 32.",
        )
    field = Field(model, mean, samples)
    if isinstance(method, Neighborhood):
        return LocalSolver(field, method)
    return ExactSolver(field) if method == "exact" else VecchiaSolver(field, executor)
