"""Reading and writing GeoJSON, masks, and files in other reference systems."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyproj import Transformer
from support import (
    MEUSE,
    MODEL,
    SAMPLES,
    attempt,
    bands,
    krigcli,
    rectangle,
    refused,
    scatter,
    write_csv,
    write_polygons,
    write_raster,
)

POINTS = [([5.0, 52.0], 1.5), ([5.2, 52.1], 2.0), ([5.1, 51.9], 2.0)]
ZINC = "--value zinc --model 'nugget(25000) + spherical(140000, 900)'"


def feature(coordinates, value, kind="Point"):
    return {
        "type": "Feature",
        "geometry": {"type": kind, "coordinates": coordinates},
        "properties": {"v": value},
    }


def collection(features):
    return json.dumps({"type": "FeatureCollection", "features": features})


PLAIN = [feature(*point) for point in POINTS]
FORMS = {
    "collection": collection(PLAIN),
    "one a line": "\n".join(map(json.dumps, PLAIN)),
    "text sequence": "".join(f"\x1e{json.dumps(item)}\n" for item in PLAIN),
    "multipoint": collection([PLAIN[0], feature([POINTS[1][0], POINTS[2][0]], 2, "MultiPoint")]),
    "nulls": collection(
        [*PLAIN, {**PLAIN[0], "geometry": None}, {**PLAIN[0], "properties": None}, feature([1, 2], None)]
    ),
    "strings": collection([feature(list(map(str, xy)), str(value)) for xy, value in POINTS]),
    "third coordinate": collection([feature([*xy, 30], value) for xy, value in POINTS]),
    "with a mark": "\ufeff" + collection(PLAIN),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form):
    Path("data.geojson").write_text(FORMS[form], encoding="utf-8")
    write_csv(
        "data.csv", lon=[p[0][0] for p in POINTS], lat=[p[0][1] for p in POINTS], v=[p[1] for p in POINTS]
    )
    found, wanted = (
        krigcli(f"krige {name} --size 3 --model", MODEL).out for name in ("data.geojson", "data.csv")
    )
    assert found == wanted


def test_a_single_feature_and_its_third_coordinate():
    scatter(dimension=3)
    Path("at.geojson").write_text(json.dumps(feature([10, 20, 30], "well")))
    write_csv("at.csv", [[10, 20, 30]], v=["well"])
    assert (
        len(
            {
                krigcli(f"krige data.csv --coords x,y,z --at {at} --model", MODEL).out
                for at in ("at.csv", "at.geojson")
            }
        )
        == 1
    )


def test_the_old_crs_member():
    krigcli(f"krige {SAMPLES}/meuse.geojson {ZINC} -o a.tif")
    krigcli(f"krige {MEUSE} --crs EPSG:28992 {ZINC} -o b.tif")
    assert Path("a.tif").read_bytes() == Path("b.tif").read_bytes()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (collection(PLAIN)[:-9], "line 1, column"),
        (collection([*PLAIN, feature([[0, 0], [1, 1]], 1, "LineString")]), "feature 4: a LineString"),
        (collection([*PLAIN, feature([1, 2], "high")]), "feature 4, column 'v': 'high'"),
        (collection([feature([181000, 333000], 1)] * 3), "--crs"),
        ('{"a": 1}', "not GeoJSON"),
    ],
)
def test_faults(content, words):
    Path("data.geojson").write_text(content)
    assert words in refused(1, "variogram data.geojson")


JUNK = st.recursive(
    st.none() | st.integers(-99, 99) | st.sampled_from(["Point", "Polygon", "1", True]),
    st.lists,
    max_leaves=12,
)


@settings(max_examples=150)
@given(
    kind=st.sampled_from(["Point", "MultiPoint", "Polygon", "MultiPolygon"]) | JUNK,
    coordinates=JUNK,
    value=JUNK,
    option=st.sampled_from(["--at", "--mask", "--over"]),
)
def test_malformed_geometries_never_end_in_a_traceback(kind, coordinates, value, option):
    scatter(5)
    Path("odd.geojson").write_text(collection([feature(coordinates, value, kind)]))
    result = attempt(f"krige data.csv {option} odd.geojson --model", MODEL)
    assert (result.status == 0 and "prediction" in result.out) or (
        result.status in (1, 2) and "Error:" in result.err
    )


def test_mask_with_a_hole_and_two_parts():
    scatter()
    write_polygons(
        "mask.geojson", [[rectangle(0, 0, 50, 50), rectangle(10, 10, 30, 30)], [rectangle(80, 80, 100, 100)]]
    )
    result = krigcli("krige data.csv --mask mask.geojson --res 10 -o map.tif -o - --model", MODEL)
    wanted = np.zeros((10, 10), bool)
    wanted[5:, :5] = wanted[:2, 8:] = True
    wanted[7:9, 1:3] = False
    assert (np.isfinite(bands("map.tif")[0]) == wanted).all() and len(result["x"]) == 25
    assert "75 outside the mask" in result.err


def test_masks_and_rasters_in_another_system_are_reprojected():
    area = json.loads((SAMPLES / "meuse_area.geojson").read_text())["features"][0]["geometry"]["coordinates"][
        0
    ]
    write_polygons(
        "mask.geojson",
        [
            np.transpose(
                Transformer.from_crs(28992, 4326, always_xy=True).transform(*np.transpose(area))
            ).tolist()
        ],
    )
    line = f"krige {MEUSE} {ZINC} --crs EPSG:28992 --bounds 178440,329600,181560,333760 --res 40"
    assert (
        krigcli(f"{line} --mask mask.geojson").out
        == krigcli(f"{line} --mask {SAMPLES}/meuse_area.geojson").out
    )
    to_grid = Transformer.from_crs(4326, 28992, always_xy=True)
    write_raster(
        "degrees.tif",
        lambda lon, lat: to_grid.transform(lon, lat)[0],
        (5.6, 50.9, 5.9, 51.1),
        crs="EPSG:4326",
    )
    write_raster("metres.tif", lambda x, y: x, (177000, 328000, 183000, 335000), crs="EPSG:28992")
    assert_allclose(
        *(krigcli(f"{line} --covariate east={name}.tif")["prediction"] for name in ("degrees", "metres")),
        atol=0.01,
    )


def test_written_geojson_follows_rfc_7946_or_says_that_it_cannot():
    write_csv("at.csv", x=[180000], y=[331000], name=["well é"])
    line = f"krige {MEUSE} {ZINC} --at at.csv -q -o out.geojson"
    assert krigcli(f"{line} --crs EPSG:28992").err == ""
    written = json.loads(Path("out.geojson").read_text(encoding="utf-8"))
    assert "crs" not in written and written["features"][0]["properties"]["name"] == "well é"
    assert written["features"][0]["geometry"]["coordinates"] == pytest.approx([5.743, 50.968], abs=0.001)
    assert "RFC 7946" in krigcli(line).err
