"""Empirical variograms, against a loop over all pairs."""

from itertools import pairwise

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from support import MODEL, SAMPLES, bands, krigcli, refused, scatter, write_csv

from krigcli.engine.variogram import empirical
from krigcli.jobs import bins

ESTIMATORS = {
    "--estimator matheron": lambda a, b: np.mean((a - b) ** 2) / 2,
    "--estimator cressie": lambda a, b: np.mean(np.abs(a - b) ** 0.5) ** 4 / (0.457 + 0.494 / len(a)) / 2,
    "--estimator dowd": lambda a, b: 1.099 * np.median(np.abs(a - b)) ** 2,
    "--covariance": lambda a, b: np.mean(a * b),
}


def assert_bins(result, distance, values, edges, estimator="--estimator matheron", kept=True):
    first, second = np.triu_indices(len(values), 1)
    centred = values - values.mean()
    members = [
        m for low, high in pairwise(edges) if (m := (distance > low) & (distance <= high) & kept).any()
    ]
    assert result["pairs"].tolist() == [m.sum() for m in members]
    assert_allclose(result["lag"], [distance[m].mean() for m in members], rtol=1e-9)
    wanted = [ESTIMATORS[estimator](centred[first[m]], centred[second[m]]) for m in members]
    assert_allclose(result["covariance" if estimator == "--covariance" else "gamma"], wanted, rtol=1e-9)


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_estimators(estimator, dimension):
    coords, values, _ = scatter(900, dimension=dimension)
    result = krigcli(
        f"variogram data.csv --coords {','.join('xyz'[:dimension])} --edges 2,5,20,21,60 {estimator}"
    )
    assert_bins(result, pdist(coords), values, [2, 5, 20, 21, 60], estimator)


@pytest.mark.parametrize("estimator", ["--estimator matheron", "--estimator dowd"])
def test_a_lag_on_an_edge_falls_below_it_in_any_unit(estimator):
    lattice = np.stack(np.meshgrid(np.arange(30), np.arange(25)), axis=-1).reshape(-1, 2)
    values = np.random.default_rng(0).integers(0, 5, 750).astype(float)
    write_csv("data.csv", lattice * 0.1 + 700, v=values)
    result = krigcli(f"variogram data.csv --cutoff 1 --bins 10 {estimator}").columns
    assert_bins(result | {"lag": 10 * result["lag"]}, pdist(lattice), values, range(11), estimator)


def test_direction_with_dip_and_bandwidth():
    coords, values, _ = scatter(400, dimension=3)
    first, second = np.triu_indices(400, 1)
    azimuth, dip = np.radians([60, -30])
    along = np.abs(
        (coords[first] - coords[second])
        @ [np.sin(azimuth) * np.cos(dip), np.cos(azimuth) * np.cos(dip), np.sin(dip)]
    )
    distance = pdist(coords)
    kept = (along >= distance * np.cos(np.radians(25))) & (distance**2 - along**2 <= 15**2)
    result = krigcli(
        "variogram data.csv --coords x,y,z --cutoff 60 --bins 4 --azimuth "
        "60 --dip -30 --tolerance 25 --bandwidth 15"
    )
    assert_bins(result, distance, values, [0, 15, 30, 45, 60], kept=kept)


def test_lags_on_the_sphere_are_chords():
    coords, values, _ = scatter(300)
    coords = coords * [3.6, 0.5] + [-180, 40]
    write_csv("data.csv", lon=coords[:, 0], lat=coords[:, 1], v=values)
    assert_bins(
        krigcli("variogram data.csv --cutoff 3000 --bins 3"),
        pdist(oracle.on_sphere(coords)),
        values,
        [0, 1000, 2000, 3000],
    )
    assert "--to-crs" in refused(2, "variogram data.csv --azimuth 0")


def test_cloud_lists_each_pair_once():
    coords, values, _ = scatter(150)
    cloud = krigcli("variogram data.csv --cloud --cutoff 40")
    first, second = (cloud[end].astype(int) - 1 for end in ("first", "second"))
    assert len(set(zip(first, second, strict=True))) == len(first) == (pdist(coords) <= 40).sum()
    assert_allclose(cloud["gamma"], (values[first] - values[second]) ** 2 / 2, atol=1e-12)
    assert_allclose(cloud["lag"], np.linalg.norm(coords[first] - coords[second], axis=1))


def test_map_is_north_up_and_symmetric():
    write_csv("data.csv", x=[0, 20], y=[0, 10], v=[0, 4])
    krigcli("variogram data.csv --map --cutoff 20 --bins 2 -o map.tif")
    gamma, pairs = bands("map.tif")
    assert np.argwhere(pairs).tolist() == [[1, 4], [3, 0]]
    assert gamma[1, 4] == gamma[3, 0] == 8


def test_space_and_time_are_binned_apart():
    knots = np.loadtxt(SAMPLES / "irish_wind_1961.csv", delimiter=",", skiprows=1, usecols=4).reshape(12, 365)
    result = krigcli(
        f"variogram {SAMPLES}/irish_wind_1961.csv --coords lon,lat,date --cutoff 500 --bins 1 --time-cutoff 2"
    )
    assert result["time_lag"].tolist() == [0, 1, 1, 2, 2]
    assert result["pairs"].tolist() == [66 * 365, 12 * 364, 132 * 364, 12 * 363, 132 * 363]
    assert result["gamma"][0] == pytest.approx(knots.var(axis=0, ddof=1).mean())
    assert (result["lag"][1], result["gamma"][1]) == pytest.approx((0, np.mean(np.diff(knots) ** 2) / 2))


def test_model_column():
    scatter()
    result = krigcli("variogram data.csv --model", MODEL)
    assert_allclose(result["model"], 1.1 - np.exp(-result["lag"] / 30))


def test_large_sets_are_sampled_with_enough_short_pairs(monkeypatch):
    scatter(8000)
    monkeypatch.setattr(bins, "ALL_PAIRS_UP_TO", 5000)
    monkeypatch.setattr(bins, "SAMPLED_POINTS", 2000)
    line = "variogram data.csv --edges 0,1,5,20,40"
    sampled, whole = krigcli(line), krigcli(f"{line} --all-pairs")
    assert "sampled" in sampled.err and "sampled" not in whole.err
    assert sampled.out == krigcli(line).out
    assert sampled["pairs"][-1] < whole["pairs"][-1] / 10
    assert (sampled["pairs"] >= np.minimum(whole["pairs"], 2000 * empirical.SAMPLED_PAIRS)).all()
    assert_allclose(sampled["gamma"], whole["gamma"], rtol=0.1)
