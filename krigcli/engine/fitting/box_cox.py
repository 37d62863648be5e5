"""The Box-Cox exponent, by profile likelihood under the spatial model."""

import numpy as np
from scipy.optimize import minimize_scalar

from krigcli.engine.arrays import subsample
from krigcli.engine.covariance.model import Model
from krigcli.engine.fitting.likelihood import ExactLikelihood
from krigcli.engine.fitting.parameters import Parameters, Scales
from krigcli.engine.fitting.scoring import maximise
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.transforms import box_cox

# Below 0 the inverse has a pole, and a prediction in the data's units has no mean.
SEARCH = (0.0, 2.0)
MOST_POINTS = 800


def estimate_exponent(samples: Samples, mean: Mean, model: Model) -> float:
    few = samples[np.argsort(samples.site, kind="stable")[subsample(len(samples), MOST_POINTS)]]
    if np.ptp(few.values) == 0:
        return 1.0
    # Over their geometric mean the values need no Jacobian, and the variance can be refitted.
    relative = few.with_values(few.values / np.exp(np.log(few.values).mean()))
    model = model.filled(dict.fromkeys(model.amplitudes))
    mean = Mean(None, mean.degree, mean.drift_names)
    previous: list[Model] = []

    def cost(exponent: float) -> float:
        scores = Samples(
            few.space, few.points, box_cox(exponent).forward(relative.values), 0 * few.error_variance
        )
        parameters = Parameters(model, Scales(scores, mean))
        if previous:
            parameters.starts = [parameters.vector(previous[-1])]
        peak = maximise(ExactLikelihood(scores, mean, restricted=True), parameters, 1, 1e-3)
        previous.append(parameters.model(peak.vector))
        return -peak.loglik

    best = float(minimize_scalar(cost, bounds=SEARCH, method="bounded", options={"xatol": 4e-3}).x)
    return 0.0 if best < 0.01 else round(best, 2)
