"""Invariants of kriging, and agreement with a dense reference."""

import numpy as np
import oracle
import pytest
import rasterio
from numpy.testing import assert_allclose
from support import (
    MODEL,
    SMOOTH,
    bands,
    krigcli,
    read_csv,
    refused,
    reported,
    scatter,
    write_csv,
    write_raster,
)

from krigcli.engine.kriging import exact, sparse
from krigcli.engine.kriging.solver import Solver

AT = "krige data.csv --value v --at at.csv"
SOLVERS = ["", "--neighbors 12", "--solver vecchia"]


def assert_same(a, b, tolerance=1e-9):
    for name in ("prediction", "variance"):
        assert_allclose(a[name], b[name], rtol=tolerance, atol=tolerance)


def assert_posterior(result, posterior, tolerance=1e-9):
    assert_same(result, {"prediction": posterior[0], "variance": np.diag(posterior[1])}, tolerance)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("model", [MODEL, "power(1, 1.5)", "nugget(0.1) + thinplate(0.01)"])
def test_exact_at_the_data(solver, model):
    _, values, _ = scatter()
    result = krigcli(f"krige data.csv --at data.csv {solver} --model", model)
    assert_same(result, {"prediction": values, "variance": 0})


@pytest.mark.parametrize("solver", SOLVERS[:2])
@pytest.mark.parametrize(("shift", "unit"), [(5e6, 1), (0, 1e-6), (-4e8, 1e3)])
def test_unchanged_by_translation_units_and_row_order(solver, shift, unit):
    coords, values, at = scatter()
    before = krigcli(f"{AT} --trend quadratic {solver} --model", MODEL)
    write_csv("data.csv", (coords * unit + shift)[::-1], v=1000 * values[::-1])
    write_csv("at.csv", at * unit + shift)
    after = krigcli(
        f"{AT} --trend quadratic {solver} --model", f"nugget(1e5) + exponential(1e6, {30 * unit})"
    )
    assert_same(before, {"prediction": after["prediction"] / 1e3, "variance": after["variance"] / 1e6}, 1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
def test_variance_ignores_the_values(solver):
    coords, values, _ = scatter()
    before = krigcli(f"{AT} {solver} --model", MODEL)
    write_csv("data.csv", coords, v=values[::-1] ** 3)
    assert_allclose(krigcli(f"{AT} {solver} --model", MODEL)["variance"], before["variance"], rtol=1e-13)


@pytest.mark.parametrize("solver", ["", "--radius 1000", "--neighbors 40 --radius 1000"])
@pytest.mark.parametrize(
    ("model", "mean", "covariance", "settings"),
    [
        (MODEL, "", oracle.exponential(1, 30), {"nugget": 0.1}),
        (MODEL, "--mean 2", oracle.exponential(1, 30), {"nugget": 0.1, "mean": 2}),
        (
            f"noise(0.2) + {SMOOTH}",
            "--trend linear",
            oracle.matern52(1, 15),
            {"noise": 0.2, "basis": oracle.linear},
        ),
        ("power(0.1, 1.7)", "", oracle.power(0.1, 1.7), {}),
        ("linear(0.1)", "--trend linear", oracle.power(0.1, 1), {"basis": oracle.linear}),
    ],
)
def test_global_and_local_with_all_neighbours_equal_the_dense_system(
    solver, model, mean, covariance, settings
):
    coords, values, at = scatter()
    result = krigcli(f"{AT} {solver} {mean} --weights w.csv --covariance-output c.csv --model", model)
    posterior = oracle.posterior(covariance, coords, values, at, **settings)
    assert_posterior(result, posterior, 1e-8)
    assert_allclose(list(read_csv("c.csv").values()), posterior[1], atol=1e-8)
    assert_allclose(list(read_csv("w.csv").values()), posterior[2].T, atol=1e-8)


@pytest.mark.parametrize("with_errors", [False, True])
def test_repeats_equal_the_full_system(with_errors):
    coords, values, at = scatter()
    rng = np.random.default_rng(1)
    coords = np.vstack([coords, coords[:10], coords[:3]])
    values, cover, errors = rng.normal(size=53), rng.normal(size=65), rng.uniform(0, 0.5, 53) * with_errors
    write_csv("data.csv", coords, v=values, c=cover[:53], e=errors)
    write_csv("at.csv", at, c=cover[53:])
    line = f"{AT} --error-variance e --weights w.csv --model '{MODEL} + noise(0.05)'"
    plain = oracle.posterior(oracle.exponential(1, 30), coords, values, at, 0.1, 0.05 + errors)
    assert_posterior(krigcli(line), plain)
    assert_allclose(list(read_csv("w.csv").values()), plain[2].T, atol=1e-10)

    def basis(points):
        return oracle.linear(cover[:53] if len(points) == 53 else cover[53:])

    drifting = oracle.posterior(oracle.exponential(1, 30), coords, values, at, 0.1, 0.05 + errors, basis)
    assert_posterior(krigcli(f"{line} --covariate c"), drifting)


def test_a_target_on_repeats_is_their_mean():
    write_csv("data.csv", x=[0, 0, 10, 0], y=[0, 0, 5, 9], v=[1, 3, 7, 4])
    write_csv("at.csv", x=[0], y=[0])
    assert_same(krigcli(f"{AT} --model", MODEL), {"prediction": [2], "variance": [0]})


@pytest.mark.parametrize("solver", SOLVERS)
def test_same_for_any_tile_size_and_thread_count(solver, monkeypatch):
    scatter(200)
    line = f"krige data.csv --size 150 {solver} --model '{MODEL}'"
    one = krigcli(f"{line} --threads 1")
    assert krigcli(f"{line} --threads 3").out == one.out
    monkeypatch.setattr(Solver, "tile_size", 777)
    monkeypatch.setattr(exact, "BLOCK_ELEMENTS", 1)
    monkeypatch.setattr(sparse, "batch_size", lambda _: 301)
    assert_same(krigcli(line), one, 1e-12)


@pytest.mark.parametrize(
    "model", [MODEL, f"nugget(0.1) + {SMOOTH[:-1]}, azimuth=30, ratio=0.5)", "noise(0.1) + gaussian(1, 20)"]
)
def test_far_field_interpolation_equals_direct_kriging(model, monkeypatch):
    coords, values, _ = scatter(1200)
    coords[0] = 50.25, 50.25  # a cell centre
    write_csv("data.csv", coords, v=values)
    accepted, interpolated = [], exact.ExactSolver._interpolated
    monkeypatch.setattr(
        exact.ExactSolver, "_interpolated", lambda *a: accepted.append(interpolated(*a)) or accepted[-1]
    )
    grid = krigcli(
        "krige data.csv --trend linear --bounds 0,0,100,100 --res 0.5 --threads 1 --model", model
    ).columns
    assert sum(box is not None for box in accepted) > len(accepted) / 2
    rows = np.append(np.arange(0, 40_000, 23), np.flatnonzero((grid["x"] == 50.25) & (grid["y"] == 50.25)))
    write_csv("at.csv", x=grid["x"][rows], y=grid["y"][rows])
    assert_same(krigcli(f"{AT} --trend linear --model", model), {k: v[rows] for k, v in grid.items()}, 2e-9)
    assert (grid["variance"][rows[-1]] == 0) == model.startswith("nugget")


def test_geotiff_sampled_at_its_centres_equals_at():
    scatter()
    krigcli(
        "krige data.csv --bounds -5,3,101,90 --size 300,270 --crs "
        "EPSG:32631 --dtype float64 -o map.tif --model",
        MODEL,
    )
    with rasterio.open("map.tif") as raster:
        rows, columns = np.random.default_rng(0).integers(0, 270, (2, 200))
        x, y = raster.xy(rows, columns)
        assert (raster.crs.to_epsg(), raster.descriptions) == (32631, ("prediction", "variance"))
        assert (raster.block_shapes[0], raster.compression.name, raster.tags()["model"]) == (
            (256, 256),
            "deflate",
            MODEL,
        )
    write_csv("at.csv", x=x, y=y)
    assert_same(
        krigcli(f"{AT} --model", MODEL),
        dict(zip(("prediction", "variance"), bands("map.tif")[:, rows, columns], strict=True)),
    )


@pytest.mark.parametrize("centre", [(180, 10), (30, 88), (0, -89.5)])
def test_chordal_distance_across_the_date_line_and_at_the_poles(centre):
    rng = np.random.default_rng(2)
    points = centre + rng.uniform(-1, 1, (45, 2)) * (3 if centre[0] == 180 else 180, 0.5)
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    points[-1, 1] = np.sign(centre[1]) * 90
    values = rng.normal(size=35)
    write_csv("data.csv", lon=points[:35, 0], lat=points[:35, 1], v=values)
    write_csv("at.csv", lon=points[35:, 0], lat=points[35:, 1])
    km = oracle.on_sphere(points)
    assert_posterior(
        krigcli(f"{AT} --model", MODEL),
        oracle.posterior(oracle.exponential(1, 30), km[:35], values, km[35:], 0.1),
    )
    west, south, east, north = reported("krige data.csv --trend linear --model", MODEL)["grid"]["bounds"]
    assert -90 <= south < north <= 90 + 1e-9
    assert east - west < (7 if centre[0] == 180 else 363)


def test_to_crs_equals_projected_input():
    from pyproj import Transformer

    coords, values, at = scatter()
    offset = np.array([500_000, 5_700_000])
    write_csv("data.csv", coords + offset, v=values)
    write_csv("at.csv", at + offset)
    planar = krigcli(f"{AT} --model", MODEL)
    for name, points, more in (("data.csv", coords, {"v": values}), ("at.csv", at, {})):
        lon, lat = Transformer.from_crs(32631, 4326, always_xy=True).transform(*(points + offset).T)
        write_csv(name, lat=lat, lon=lon, **more)
    moved = krigcli(f"{AT} --to-crs EPSG:32631 --model", MODEL)
    assert_same(moved, planar, 1e-7)
    assert_allclose(moved["x"], planar["x"], atol=1e-6)


def test_rasters_supply_covariates_and_factors():
    coords, values, at = scatter()
    write_raster("height.tif", lambda x, y: 2 * x - y)
    write_raster("soil.tif", lambda x, y: 1 + (x > 50))
    from_rasters = krigcli(f"{AT} --covariate h=height.tif --factor s=soil.tif --model", MODEL)

    def basis(points):
        return oracle.linear(np.column_stack([points @ [2, -1], points[:, 0] > 50]))

    assert_posterior(
        from_rasters, oracle.posterior(oracle.exponential(1, 30), coords, values, at, 0.1, basis=basis)
    )


def test_gaps_are_counted_by_reason():
    coords, values, _ = scatter(80)
    write_csv("data.csv", coords, v=values, soil=np.where(coords[:, 0] < 30, "clay", "sand"))
    write_csv(
        "at.csv", x=[90, 90, 10, 50, 500, ""], y=[50] * 6, soil=["sand", "clay", "peat", "", "sand", "sand"]
    )
    report = reported(f"{AT} --factor soil --neighbors 8 --radius 60 -o out.csv --model", MODEL)
    assert report["no_data"] == dict.fromkeys(
        ["trend", "unseen_category", "no_covariate", "few_neighbors", "no_position"], 1
    )
    assert np.isfinite(read_csv("out.csv")["prediction"]).tolist() == [True] + [False] * 5


def test_sectors_reach_past_a_cluster():
    write_csv("data.csv", x=[1, 1.1, 1.2, 1.3, 1.4, -9, -9, 9], y=[1, 1, 1, 1, 1, 9, -9, -9], v=range(8))
    write_csv("at.csv", x=[0], y=[0])
    krigcli(f"{AT} --neighbors 4 --sectors 4 --weights w.csv --model", MODEL)
    assert np.flatnonzero(list(read_csv("w.csv").values())).tolist() == [0, 5, 6, 7]


def test_search_follows_the_anisotropy():
    write_csv("data.csv", x=[3, 0], y=[0, 10], v=[1, 2])
    write_csv("at.csv", x=[0], y=[0])
    assert krigcli(f"{AT} --neighbors 1 --model 'exponential(1, 50, azimuth=0, ratio=0.1)'")[
        "prediction"
    ] == [2]


@pytest.mark.parametrize(
    ("status", "options", "words"),
    [
        (2, "--value zink", ["no column 'zink'", "Did you mean 'zinc'"]),
        (2, "", ["--value", "zinc, twice"]),
        (1, "--value zinc --covariate twice --trend linear --at data.csv", ["collinear", "'twice'"]),
        (1, "--value zinc --model 'gaussian(1, 900)'", ["singular", "nugget"]),
        (1, "--value zinc --model 'gaussian(1, 9000)' --neighbors 30", ["singular", "nugget"]),
        (2, "--value zinc --model 'nugget + sphericl'", ["Did you mean 'spherical'"]),
        (2, "--value zinc --model 'nugget + (spherical'", ["malformed"]),
        (2, "--value zinc --model triangular", ["'triangular' is valid in at most 1 dimension"]),
        (2, "--value zinc --mean 1 --trend linear", ["--mean conflicts with --trend"]),
        (2, "--value zinc --mean 1 --model 'linear(1)'", ["intrinsic"]),
        (2, "--value zinc --res 1 --size 5", ["--res conflicts with --size"]),
        (2, "--value zinc --min-neighbors 3", ["needs --neighbors or --radius"]),
        (2, "--value zinc --covariate twice", ["twice=FILE.tif"]),
        (2, "--value zinc --to-crs EPSG:4326", ["--crs"]),
        (2, "--value zinc -o data.csv", ["both an input and an output"]),
        (2, "--value zinc -o map.tiv", ["Did you mean '.tif'"]),
        (2, "--value zinc --dtype float64", ["rasters only"]),
    ],
)
def test_bad_input_is_refused_and_touches_nothing(status, options, words, tmp_path):
    coords, values, _ = scatter(60)
    write_csv("data.csv", coords, zinc=values, twice=2 * coords[:, 0])
    (tmp_path / "old.csv").write_text("as it was")
    message = refused(status, f"krige data.csv -o old.csv {options}")
    assert all(word in message for word in words), message
    assert (tmp_path / "old.csv").read_text() == "as it was"


def test_too_few_points():
    write_csv("data.csv", x=[0, 1, 3], y=[0, 2, 1], v=[1, 2, 4])
    assert "Too few points" in refused(1, "krige data.csv --trend quadratic --model", MODEL)
    assert "Too few points" in refused(1, "fit data.csv")
