"""The Python peers' side of each job: python others.py JOB DATA OUTPUT. Results are raw doubles."""

import sys

import numpy as np


def centres(count):
    return (np.arange(count) + 0.5) * 1000 / count


def pykrige(data):
    from pykrige.ok import OrdinaryKriging

    # PyKrige's range is the practical one: three times gstat's.
    model = {"psill": 1.0, "range": 300.0, "nugget": 0.1}
    kriging = OrdinaryKriging(*np.loadtxt(data, delimiter=",", skiprows=1).T, "exponential", model)
    return np.array(kriging.execute("grid", centres(250), centres(250)))[:, ::-1]


def gstools(seed):
    import gstools

    field = gstools.SRF(gstools.Exponential(dim=2, var=1, len_scale=100, nugget=0.1), seed=int(seed))
    return field.structured([centres(512), centres(512)])


def openturns(solver):
    import openturns as ot

    ot.ResourceMap.SetAsString("KarhunenLoeveP1Algorithm-EigenvaluesSolver", solver)
    mesh = ot.IntervalMesher([49, 49]).build(ot.Interval([0, 0], [1000, 1000]))
    algorithm = ot.KarhunenLoeveP1Algorithm(mesh, ot.ExponentialModel([100, 100], [1]), 0.0)
    algorithm.setNbModes(100)
    algorithm.run()
    return np.array(algorithm.getResult().getEigenvalues())


def gpboost(data):
    import gpboost

    # GPBoost misreads a strided column, so each is copied.
    x, y, value = np.loadtxt(data, delimiter=",", skiprows=1).T.copy()
    model = gpboost.GPModel(
        gp_coords=np.column_stack([x, y]), cov_function="exponential", gp_approx="vecchia", num_neighbors=30
    )
    model.fit(y=value, X=np.ones((len(value), 1)))
    return np.array(model.get_cov_pars()).reshape(-1, 3)[0]


if __name__ == "__main__":
    job, argument, output = sys.argv[1:]
    np.asarray(globals()[job](argument), dtype=float).tofile(output)
