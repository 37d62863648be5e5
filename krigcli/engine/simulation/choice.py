"""Which method of simulation a job gets: an exact one wherever that is affordable."""

from krigcli.engine.arrays import Array
from krigcli.engine.covariance.kernel import Kernel
from krigcli.engine.geometry.locations import Locations
from krigcli.engine.parallel import Executor
from krigcli.engine.simulation.cholesky import CholeskySampler
from krigcli.engine.simulation.circulant import CirculantSampler
from krigcli.engine.simulation.markov import MarkovSampler
from krigcli.engine.simulation.sampler import Sampler, Unsuitable, joint_coords
from krigcli.engine.simulation.sequential import SequentialSampler
from krigcli.errors import DataError

SMALL = 1500  # points; Cholesky comes first
AFFORDABLE = 6000  # points; Cholesky comes before an approximation
ANALYTIC = ("gaussian", "cauchy", "wave", "polynomial", "expdot")  # these can have a low rank


def make_sampler(method: str, kernel: Kernel, targets: Locations, data: Array, executor: Executor) -> Sampler:
    count = len(targets) + len(data)
    analytic = all(factor.term.name in ANALYTIC for factor in kernel.factors)
    if method == "auto":
        methods = ["markov"] * (kernel.space.dimension == 1) + ["cholesky"] * (count <= SMALL) + ["circulant"]
        methods += ["cholesky"] * (count <= AFFORDABLE) + ["low-rank"] * analytic + ["vecchia"]
    else:
        methods = ["low-rank"] * (method == "cholesky" and analytic and count > AFFORDABLE) + [method]
    for name in methods:
        try:
            if name == "circulant":
                return CirculantSampler(kernel, targets, data, executor)
            coords = joint_coords(targets, data)
            if name == "markov":
                return MarkovSampler(kernel, coords)
            if name == "vecchia":
                return SequentialSampler(kernel, coords, executor)
            return CholeskySampler(kernel, coords, lazy=name == "low-rank")
        except Unsuitable as error:
            reason = error
    remedy = "Use --method cholesky." if method == "auto" else "Use --method auto."
    raise DataError(f"The method '{methods[-1]}' cannot simulate this: {reason}. {remedy}")
