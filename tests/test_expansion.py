"""Karhunen-Loève expansions, functional principal components and polynomial chaos."""

import math

import numpy as np
import oracle
import pytest
from numpy.polynomial.legendre import legvander
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from support import (
    MODEL,
    SAMPLES,
    krigcli,
    read_csv,
    rectangle,
    refused,
    reported,
    scatter,
    write_csv,
    write_polygons,
)

from krigcli.engine.expansion import operators


def expand(options, *more):
    result = krigcli(f"kl --spectrum spectrum.csv {options}", *more)
    return read_csv("spectrum.csv")["eigenvalue"], result.stacked("mode_"), result.columns


def exponential_eigenvalues(length, count):
    """On [0, 1], from the roots of the transcendental equation."""
    c = 1 / length
    roots = [
        brentq(
            lambda w: (w * w - c * c) * np.sin(w) - 2 * c * w * np.cos(w), k * np.pi + 1e-9, (k + 1) * np.pi
        )
        for k in range(count)
    ]
    return 2 * c / (np.square(roots) + c * c)


def test_brownian_motion():
    eigenvalues, modes, table = expand("--model 'brownian(1)' --bounds 0,1 --size 2000 --modes 10")
    frequency = (np.arange(1, 11) - 0.5) * np.pi
    assert_allclose(eigenvalues, frequency**-2, rtol=1e-4)
    assert_allclose(modes, np.sqrt(2) * np.sin(np.outer(frequency, table["x"])), atol=1e-5)


def test_exponential_kernel_converges_to_its_roots():
    errors = [
        np.abs(
            expand(f"--model 'exponential(1, 0.3)' --bounds 0,1 --size {size} --modes 8")[0]
            / exponential_eigenvalues(0.3, 8)
            - 1
        ).max()
        for size in (250, 1000)
    ]
    assert errors[1] < 1e-4 and errors[0] / errors[1] == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize(("dimension", "size", "tolerance"), [(2, 120, 3e-3), (3, 24, 0.03)])
def test_a_separable_kernel_gives_products_each_as_often_as_it_repeats(dimension, size, tolerance):
    products = math.prod(np.ix_(*[exponential_eigenvalues(0.5, 12)] * dimension))
    bounds = ",".join("0" * dimension + "1" * dimension)
    eigenvalues, *_ = expand(f"--model 'laplacian(1, 0.5)' --bounds {bounds} --size {size} --modes 20")
    assert_allclose(eigenvalues, np.sort(products.ravel())[::-1][:20], rtol=tolerance)


def test_orthonormality_mercer_trace_and_hilbert_schmidt_norm():
    eigenvalues, modes, table = expand("--bounds 0,0,60,50 --res 5 --energy 1 --model", MODEL)
    cells = np.column_stack([table["x"], table["y"]])
    covariance = oracle.exponential(1, 30)(cells, cells)
    assert_allclose(25 * modes @ modes.T, np.eye(120), atol=1e-10)
    assert_allclose(modes.T * eigenvalues @ modes, covariance, atol=1e-10)
    assert_allclose([eigenvalues.sum(), eigenvalues @ eigenvalues], [3000, 25**2 * (covariance**2).sum()])


def test_truncation_is_reported_and_beats_other_bases():
    found = reported(
        "kl --bounds 0,100 --size 500 --energy 0.9 -o modes.csv --variance-output left.csv --model", MODEL
    )
    x, count = read_csv("modes.csv")["x"], found["modes"]
    operator = 0.2 * oracle.exponential(1, 30)(x[:, None], x[:, None])
    assert found["nugget"] == 0.1 and found["trace"] == pytest.approx(100)
    assert sum(found["eigenvalues"][:-1]) < 90 <= sum(found["eigenvalues"])
    assert found["integrated_squared_error"] == pytest.approx(0.2 * read_csv("left.csv")["variance"].sum())
    for basis in (np.cos(np.outer(x, np.arange(count)) * np.pi / 100), legvander(x / 50 - 1, count - 1)):
        q = np.linalg.qr(basis)[0]
        assert found["integrated_squared_error"] < 100 - np.trace(q.T @ operator @ q)


@pytest.mark.parametrize("held", [operators.HELD_ELEMENTS, 0])
@pytest.mark.parametrize("region", ["mask", "sphere", "posterior", "points"])
def test_iterative_solver_equals_a_dense_one(region, held, monkeypatch):
    monkeypatch.setattr(operators, "HELD_ELEMENTS", held)
    coords, values, _ = scatter()
    write_polygons("mask.geojson", [rectangle(0, 0, 100, 100), rectangle(20, 20, 60, 80)])
    write_csv("at.csv", np.stack(np.meshgrid(*[np.arange(25) * 4.0] * 2), axis=-1).reshape(-1, 2)[50:-7])
    options = {
        "mask": "--mask mask.geojson --res 4",
        "sphere": "--bounds 0,50,100,90 --res 4,2 --crs EPSG:4326",
        "posterior": "data.csv --bounds 0,0,100,100 --res 4",
        "points": "--at at.csv",
    }[region]
    length = 1000 if region == "sphere" else 30
    eigenvalues, modes, table = expand(
        f"{options} --modes 12 --model", f"nugget(0.1) + exponential(1, {length})"
    )
    cells, weights = np.column_stack([table["x"], table["y"]]), np.full(len(table["x"]), 16.0)
    if region == "sphere":
        weights = (
            6371.0088**2
            * np.radians(4)
            * (np.sin(np.radians(cells[:, 1] + 1)) - np.sin(np.radians(cells[:, 1] - 1)))
        )
        cells = oracle.on_sphere(cells)
    covariance = oracle.exponential(1, length)(cells, cells)
    if region == "posterior":
        mean, covariance, _ = oracle.posterior(oracle.exponential(1, 30), coords, values, cells, noise=0.1)
        assert_allclose(table["mean"], mean)
    root = np.sqrt(weights)
    assert_allclose(eigenvalues, np.linalg.eigvalsh(covariance * root * root[:, None])[::-1][:12], rtol=1e-9)
    assert_allclose(
        (modes * weights) @ covariance,
        eigenvalues[:, None] * modes,
        atol=1e-5 * np.abs(eigenvalues[-1] * modes).max(),
    )


def test_a_kernel_of_low_rank():
    result = krigcli("kl --bounds 0,0,1,1 --size 40 --modes 10 --model 'polynomial(1, 1, 1)'")
    assert len(result.stacked("mode_")) == 3 and "only 3 modes" in result.err


def test_clustered_points_are_weighted_by_their_cells():
    rng = np.random.default_rng(0)
    write_csv(
        "at.csv",
        np.vstack(
            [rectangle(0, 0, 100, 100)[:4], rng.uniform(0, 100, (400, 2)), rng.uniform(0, 20, (400, 2))]
        ),
    )
    on_points, on_grid = (
        expand(f"{region} --modes 4 --model", MODEL)[0]
        for region in ("--at at.csv", "--bounds 0,0,100,100 --res 2")
    )
    assert_allclose(on_points, on_grid, rtol=0.03)


@pytest.mark.parametrize("data", ["", "data.csv"])
def test_nystrom_extension_reproduces_the_cells(data):
    scatter()
    line = f"{data} --bounds 0,0,100,100 --size 12,11 --modes 6 --model '{MODEL}'"
    _, modes, table = expand(line)
    write_csv("at.csv", x=table["x"][::7], y=table["y"][::7])
    assert_allclose(expand(f"{line} --at at.csv")[1], modes[:, ::7], atol=1e-12)


def test_fields_are_built_from_their_coefficients():
    options = f"--bounds 0,100 --size 30 --model '{MODEL}'"
    eigenvalues, modes, _ = expand(f"{options} --modes 5")
    drawn = krigcli(
        f"simulate {options} --method kl --modes 5 --mean 2 --count 256 --seed "
        "1 --sampling sobol --coefficients-output xi.csv"
    )
    xi = np.transpose(list(read_csv("xi.csv").values()))
    assert_allclose(drawn.stacked("sim_"), 2 + (xi * np.sqrt(eigenvalues)) @ modes, atol=1e-10)
    assert np.abs(xi.mean(axis=0)).max() < 0.01  # random draws would be off by 0.06
    assert_allclose(np.cov(xi.T), np.eye(5), atol=0.06)
    assert_allclose(
        krigcli(f"simulate {options} --method kl --mean 2 --coefficients xi.csv").stacked("sim_"),
        drawn.stacked("sim_"),
        atol=1e-10,
    )


def test_functional_pca_recovers_planted_modes():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(120, 2))
    scores = np.linalg.qr(scores - scores.mean(axis=0))[0] * np.sqrt(119) * [2, 1]

    def planted(t):
        return np.sqrt(2) * np.array([np.sin(np.pi * t), np.sin(2 * np.pi * t)])

    curve, t = np.repeat(np.arange(120), 40), ((np.arange(40) + rng.uniform(0, 1, (120, 40))) / 40).ravel()
    write_csv(
        "data.csv",
        curve=curve,
        t=t,
        v=3 * t + (scores[curve] * planted(t).T).sum(axis=1) + rng.normal(0, 0.05, len(t)),
    )
    line = "data.csv --coords t --replicate curve --bounds 0,1 --modes 2"
    eigenvalues, modes, table = expand(f"{line} --scores scores.csv")
    assert_allclose(eigenvalues, [4, 1], rtol=0.02)
    assert_allclose(modes, planted(table["t"]), atol=0.08)
    assert_allclose(table["mean"], 3 * table["t"], atol=0.03)
    assert_allclose(np.loadtxt("scores.csv", delimiter=",", skiprows=1)[:, 1:], scores, atol=0.05)
    assert np.abs(np.diff(expand(f"{line} --roughness 1e9")[1], 2)).max() < 1e-6


def test_irish_wind_rises_and_falls_together():
    eigenvalues, modes, _ = expand(f"{SAMPLES}/irish_wind_1961.csv --replicate date --res 0.25 --modes 3")
    assert (modes[0] > 0).all() and eigenvalues[0] > 5 * eigenvalues[1]


def runs(count, size, response):
    xi = np.random.default_rng(0).normal(size=(count, size))
    write_csv("runs.csv", **{f"xi_{i + 1}": column for i, column in enumerate(xi.T)}, out=response(*xi.T))


def test_chaos_is_exact_on_a_polynomial():
    runs(30, 3, lambda a, b, c: 1 + 2 * a + b * b + 3 * a * c)
    found = reported("chaos runs.csv -o terms.csv")
    assert (found["degree"], found["mean"], found["variance"], found["loo_error"]) == pytest.approx(
        (2, 2, 15, 0)
    )
    assert found["sobol_first"] == pytest.approx({"xi_1": 4 / 15, "xi_2": 2 / 15, "xi_3": 0})
    assert found["sobol_total"] == pytest.approx({"xi_1": 13 / 15, "xi_2": 2 / 15, "xi_3": 9 / 15})
    terms = read_csv("terms.csv")
    assert terms["coefficient"][terms["xi_2"] == 2] == pytest.approx(np.sqrt(2))
    write_csv("at.csv", xi_3=[3], xi_1=[1], xi_2=[2])
    assert krigcli("chaos runs.csv --at at.csv")["prediction"] == pytest.approx(16)


def test_chaos_converges_to_the_lognormal_moments():
    runs(2000, 1, np.exp)
    found = [reported(f"chaos runs.csv --degree {degree}") for degree in (2, 5, 12)]
    errors = [abs(f["mean"] - np.exp(0.5)) + abs(f["variance"] - np.e * (np.e - 1)) for f in found]
    assert errors[0] > errors[1] > errors[2] and errors[2] < 1e-3


def test_chaos_leave_one_out_error_and_the_runs_needed():
    runs(12, 1, np.exp)
    x, y = read_csv("runs.csv").values()
    errors = [y[i] - np.polyval(np.polyfit(np.delete(x, i), np.delete(y, i), 2), x[i]) for i in range(12)]
    assert reported("chaos runs.csv --degree 2")["loo_error"] == pytest.approx(
        np.mean(np.square(errors)) / y.var(ddof=1)
    )
    runs(15, 3, lambda a, b, c: a)
    assert "20 terms, so it needs at least 21 runs" in refused(1, "chaos runs.csv --degree 3")
