"""What is written opens in other programs, in the right place, and with the same bytes."""

import os
import stat
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
from numpy.testing import assert_allclose
from PIL import Image
from support import (
    MODEL,
    SAMPLES,
    SMOOTH,
    bands,
    krigcli,
    read_csv,
    rectangle,
    refused,
    reported,
    scatter,
    shell,
    write_csv,
    write_polygons,
)

from krigcli.io import layers

WIND = SAMPLES / "irish_wind_1961.csv"


@pytest.mark.parametrize("crs", [32631, 4326])
@pytest.mark.parametrize("source", ["map.tif", "map.asc", "netcdf:map.nc:prediction"])
def test_rasters_open_in_gdal(source, crs):
    coords, values, _ = scatter()
    write_csv("data.csv", coords * [1, 0.8], v=values)
    write_polygons("mask.geojson", [[[0, 0], [100, 0], [0, 80], [0, 0]]], crs=f"EPSG:{crs}")
    table = krigcli(
        f"krige data.csv --crs EPSG:{crs} --mask mask.geojson --res 5 -o map.tif "
        "-o map.asc -o map.nc -o - --model 'linear(1)'"
    )
    with rasterio.open(source) as raster:
        assert raster.crs.to_epsg() == crs or (crs == 4326 and raster.crs.to_string() == "OGC:CRS84")
        assert tuple(raster.bounds) == pytest.approx((0, 0, 100, 80))
        cells = raster.read(1, masked=True)
        assert cells.count() == len(table["x"]) and cells.mask[0, -1]
        assert_allclose(
            np.ravel(list(raster.sample(zip(table["x"], table["y"], strict=True), 1))),
            table["prediction"],
            rtol=1e-6,
        )
    name = source.split(":")[1] if ":" in source else source
    again = krigcli(f"krige data.csv --crs EPSG:{crs} --like {name} --model 'linear(1)'")
    assert (len(again["x"]), again["x"][0], again["y"][0]) == (320, 2.5, 77.5)


def test_a_volume_opens_in_xarray_and_as_bands():
    scatter(dimension=3)
    table = krigcli("krige data.csv --coords x,y,z --size 5,4,3 -o v.nc -o v.tif -o - --model", MODEL)
    with xarray.open_dataset("v.nc") as volume:
        assert volume.prediction.dims == ("z", "y", "x") and volume.attrs["model"] == MODEL
        picked = volume.variance.sel(
            {axis: xarray.DataArray(table[axis]) for axis in "xyz"}, method="nearest"
        )
        assert_allclose(picked, table["variance"], rtol=1e-6)
        assert (bands("v.tif")[:3] == volume.prediction.values).all()


def test_time_is_a_date_in_netcdf():
    model = "nugget(1) + exponential(20, 400, axes=[1, 2]) * exponential(range=2, axes=[3])"
    krigcli(
        f"krige {WIND} --coords lon,lat,date --bounds -10,52,1961-03-01,-6,55,1961-03-03 "
        "--res 1 --neighbors 30 -o w.nc --model",
        model,
    )
    with xarray.open_dataset("w.nc") as wind:
        assert wind.date.values[0] == np.datetime64("1961-03-01T12:00")
        assert wind.crs.grid_mapping_name == "latitude_longitude"


@pytest.mark.parametrize("transform", ["", "--transform normal-score"])
def test_groups_equal_separate_runs_and_share_a_factorisation(transform):
    coords, values, _ = scatter(20)
    days = {
        "2020-01-01": np.arange(20),
        "2020-01-02": np.arange(20)[::-1],
        "2020-01-03": np.arange(12),
        "2020-01-04": np.arange(1),
    }
    rows, date = np.concatenate(list(days.values())), np.repeat(list(days), [len(r) for r in days.values()])
    rain = values[rows] * np.random.default_rng(0).uniform(1, 2, len(rows))
    write_csv("days.csv", coords[rows], date=date, v=rain)
    options = f"--bounds 0,0,100,100 --size 4 {transform} --model '{MODEL}'"
    found = reported(f"krige days.csv --by date {options} -o all.tif -o all.nc -o all.csv")
    assert (found["factorisations"], found["empty_groups"]) == (2, ["2020-01-04"])
    stack, table = bands("all.tif"), read_csv("all.csv")
    for band, day in enumerate(list(days)[:3]):
        write_csv("one.csv", coords[rows][date == day], v=rain[date == day])
        alone = krigcli(f"krige one.csv {options}")
        assert_allclose(
            stack[[band, band + 4]].reshape(2, -1), [alone["prediction"], alone["variance"]], rtol=1e-6
        )
        assert_allclose(table["prediction"][np.equal(table["date"], day)], alone["prediction"])
    with xarray.open_dataset("all.nc") as stacked:
        assert stacked.prediction.sel(date="2020-01-04").isnull().all() and stacked.prediction.shape == (
            4,
            4,
            4,
        )


def test_the_same_input_gives_the_same_bytes():
    scatter()
    names = [f"map.{kind}" for kind in ("tif", "nc", "asc", "csv", "geojson", "png", "svg", "pdf")]
    line = "krigcli krige ../data.csv --crs EPSG:32631 --res 5 --report r.json -o " + " -o ".join(names)
    assert (
        shell(
            f"mkdir a b && (cd a && {line} --threads 1) && (cd b && TZ=Asia/Tokyo {line} --threads 2)"
        ).returncode
        == 0
    )
    assert [
        name for name in [*names, "r.json"] if Path("a", name).read_bytes() != Path("b", name).read_bytes()
    ] == []


def test_results_that_wait_on_disk_are_the_same(monkeypatch):
    scatter()
    line = f"simulate data.csv --size 20 --count 3 --seed 1 --model '{MODEL}'"
    in_memory = krigcli(line).out
    monkeypatch.setattr(layers, "IN_MEMORY_BYTES", 0)
    assert krigcli(line).out == in_memory


def test_permissions_are_ordinary_and_links_are_followed():
    scatter()
    Path("kept.csv").touch(0o600)
    Path("link.csv").symlink_to("kept.csv")
    assert (
        shell(
            f"umask 027; krigcli krige data.csv --size 2 --model '{MODEL}' -o new.tif -o link.csv"
        ).returncode
        == 0
    )
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in ("new.tif", "kept.csv")] == [0o640, 0o600]
    assert Path("link.csv").is_symlink() and len(read_csv("kept.csv")["x"]) == 4


def test_users_text_stays_text():
    coords, values, _ = scatter()
    name = "[red]$\\frac{$ \x1b[31m_zinc"
    write_csv("data.csv", coords, **{name: values})
    write_csv(
        "at.csv", x=[1, 2, 3], y=[1, 2, 3], **{"=note": ["=1+2", "@cmd", "-5"], "prediction": [7, 8, 9]}
    )
    result = krigcli("krige data.csv --at at.csv -o map.svg -o - --model", MODEL)
    assert result["'=note"] == ["'=1+2", "'@cmd", "-5"] and result["input_prediction"].tolist() == [7, 8, 9]
    assert (
        "\x1b" not in result.err
        and "[red]$\\frac{$" in result.err
        and "[red]$\\frac{$" in Path("map.svg").read_text()
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--at at.csv -o map.tif", "needs a grid"),
        ("--res 5,4 -o map.asc", "square cells"),
        ("--coords x --value v -o map.tif", "two spatial"),
    ],
)
def test_a_format_that_cannot_hold_the_result_is_refused(options, words):
    scatter()
    assert words in refused(2, f"krige data.csv {options}")


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    "line",
    [
        "variogram data.csv",
        "variogram data.csv --cloud",
        "fit data.csv",
        "validate data.csv",
        "krige data.csv --size 8 --gradient --variance-output more.png",
        "krige data.csv --at at.csv",
        "simulate data.csv --size 6 --count 6 --exceed 3 --summary-output more.png",
        "kl data.csv --size 6 --modes 4",
    ],
)
def test_every_command_draws_in_every_dimension(line, dimension):
    scatter(dimension=dimension)
    krigcli(
        f"{line} --coords {','.join('xyz'[:dimension])} -o figure.png --model", f"nugget(0.05) + {SMOOTH}"
    )
    for path in Path().glob("*.png"):
        pixels = np.asarray(Image.open(path).convert("L"))
        assert min(pixels.shape) > 500 and 0.01 < (pixels < 250).mean() < 0.9
        assert min(pixels[[0, -1]].min(), pixels[:, [0, -1]].min()) == 255  # nothing runs off the edge


def test_choropleth():
    scatter()
    write_polygons(
        "areas.geojson", [rectangle(0, 0, 50, 100), rectangle(10, 10, 30, 30)], [rectangle(50, 0, 100, 100)]
    )
    krigcli("krige data.csv --over areas.geojson -o map.png --model", MODEL)
    lowest, highest = (68, 1, 84), (253, 231, 36)
    pixels = np.asarray(Image.open("map.png").convert("RGB")).astype(int)
    assert all((np.abs(pixels - colour).max(axis=2) <= 1).mean() > 0.05 for colour in (lowest, highest))
