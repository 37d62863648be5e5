"""Realisations have the right joint law: the mean and the full covariance of many draws."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm
from support import MODEL, bands, krigcli, read_csv, refused, reported, scatter, write_csv

from krigcli.engine.kriging import exact

DRAWS = 3000
GRID = "--bounds 0,0,100,100 --size 9,8"


def worst_error(draws, mean, covariance):
    """The largest error of a mean or a covariance, over the bound that chance exceeds once in 1,000."""
    variance, count = np.diag(covariance) + 1e-12, len(draws)
    centred = draws - mean
    of_means = np.abs(centred.mean(axis=0)) / np.sqrt(variance / count)
    of_pairs = np.abs(centred.T @ centred / count - covariance) / np.sqrt(
        (np.outer(variance, variance) + covariance**2) / count
    )
    return max(of_means.max(), of_pairs.max()) / norm.isf(0.0005 / covariance.size)


def simulate(options, *more):
    result = krigcli(f"simulate --seed 1 --count {DRAWS} {options}", *more)
    columns = result.columns
    return (
        np.column_stack([columns[axis] for axis in ("x", "y", "z", "lon", "lat") if axis in columns]),
        result.stacked("sim_"),
        result.err,
    )


MODELS = {
    "anisotropic": (
        "exponential(2, 40, azimuth=30, ratio=0.3)",
        oracle.stretched(oracle.exponential(2, 40), 30, 0.3),
    ),
    "long": ("exponential(1, 400)", oracle.exponential(1, 400)),
    "gaussian": ("gaussian(1, 35)", oracle.gaussian(1, 35)),
}


@pytest.mark.parametrize("method", ["cholesky", "circulant", "vecchia"])
@pytest.mark.parametrize("name", MODELS)
def test_unconditional(method, name):
    model, covariance = MODELS[name]
    at, draws, summary = simulate(
        f"{GRID} --method {method} --mean 5 --model", f"{model} + nugget(0.01) + noise(0.02)"
    )
    assert f"{method}," in summary
    assert worst_error(draws, 5, covariance(at, at) + 0.03 * np.eye(len(at))) < 1
    # Differences between cells test the short lags, which a long range would otherwise hide.
    steps = np.diff(np.eye(len(at)), axis=0)
    assert (
        worst_error(draws @ steps.T, 0, steps @ (covariance(at, at) + 0.03 * np.eye(len(at))) @ steps.T) < 1
    )


@pytest.mark.parametrize("method", ["cholesky", "circulant", "vecchia"])
@pytest.mark.parametrize("name", [*MODELS, "intrinsic"])
def test_conditional_with_an_estimated_trend(method, name):
    model, covariance = MODELS.get(name, ("power(0.05, 0.8)", oracle.power(0.05, 0.8)))
    coords, values, _ = scatter(12)
    at, draws, _ = simulate(
        f"data.csv {GRID} --trend linear --method {method} --model", f"{model} + nugget(0.01) + noise(0.02)"
    )
    mean, joint, _ = oracle.posterior(covariance, coords, values, at, 0.01, 0.02, oracle.linear)
    assert worst_error(draws, mean, joint) < 1


def test_the_check_fails_a_field_that_is_only_rescaled():
    coords, values, _ = scatter(12)
    at, draws, _ = simulate(f"{GRID} --model 'exponential(1, 40)'")
    mean, joint, _ = oracle.posterior(oracle.exponential(1, 40), coords, values, at)
    assert worst_error(mean + np.sqrt(np.diag(joint)) * draws, mean, joint) > 2


@pytest.mark.parametrize(
    ("model", "mean", "covariance"),
    [
        ("brownian(2)", lambda t: 1, lambda s, t: 2 * np.minimum(s, t)),
        ("ou(0.5, 2)", lambda t: 1, lambda s, t: 4 * np.exp(-0.5 * np.abs(s - t))),
        (
            "ou(0.5, 2, 6)",
            lambda t: 1 + 5 * np.exp(-0.5 * t),
            lambda s, t: 4 * (np.exp(-0.5 * np.abs(s - t)) - np.exp(-0.5 * (s + t))),
        ),
        (
            "power(1, 1.5)",
            lambda t: 1,
            lambda s, t: np.abs(s - s[0]) ** 1.5 + np.abs(t - s[0]) ** 1.5 - np.abs(s - t) ** 1.5,
        ),
    ],
)
def test_paths(model, mean, covariance):
    write_csv("at.csv", x=np.random.default_rng(0).uniform(0, 8, 30))
    at, draws, summary = simulate("--at at.csv --mean 1 --model", model)
    assert ("markov" in summary) != model.startswith("power")
    assert worst_error(draws, mean(at[:, 0]), covariance(at, at.T)) < 1


def test_conditional_paths_are_brownian_bridges():
    write_csv("data.csv", x=[1], v=[3])
    at, draws, summary = simulate("data.csv --coords x --mean 0 --bounds 0,1 --size 20 --model 'brownian(1)'")
    assert "markov" in summary
    assert worst_error(draws, 3 * at[:, 0], np.minimum(at, at.T) - at * at.T) < 1


def test_three_dimensions_and_the_sphere():
    at, draws, _ = simulate(
        "--bounds 0,0,0,40,30,9 --size 4,4,3 --method circulant --model "
        "'exponential(1, 20, vertical_ratio=0.25)'"
    )
    assert worst_error(draws, 0, oracle.exponential(1, 20)(at * [1, 1, 4], at * [1, 1, 4])) < 1
    at, draws, _ = simulate(
        "--bounds 120,60,-120,90 --size 8,4 --crs EPSG:4326 --model 'exponential(1, 1500)'"
    )
    assert worst_error(draws, 0, oracle.exponential(1, 1500)(oracle.on_sphere(at), oracle.on_sphere(at))) < 1


@pytest.mark.parametrize(
    "options",
    ["--method cholesky", "--method circulant", "--method vecchia --solver vecchia --transform log"],
)
def test_realisations_honour_the_data(options):
    values = [1, 2, 2.5, 4]
    write_csv("data.csv", x=[5, 25, 65, 95], y=[95, 35, 45, 5], v=values)
    draws = krigcli(
        f"simulate data.csv --bounds 0,0,100,100 --res 10 --count 5 --seed 1 {options} --model", MODEL
    ).stacked("sim_")
    assert_allclose(draws[:, [0, 62, 56, 99]], [values] * 5, rtol=1e-8)


def test_a_target_on_a_noisy_datum_has_the_kriging_variance():
    scatter(10)
    model = f"{MODEL} + noise(0.3)"
    kriged = krigcli("krige data.csv --at data.csv --covariance-output c.csv --model", model)
    _, draws, _ = simulate("data.csv --at data.csv --model", model)
    assert worst_error(draws, kriged["prediction"], np.array(list(read_csv("c.csv").values()))) < 1


@pytest.mark.parametrize("method", ["cholesky", "circulant", "vecchia", "kl"])
def test_a_seed_fixes_each_realisation(method, monkeypatch):
    scatter()
    line = f"simulate data.csv --size 36 --method {method} --model '{MODEL}'"
    few = krigcli(f"{line} --seed 7 --count 2 --threads 1").stacked("sim_")
    assert (krigcli(f"{line} --seed 7 --count 300 --threads 3").stacked("sim_")[:2] == few).all()
    assert np.abs(krigcli(f"{line} --seed 8").stacked("sim_")[0] - few).max(axis=1).min() > 0.1
    monkeypatch.setattr(exact, "BLOCK_ELEMENTS", 1)
    assert_allclose(krigcli(f"{line} --seed 7 --count 2").stacked("sim_"), few, atol=1e-9)


def test_a_drawn_seed_is_reported():
    line = f"simulate {GRID} --model '{MODEL}'"
    seed = reported(f"{line} -o first.tif")["seed"]
    krigcli(f"{line} --seed {seed} -o again.tif")
    assert (bands("first.tif") == bands("again.tif")).all()


@pytest.mark.parametrize(
    ("options", "method", "words"),
    [
        ("--size 20 --model 'exponential(1, 30)'", "cholesky", "exact"),
        ("--size 100 --model 'exponential(1, 10)'", "circulant", "padded"),
        ("--size 100 --model 'exponential(1, 5000)'", "circulant", "cut-off"),
        ("--size 100 --model 'gaussian(1, 3000)'", "cholesky", "rank"),
        ("--size 80 --model 'thinplate(1)'", "vecchia", "err by at most"),
    ],
)
def test_auto_says_what_it_chose(options, method, words):
    found = reported(f"simulate --bounds 0,0,100,100 --seed 1 -o out.tif {options}")
    assert found["method"] == method and words in " ".join(found["summary"])
    assert found["covariance_error"] < 0.05


def test_negative_eigenvalues_are_never_clipped():
    assert "nonnegative eigenvalues" in refused(
        1, "simulate --bounds 0,0,100,100 --size 100 --method circulant --model 'gaussian(1, 3000)'"
    )


def test_summary_is_of_the_realisations():
    scatter()
    line = (
        f"simulate data.csv {GRID} --transform log --count 40 --seed 1 "
        "--summary-output s.csv --quantile 0.1 --exceed 3"
    )
    draws, summary = krigcli(f"{line} --model", MODEL).stacked("sim_"), read_csv("s.csv")
    wanted = [
        draws.mean(axis=0),
        draws.var(axis=0, ddof=1),
        np.quantile(draws, 0.1, axis=0),
        (draws > 3).mean(axis=0),
    ]
    assert_allclose([summary[name] for name in ("mean", "variance", "q0.1", "p_above_3")], wanted)


def test_an_incomplete_model_needs_data():
    assert "exponential.range" in refused(2, f"simulate {GRID} --model 'exponential(psill=1)'")
