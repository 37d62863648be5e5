"""The Vecchia solver and likelihood, at sizes where the exact answer can still be had."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import MODEL, krigcli, parameters, read_csv, reported, scatter, write_csv

from krigcli.engine.geometry.neighbors import predecessors


def in_hole(points):
    return (np.hypot(*(points - [300, 350]).T) < 200) | (np.hypot(*(points - [750, 700]).T) < 170)


def holed_field(count, model):
    coords = np.random.default_rng(0).uniform(0, 1000, (count, 2))
    write_csv("at.csv", coords[~in_hole(coords)])
    krigcli("simulate --at at.csv --seed 1 -o data.csv --model", model)


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_vecchia_is_close_to_exact_in_wide_holes():
    model = "nugget(0.1) + exponential(1, 100)"
    holed_field(11_500, model)
    line = f"krige data.csv --trend linear --bounds 0,0,1000,1000 --size 40 --model '{model}' --solver"
    exact, approximate = krigcli(line, "exact").columns, krigcli(line, "vecchia").columns
    error = (approximate["prediction"] - exact["prediction"]) / np.sqrt(exact["variance"])
    ratio = np.sqrt(approximate["variance"] / exact["variance"]) - 1
    hole = in_hole(np.column_stack([exact["x"], exact["y"]]))
    assert max(rms(error), rms(error[hole])) < 0.1
    assert max(rms(ratio), rms(ratio[hole])) < 0.05


def test_vecchia_weights_and_joint_covariance_are_close_to_exact():
    _, values, _ = scatter(300)
    write_csv("at.csv", x=[50, 52, 120, 130, 140], y=[50, 50, 60, 60, 20])
    line = f"krige data.csv --at at.csv --covariance-output c.csv --weights w.csv --model '{MODEL}' --solver"
    krigcli(line, "exact")
    exact = list(read_csv("c.csv").values())
    result = krigcli(line, "vecchia")
    assert_allclose(list(read_csv("c.csv").values()), exact, atol=0.01)
    assert_allclose(values @ list(read_csv("w.csv").values()), result["prediction"])


def test_auto_switches_to_vecchia_weighs_the_gaps_and_says_so():
    holed_field(16_000, "nugget(0.1) + exponential(1, 60)")
    found = reported("krige data.csv --size 40 -o map.tif")
    nugget, structure = parameters(found["model"])
    assert found["solver"] == "vecchia" and "--solver exact overrides" in " ".join(found["summary"])
    assert (nugget["c"], structure["psill"] / structure["range"]) == pytest.approx((0.1, 1 / 60), rel=0.1)
    errors = {entry["model"]: entry.get("gap_rmse") for entry in found["ranking"]}
    assert errors["nugget + exponential"] < errors["nugget + gaussian"]


def test_predecessors_are_the_nearest_earlier_points():
    points = np.random.default_rng(0).normal(size=(600, 2)) ** 3
    found = predecessors(points, 10)
    for i in range(600):
        wanted = np.argsort(np.linalg.norm(points[:i] - points[i], axis=1))[:10].tolist()
        assert found[:, i].tolist() == wanted + [-1] * (10 - len(wanted))
