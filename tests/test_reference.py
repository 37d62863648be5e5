"""Agreement with gstat, nlme and fields, on stored values."""

import json

import numpy as np
import pytest
from support import REFERENCE, SAMPLES, krigcli, parameters, read_csv, reported

CASES = json.loads((REFERENCE / "cases.json").read_text())
FITS = json.loads((REFERENCE / "fits.json").read_text())
FIT = f"fit {REFERENCE}/points.csv --value log_zinc"


def assert_matches(result, expected, rtol):
    for name, wanted in read_csv(REFERENCE / expected).items():
        np.testing.assert_allclose(result[name], wanted, rtol=0, atol=rtol * np.nanmax(np.abs(wanted)))


@pytest.mark.parametrize("name", CASES)
def test_case(name, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    assert_matches(krigcli("", *CASES[name]["args"]), CASES[name]["expected"], CASES[name]["rtol"])


@pytest.mark.parametrize(
    ("name", "coords", "model"),
    [
        (
            "solid",
            "x,y,z",
            "nugget(0.05) + spherical(psill=1, range=90, azimuth=40, dip=25, "
            "plunge=15, ratio=0.6, vertical_ratio=0.3)",
        ),
        (
            "spacetime",
            "x,y,date",
            "exponential(psill=2, range=40, axes=[1, 2]) * spherical(range=5, axes=[3])",
        ),
    ],
)
def test_three_coordinates(name, coords, model):
    line = (
        f"krige {REFERENCE}/{name}_points.csv --at {REFERENCE}/{name}_targets.csv --coords {coords} --model"
    )
    assert_matches(krigcli(line, model), f"{name}_kriged.csv", 1e-6)


def assert_parameters(model, wanted):
    nugget, structure = parameters(model)
    found = [nugget["c"], structure["psill"], structure["range"]]
    assert found == pytest.approx([wanted["nugget"], wanted["psill"], wanted["range"]], rel=0.01)


def test_least_squares():
    assert_parameters(
        reported(f"{FIT} --model 'nugget + spherical' --method wls")["model"], FITS["wls_nugget_spherical"]
    )


@pytest.mark.parametrize("method", ["ml", "reml"])
def test_likelihood(method):
    wanted = FITS[f"{method}_nugget_exponential_sqrt_dist"]
    stored = json.loads(
        krigcli(f"{FIT} --model 'nugget + exponential' --covariate sqrt_dist --method {method}").out
    )
    assert_parameters(stored["model"], wanted)
    assert stored["fit"]["loglik"] == pytest.approx(wanted["loglik"], abs=0.001)
    assert stored["fit"]["coefficients"] == pytest.approx(wanted["coefficients"], rel=0.001)
    assert stored["fit"]["aic"] == pytest.approx(10 - 2 * wanted["loglik"], abs=0.002)


def test_gcv():
    found = reported(f"{FIT} --model 'thinplate + noise' --method gcv")
    assert found["effective_df"] == pytest.approx(FITS["gcv_thinplate"]["effective_df"], rel=0.03)


def test_default_on_swiss_rainfall():
    assert reported(f"validate {SAMPLES}/sic97_train.csv --test {SAMPLES}/sic97_test.csv")["rmse"] <= 58
