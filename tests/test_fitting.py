"""Fits: their gradients, what they recover, and what they say."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from support import (
    MEUSE,
    MODEL,
    SAMPLES,
    krigcli,
    parameters,
    read_csv,
    refused,
    reported,
    scatter,
    write_csv,
)

from krigcli.engine.covariance.expression import parse_model
from krigcli.engine.covariance.model import Slot
from krigcli.engine.fitting import scoring
from krigcli.engine.fitting.likelihood import ExactLikelihood
from krigcli.engine.fitting.vecchia import VecchiaLikelihood
from krigcli.engine.geometry.space import Space
from krigcli.engine.kriging.observations import Samples
from krigcli.engine.kriging.trend import Mean
from krigcli.engine.parallel import SERIAL


def simulated(covariance, count, nugget, seed=0, dimension=2, through=lambda values: values):
    rng = np.random.default_rng(seed)
    coords = rng.uniform(0, 100, (count, dimension))
    values = oracle.draw(covariance, coords, rng, nugget)
    write_csv("data.csv", coords, v=through(values))
    return coords, values


@pytest.mark.parametrize("approximate", [False, True])
@pytest.mark.parametrize(
    ("text", "dimension", "restricted"),
    [
        (
            "nugget(0.2) + spherical(1, 40, azimuth=30, ratio=0.5) + "
            "matern(psill=0.5, practical_range=30, nu=1.3)",
            2,
            False,
        ),
        ("noise(0.2) + exponential(1, 40, axes=[1, 2]) * cauchy(range=20, alpha=2, axes=[3])", 3, True),
        (
            "nugget(0.1) + gaussian(1, 40, azimuth=10, ratio=0.7, dip=20, plunge=5, vertical_ratio=0.5)",
            3,
            True,
        ),
        ("nugget(0.1) + laplacian(1, 40, azimuth=10, ratio=0.7)", 2, False),
        ("nugget(0.1) + power(0.05, 1.2)", 2, True),
        ("noise(0.1) + thinplate(0.01)", 2, True),
        ("noise(0.1) + ou(0.1, 0.5, 2)", 1, True),
    ],
)
def test_analytic_gradients_equal_finite_differences(text, dimension, restricted, approximate):
    coords, values, _ = scatter(70, dimension=dimension)
    coords[-5:] = coords[:5]
    samples, model, mean = (
        Samples.at(Space(tuple("xyz"[:dimension])), coords, values),
        parse_model(text),
        Mean(degree=1),
    )
    likelihood = (
        VecchiaLikelihood(samples, mean, restricted, coords, True, SERIAL)
        if approximate
        else ExactLikelihood(samples, mean, restricted)
    )
    fixed = ("axes", "order", "start", "practical_range")
    slots = [Slot(i, j, name) for i, j, term in model.terms() for name in term.values if name not in fixed]
    deviance = likelihood.deviance(model, slots)
    for slot, slope in zip(
        slots, -(deviance.determinant_gradient + deviance.quadratic_gradient) / 2, strict=True
    ):
        step = 1e-5 * model[slot]
        above, below = (
            likelihood.deviance(model.filled({slot: model[slot] + s})).loglik() for s in (step, -step)
        )
        assert slope == pytest.approx((above - below) / (2 * step), rel=1e-4, abs=1e-7), slot


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
@pytest.mark.parametrize("spread", [0, 0.3])
def test_likelihood_with_repeats_is_that_of_all_observations(solver, spread):
    rng = np.random.default_rng(0)
    coords = rng.uniform(0, 100, (25, 2))[np.append(np.arange(25), rng.integers(0, 25, 20))]
    values, errors = rng.normal(size=45), rng.uniform(0, spread, 45)
    write_csv("data.csv", coords, v=values, e=errors)
    found = reported(
        f"fit data.csv --error-variance e --mean 0.2 --method ml --solver {solver} --model", MODEL
    )
    matrix = oracle.exponential(1, 30)(coords, coords) + np.diag(0.1 + errors)
    assert found["loglik"] == pytest.approx(multivariate_normal(np.full(45, 0.2), matrix).logpdf(values))


@pytest.mark.parametrize("solver", ["exact", "vecchia"])
def test_trend_coefficients_are_generalised_least_squares_in_raw_units(solver):
    coords, values, _ = scatter(30)
    coords += 1000
    write_csv("data.csv", coords, v=values)
    design = oracle.linear(coords)
    weighted = np.linalg.solve(oracle.exponential(1, 30)(coords, coords) + 0.1 * np.eye(30), design)
    covariance = np.linalg.inv(design.T @ weighted)
    found = reported(f"fit data.csv --trend linear --solver {solver} --model", MODEL)
    assert_allclose(found["coefficients"], covariance @ weighted.T @ values, rtol=1e-7)
    assert_allclose(found["coefficient_errors"], np.sqrt(np.diag(covariance)), rtol=1e-7)


def test_fits_recover_the_parameters_and_know_their_own_error():
    estimates, errors = [], []
    for seed in range(25):
        simulated(oracle.exponential(1, 8), 300, 0.2, seed)
        found = reported("fit data.csv --model 'nugget + exponential'")
        nugget, structure = parameters(found["model"])
        estimates.append([nugget["c"], structure["psill"], structure["range"]])
        errors.append(list(found["standard_errors"].values()))
    assert_allclose(np.median(estimates, axis=0), [0.2, 1, 8], rtol=0.15)
    assert_allclose(np.median(errors, axis=0), np.std(estimates, axis=0), rtol=0.4)


@pytest.mark.parametrize("transform", ["", "--transform log"])
def test_intervals_cover(transform):
    coverage = []
    for seed in range(6):
        coords, values = simulated(oracle.exponential(0.8, 15), 700, 0.1, seed)
        for name, rows in (("data.csv", slice(250)), ("test.csv", slice(250, None))):
            write_csv(name, coords[rows], v=np.exp(values[rows]) if transform else values[rows])
        coverage.append(reported(f"validate data.csv --test test.csv {transform}")["coverage95"])
    assert 0.93 <= np.mean(coverage) <= 0.97


@pytest.mark.parametrize("options", ["--method reml", "--method ml --solver vecchia", "--method wls"])
def test_anisotropy_is_recovered(options):
    simulated(oracle.stretched(oracle.exponential(1, 15), 120, 0.3), 900, 0.02)
    _, structure = parameters(
        reported(f"fit data.csv --model 'nugget + exponential' --anisotropy {options}")["model"]
    )
    assert structure["azimuth"] == pytest.approx(120, abs=10)
    assert structure["ratio"] == pytest.approx(0.3, abs=0.1)


def test_smoothness_and_exponent_are_recovered():
    simulated(oracle.matern52(1, 6), 400, 1e-4)
    assert parameters(reported("fit data.csv --model 'nugget + matern'")["model"])[1]["nu"] == pytest.approx(
        2.5, abs=0.6
    )
    origin = np.zeros((1, 2))
    fractional = oracle.power(0.1, 1.4)
    exponents = []
    for seed in range(8):
        simulated(lambda a, b: fractional(a, b) - fractional(a, origin) - fractional(origin, b), 400, 0, seed)
        exponents.append(parameters(reported("fit data.csv --model power")["model"])[0]["exponent"])
    assert np.mean(exponents) == pytest.approx(1.4, abs=0.08)  # three standard errors
    assert "reml" in refused(2, "fit data.csv --model power --method ml")


@pytest.mark.parametrize("exponent", [0, 0.5, 1])
def test_box_cox_exponent_is_recovered(exponent):
    simulated(
        oracle.exponential(1, 10),
        400,
        0.1,
        through=lambda z: (4 + z) ** (1 / exponent) if exponent else np.exp(z),
    )
    assert reported("fit data.csv --transform boxcox --model 'nugget + exponential'")[
        "boxcox_exponent"
    ] == pytest.approx(exponent, abs=0.2)


@pytest.mark.parametrize("method", ["wls", "reml", "gcv"])
def test_given_parameters_are_held(method):
    model = "nugget(0.04) + spherical(range=1100) + exponential(psill=0.05, range=100)"
    nugget, long, short = parameters(
        reported(f"fit {MEUSE} --value zinc --transform log --method {method} --model", model)["model"]
    )
    assert (nugget["c"], long["range"], short) == (0.04, 1100, {"psill": 0.05, "range": 100})
    assert 0.1 < long["psill"] < 1


@pytest.mark.parametrize(
    ("covariance", "wanted", "unwanted"),
    [
        (oracle.exponential(1, 15), ["exponential"], "ratio"),
        (oracle.gaussian(1, 20), ["gaussian"], "ratio"),
        (oracle.stretched(oracle.matern52(1, 12), 60, 0.3), ["matern", "ratio"], "exponential"),
        (lambda a, b: oracle.gaussian(4, 25)(a, b) + oracle.exponential(0.3, 6)(a, b), ["range"], "ratio"),
    ],
)
def test_auto_finds_the_form(covariance, wanted, unwanted):
    simulated(covariance, 300, 0.01)
    found = reported("fit data.csv")
    assert all(word in found["model"] for word in wanted) and unwanted not in found["model"]
    scores = [entry["score"] for entry in found["ranking"]]
    assert len(scores) > 8 and scores == sorted(scores)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (lambda x, noise: noise, "no spatial structure"),
        (lambda x, noise: x / 10 + noise, "--trend linear"),
        (lambda x, noise: np.exp(np.sin(x / 9) + noise), "--transform log"),
    ],
)
def test_auto_warns_of_what_it_ignores(values, words):
    coords, *_ = scatter(150)
    write_csv("data.csv", coords, v=values(coords[:, 0], np.random.default_rng(5).normal(size=150)))
    assert words in krigcli("fit data.csv -q").err


def test_a_bound_and_a_failure_to_converge_are_stated(monkeypatch):
    coords, *_ = scatter(100)
    write_csv("data.csv", coords, v=coords[:, 0])
    assert (
        "exponential.range is on its upper bound"
        in krigcli("fit data.csv -q --model 'nugget + exponential' --method wls").err
    )
    monkeypatch.setattr(scoring, "MOST_STEPS", 1)
    result = krigcli(f"fit {MEUSE} --value zinc -q --model 'nugget + matern'")
    assert "has not converged" in result.err
    assert json.loads(result.out)["fit"]["converged"] is False


def test_model_file_carries_the_whole_recipe():
    recipe = (
        "--value zinc --transform boxcox --trend linear --covariate dist "
        "--factor soil --model 'nugget + exponential'"
    )
    krigcli(f"fit {MEUSE} {recipe} -o zinc.json")
    at = f"--at {SAMPLES}/meuse_grid.csv"
    assert krigcli(f"krige {MEUSE} {at} --model zinc.json").out == krigcli(f"krige {MEUSE} {at} {recipe}").out
    assert "conflicts" in refused(2, f"krige {MEUSE} {at} --model zinc.json --transform sqrt")
    assert "181072" not in Path("zinc.json").read_text()


def test_model_file_refuses_other_distance_units():
    coords, values, _ = scatter()
    krigcli("fit data.csv --model 'nugget + exponential' -o planar.json")
    write_csv("data.csv", lon=coords[:, 0], lat=coords[:, 1] / 2, v=values)
    assert "in km" in refused(2, "krige data.csv --model planar.json")


@pytest.mark.parametrize(
    ("model", "options", "name", "truth"),
    [
        ("nugget + exponential(axes=[1, 2]) * exponential(axes=[3])", "", "range", 3),
        ("nugget + exponential(axes=[1, 2]) * exponential(axes=[3])", "--method wls", "range", 3),
        ("nugget + exponential(azimuth=0, ratio=1)", "--anisotropy", "time_ratio", 0.1),
    ],
)
def test_space_time_models_are_fitted(model, options, name, truth):
    rng = np.random.default_rng(3)
    sites, days = np.tile(rng.uniform(0, 100, (15, 2)), (40, 1)), np.repeat(np.arange(40), 15)

    def metric(a, b):
        return oracle.exponential(1, 30)(a * [1, 1, 10], b * [1, 1, 10])

    def separable(a, b):
        return oracle.exponential(1, 30)(a[:, :2], b[:, :2]) * oracle.exponential(1, 3)(a[:, 2:], b[:, 2:])

    values = oracle.draw(
        metric if name == "time_ratio" else separable, np.column_stack([sites, days]), rng, 0.05
    )
    write_csv("data.csv", sites, date=(np.datetime64("2021-01-01") + days).astype(str), v=values)
    found = reported(f"fit data.csv --coords x,y,date {options} --model", model)
    assert parameters(found["model"])[-1][name] == pytest.approx(truth, rel=0.4)


def test_auto_keeps_the_sill_in_reach_unless_the_data_object():
    free, chosen = (
        reported("fit --value zinc --transform log", MEUSE, *more)
        for more in (["--model", "nugget + exponential"], [])
    )
    data = read_csv(MEUSE)
    extent = np.hypot(np.ptp(data["x"]), np.ptp(data["y"]))
    assert parameters(free["model"])[1]["range"] > extent
    assert parameters(chosen["model"])[1]["range"] == pytest.approx(extent / np.log(20), rel=1e-3)

    # A parabola needs a far longer range, and has the evidence for it.
    x = np.linspace(0, 1, 60)
    write_csv("data.csv", x[:, None], v=x**2 + np.random.default_rng(0).normal(0, 1e-4, 60))
    assert parameters(reported("fit data.csv --coords x")["model"])[1]["range"] > 1
