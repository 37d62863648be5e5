"""Calling krigcli as users do, and making and reading its files."""

import contextlib
import csv
import io
import json
import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import rasterio

from krigcli.cli.main import run as run_in_process

ROOT = Path(__file__).parents[1]
SAMPLES = ROOT / "sample_data"
REFERENCE = ROOT / "tests/reference"
MEUSE = SAMPLES / "meuse.csv"
BIN = Path(sys.executable).parent
ENVIRONMENT = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
MODEL = "nugget(0.1) + exponential(psill=1, range=30)"
SMOOTH = "matern(psill=1, range=15, nu=2.5)"


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def columns(self):
        return parse_csv(self.out)

    def __getitem__(self, name):
        return self.columns[name]

    def stacked(self, prefix):
        """The columns sim_1, sim_2, ... or the like, as rows."""
        return np.array([column for name, column in self.columns.items() if name.startswith(prefix)])


def attempt(line, *more):
    """`line` is split as a shell would; each of `more` is one argument."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = run_in_process([*shlex.split(line), *map(str, more)])
    return Result(status, out.getvalue(), err.getvalue())


def krigcli(line, *more):
    result = attempt(line, *more)
    assert result.status == 0, result.err
    return result


def refused(status, line, *more):
    """The message of a run that must fail, and must leave no file behind."""
    before = set(Path().iterdir())
    result = attempt(line, *more)
    assert result.status == status, result.err
    assert set(Path().iterdir()) == before
    return result.err[result.err.index("Error") :]


def reported(line, *more):
    krigcli(line, *more, "--report", "report.json")
    return json.loads(Path("report.json").read_text())


def shell(line, **settings):
    settings.setdefault("env", ENVIRONMENT)
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", line], capture_output=True, text=True, timeout=200, **settings
    )


def parse_csv(text):
    header, *rows = csv.reader(io.StringIO(text))
    columns = {}
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        try:
            columns[name] = np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            columns[name] = list(cells)
    return columns


def read_csv(path):
    return parse_csv(Path(path).read_text(encoding="utf-8"))


def write_csv(path, coords=None, **columns):
    if coords is not None:
        columns = dict(zip("xyzt", np.transpose(coords), strict=False)) | columns
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True))


def scatter(count=40, targets=12, dimension=2, seed=0):
    """Write data.csv and at.csv in a box of side 100."""
    rng = np.random.default_rng(seed)
    coords, at = rng.uniform(0, 100, (count, dimension)), rng.uniform(5, 95, (targets, dimension))
    values = 3 + np.sin(coords[:, 0] / 15) + np.cos(coords[:, -1] / 25) / 2 + rng.normal(0, 0.1, count)
    write_csv("data.csv", coords, v=values)
    write_csv("at.csv", at)
    return coords, values, at


def rectangle(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def write_polygons(path, *shapes, crs=None, properties=None):
    """Each shape is a list of rings, or a list of such lists for several parts."""
    features = [
        {
            "type": "Feature",
            "properties": properties[i] if properties else {"name": f"area {i}"},
            "geometry": {
                "type": "MultiPolygon" if np.ndim(shape[0][0]) == 2 else "Polygon",
                "coordinates": shape,
            },
        }
        for i, shape in enumerate(shapes)
    ]
    member = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    Path(path).write_text(json.dumps({"type": "FeatureCollection", **member, "features": features}))


def write_raster(path, function, bounds=(-10, -10, 110, 110), size=60, crs=None):
    west, south, east, north = bounds
    transform = rasterio.Affine((east - west) / size, 0, west, 0, (south - north) / size, north)
    centres = np.arange(size) + 0.5
    x, y = np.meshgrid(west + transform.a * centres, north + transform.e * centres)
    profile = {"width": size, "height": size, "count": 1, "dtype": "float64", "nodata": np.nan}
    with rasterio.open(path, "w", driver="GTiff", transform=transform, crs=crs, **profile) as raster:
        raster.write(np.asarray(function(x, y), dtype=float), 1)


def bands(path):
    with rasterio.open(path) as raster:
        return raster.read()


def parameters(text):
    """Each term's values, from a model's text."""
    from krigcli.engine.covariance.expression import parse_model

    return [term.values for _, _, term in parse_model(text).terms()]
