"""Block and polygon means, gradients, and observed derivatives."""

import json
from pathlib import Path

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from support import (
    MODEL,
    SMOOTH,
    krigcli,
    read_csv,
    rectangle,
    refused,
    scatter,
    write_csv,
    write_polygons,
    write_raster,
)

AT = "krige data.csv --value v --at at.csv"
OVER = "krige data.csv --value v --over areas.geojson"
ELL = [[10, 10], [70, 10], [70, 30], [30, 30], [30, 80], [10, 80], [10, 10]]


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--trend quadratic",
        "--solver vecchia",
        "--radius 500",
        "--covariate h=height.tif",
        "--transform log",
    ],
)
def test_a_square_polygon_equals_the_block(options):
    scatter()
    write_raster("height.tif", lambda x, y: (x / 30) ** 2 + y / 50)
    write_csv("at.csv", x=[40], y=[55])
    write_polygons("areas.geojson", [rectangle(25, 45, 55, 65)])
    model = "nugget(0.1) + exponential(1, 30, azimuth=20, ratio=0.5)"
    block, polygon = (krigcli(f"{line} {options} --model", model) for line in (f"{AT} --block 30,20", OVER))
    assert polygon["prediction"] == pytest.approx(
        block["prediction"], abs=0.003 * np.sqrt(block["variance"][0])
    )
    assert polygon["variance"] == pytest.approx(block["variance"], rel=0.006)
    assert (polygon["area"], polygon["total"]) == (
        pytest.approx(600),
        pytest.approx(600 * polygon["prediction"]),
    )


@pytest.mark.parametrize("solver", ["", "--neighbors 10", "--solver vecchia"])
def test_a_shrinking_block_tends_to_the_point_without_its_nugget(solver):
    scatter()
    point, block = (krigcli(f"{AT} {solver} {more} --model", MODEL) for more in ("", "--block 1e-5"))
    assert_allclose(
        [block["prediction"], block["variance"]], [point["prediction"], point["variance"] - 0.1], atol=1e-6
    )


@pytest.mark.parametrize("solver", ["", "--neighbors 20"])
def test_a_polygon_is_the_weighted_mean_of_its_parts(solver):
    scatter()
    hole, far = rectangle(15, 40, 25, 60), rectangle(80, 80, 95, 90)
    write_polygons(
        "areas.geojson",
        [[ELL, hole], [far]],
        [rectangle(10, 10, 70, 30)],
        [rectangle(10, 30, 30, 80)],
        [far],
        [hole],
    )
    result = krigcli(f"{OVER} {solver} --accuracy 0.001 --model", MODEL)
    assert result["area"].tolist() == [2150, 1200, 1000, 150, 200]
    assert result["total"][0] == pytest.approx(result["total"][1:] @ [1, 1, 1, -1], rel=1e-4)


def test_a_thin_diagonal_polygon_is_the_mean_along_its_line():
    coords, values, _ = scatter()
    write_polygons("areas.geojson", [[[10, 10], [90, 70], [90, 70.001], [10, 10.001], [10, 10]]])
    line = 10 + np.outer((np.arange(1500) + 0.5) / 1500, [80, 60])
    mean, joint, _ = oracle.posterior(oracle.exponential(1, 30), coords, values, line, noise=0.1)
    result = krigcli(f"{OVER} --model", MODEL)
    assert result["prediction"] == pytest.approx(mean.mean(), abs=0.005 * np.sqrt(joint.mean()))
    assert result["variance"] == pytest.approx(joint.mean(), rel=0.01)


def test_polygons_on_the_sphere_across_the_date_line():
    coords, values, _ = scatter()
    write_csv("data.csv", lon=(coords[:, 0] / 5 + 350) % 360 - 180, lat=coords[:, 1] / 5 + 55, v=values)
    write_csv("at.csv", lon=[180], lat=[65])
    write_polygons(
        "areas.geojson",
        [[rectangle(175, 60, 180, 70)], [rectangle(-180, 60, -175, 70)]],
        properties=[{"code": "007", "share": 0.5}],
    )
    model = "exponential(1, 400)"
    krigcli(f"{OVER} -o out.geojson --model", model)
    (feature,) = json.loads(Path("out.geojson").read_text())["features"]
    found = feature["properties"]
    assert (found["code"], found["share"], feature["geometry"]["type"]) == ("007", 0.5, "MultiPolygon")
    assert found["area"] == pytest.approx(
        6371.0088**2 * np.radians(10) * (np.sin(np.radians(70)) - np.sin(np.radians(60)))
    )
    assert found["prediction"] == pytest.approx(
        krigcli(f"{AT} --block 10 --model", model)["prediction"][0], rel=1e-4
    )


@pytest.mark.parametrize("transform", ["", "--transform log", "--transform sqrt", "--transform normal-score"])
def test_area_means_agree_with_simulated_ones(transform):
    scatter(15)
    write_polygons("areas.geojson", [ELL], [rectangle(60, 50, 90, 90)])
    options = (
        f"data.csv --over areas.geojson {transform} --model 'nugget(0.05) "
        f"+ {SMOOTH.replace('psill=1', 'psill=0.3')}'"
    )
    kriged, draws = (
        krigcli(f"krige {options}"),
        krigcli(f"simulate {options} --count 1500 --seed 1").stacked("sim_"),
    )
    assert (np.abs(draws.mean(axis=0) - kriged["prediction"]) < 4 * np.sqrt(kriged["variance"] / 1500)).all()
    assert_allclose(draws.var(axis=0), kriged["variance"], rtol=4 * np.sqrt(2 / 1500))


def test_a_log_block_is_the_mean_of_the_back_transformed_points():
    scatter(10)
    options = f"krige data.csv --transform log --bounds 20,20,60,60 --model '{MODEL}'"
    block, points = krigcli(f"{options} --size 1 --block cell"), krigcli(f"{options} --size 80")
    assert block["prediction"] == pytest.approx(points["prediction"].mean(), rel=1e-3)


DIFFERENTIABLE = [
    SMOOTH,
    "matern(psill=1, range=15, nu=1.8)",
    "gaussian(1, 25, azimuth=40, ratio=0.5)",
    "cauchy(psill=1, range=30, alpha=1)",
    "cubic(1, 70)",
    "wendland(1, 80) * wave(range=60)",
    "thinplate(1e-4, 3)",
    "sobolev(1, [0.001, 0.1, 5, 100])",
    "gaussian(1, 30, axes=[1]) * matern(range=20, nu=2.5, axes=[2])",
    "polynomial(1e-11, 100, 3)",
]


@pytest.mark.parametrize("model", DIFFERENTIABLE)
def test_gradients_equal_finite_differences(model):
    at = 2 * np.round(scatter(targets=5)[2] / 2) + 0.3  # clear of the kinks at the raster's cell centres
    write_csv("at.csv", at)
    write_raster("height.tif", lambda x, y: (x / 50) ** 3 + x * y / 1000)
    line = f"{AT} --trend linear --covariate h=height.tif --model 'nugget(0.02) + {model}'"
    result, step = krigcli(f"{line} --gradient"), 0.01
    for axis, name in enumerate("xy"):
        write_csv("at.csv", np.vstack([at + sign * step * np.eye(2)[axis] for sign in (1, -1)]))
        ends = krigcli(f"{line} --covariance-output c.csv")
        difference = np.hstack([np.eye(5), -np.eye(5)]) / (2 * step)
        continuous = np.array(list(read_csv("c.csv").values())) - 0.02 * np.eye(10)
        assert_allclose(result[f"d_{name}"], difference @ ends["prediction"], atol=2e-6)
        assert_allclose(
            result[f"d_{name}_variance"], np.diag(difference @ continuous @ difference.T), rtol=0.01
        )


@pytest.mark.parametrize("solver", ["", "--neighbors 15", "--solver vecchia"])
def test_slope_and_aspect_of_a_plane(solver):
    coords, *_ = scatter()
    write_csv("data.csv", coords, v=coords @ [-3, 4])
    result = krigcli(f"{AT} --gradient --trend linear {solver} --model", SMOOTH)
    assert_allclose(result["slope"], 5)
    assert_allclose(result["aspect"], 180 - np.degrees(np.arctan(3 / 4)))


def test_gradients_on_the_sphere_are_per_km():
    coords, values, _ = scatter()
    write_csv("data.csv", lon=coords[:, 0] / 10, lat=50 + coords[:, 1] / 10, v=values)
    write_csv("at.csv", lon=[5, 5.0001, 4.9999, 5, 5], lat=[55, 55, 55, 55.0001, 54.9999])
    result = krigcli(f"{AT} --gradient --trend linear --model 'noise(0.01) + gaussian(1, 200)'")
    km = 2e-4 * 6371.0088 * np.pi / 180 * np.array([np.cos(np.radians(55)), 1])
    assert_allclose(
        [result["d_lon"][0], result["d_lat"][0]],
        (result["prediction"][1::2] - result["prediction"][2::2]) / km,
        rtol=1e-5,
    )


def test_a_rough_model_is_refused_with_a_smooth_one_suggested():
    scatter()
    message = refused(2, f"{AT} --gradient --model", MODEL)
    assert "exponential" in message and "matern(nu=2.5)" in message


@pytest.mark.parametrize("options", ["", "--trend linear", "--neighbors 30", "--solver vecchia"])
def test_observed_derivatives_are_reproduced(options):
    coords, *_ = scatter(18)
    x, y = coords.T
    observed = np.array([np.sin(x / 20) * y / 50, np.cos(x / 20) * y / 1000, np.sin(x / 20) / 50])
    observed[0, :5] = observed[1, 5:9] = observed[2, 7:12] = np.nan
    write_csv("data.csv", coords, v=observed[0], dx=observed[1], dy=observed[2])
    result = krigcli(
        f"krige data.csv --at data.csv --derivative x=dx --derivative y=dy --gradient {options} --model",
        SMOOTH,
    )
    given = np.isfinite(observed)
    assert_allclose(
        np.array([result[name] for name in ("prediction", "d_x", "d_y")])[given], observed[given], atol=1e-8
    )
    assert_allclose(
        np.array([result[name] for name in ("variance", "d_x_variance", "d_y_variance")])[given], 0, atol=1e-9
    )


def test_a_cubic_spline_with_slopes_is_hermite_interpolation():
    from scipy.interpolate import CubicHermiteSpline

    knots = {"t": [0, 1, 3], "v": [0, 2, 1], "s": [1, -1, 4]}
    write_csv("data.csv", **knots)
    result = krigcli(
        "krige data.csv --coords t --derivative t=s --bounds 0,3 --size 20 --model 'thinplate(1)'"
    )
    assert_allclose(result["prediction"], CubicHermiteSpline(*knots.values())(result["t"]), atol=1e-10)
