"""Every pair of features either works together or is refused with its reason."""

import itertools
import random

import numpy as np
import pytest
from support import attempt, rectangle, write_csv, write_polygons, write_raster

FEATURES = {
    "command": ["krige", "simulate", "validate", "kl"],
    "model": [
        "held",
        "partial",
        "auto",
        "smooth",
        "anisotropic",
        "product",
        "power",
        "thinplate",
        "brownian",
    ],
    "mean": ["", "--mean 1", "--trend linear", "--covariate c", "--factor f", "--error-variance e"],
    "transform": [
        "",
        "--transform log",
        "--transform sqrt",
        "--transform boxcox",
        "--transform normal-score",
    ],
    "geometry": ["line", "plane", "solid", "sphere", "time"],
    "target": ["grid", "mask", "at", "block", "over", "gradient", "by"],
    "solver": ["", "--neighbors 14", "--solver vecchia"],
}
MODELS = {
    "held": "nugget(0.02) + exponential(0.1, 40)",
    "partial": "nugget + spherical(range=60, axes=[1, 2])",
    "auto": "auto",
    "smooth": "noise(0.02) + matern(psill=0.1, range=20, nu=2.5)",
    "anisotropic": "nugget(0.02) + gaussian(0.1, 30, azimuth=30, ratio=0.5)",
    "product": "nugget(0.02) + cauchy(psill=0.1, range=50, alpha=1) * gaussian(range=90)",
    "power": "nugget(0.02) + power(0.002, 1.2)",
    "thinplate": "noise(0.02) + thinplate(0.001)",
    "brownian": "nugget(0.02) + brownian(1e-6)",
}
COORDS = {"line": "x", "plane": "x,y", "solid": "x,y,z", "sphere": "lon,lat", "time": "x,y,date"}


def reasons(command, model, mean, transform, geometry, target, solver):
    """The words of each refusal that this combination may rightly get. With none, it must work."""
    gridded = target in ("grid", "mask", "by")
    rules = {
        "intrinsic": model in ("power", "thinplate") and mean == "--mean 1",
        "not defined on longitude": geometry == "sphere" and model in ("thinplate", "brownian"),
        "--to-crs": geometry == "sphere" and model == "anisotropic",
        "has no meaning": geometry == "line" and model == "anisotropic",
        "acts on axis 2": geometry == "line" and model == "partial",
        "two spatial coordinates": geometry == "line"
        and (target in ("mask", "over") or (gridded and mean[-2:] in (" c", " f"))),
        "exactly two coordinates": target == "over" and geometry in ("solid", "time"),
        "has no derivatives": target == "gradient"
        and model in ("held", "partial", "power", "brownian", "thinplate"),
        "--no-back-transform": target == "gradient" and bool(transform),
    }
    return [words for words, applies in rules.items() if applies]


def offered(command, model, mean, transform, geometry, target, solver):
    targets = {
        "krige": FEATURES["target"],
        "simulate": FEATURES["target"][:5],
        "kl": FEATURES["target"][:3],
        "validate": ["grid", "at"],
    }
    return target in targets[command] and (
        not solver or command in ("krige", "validate") or (command, solver[2]) == ("simulate", "s")
    )


def covering():
    """Few combinations that hold every pair; working ones first, so that a refusal hides no pair."""
    combinations = [c for c in itertools.product(*FEATURES.values()) if offered(*c)]
    random.Random(0).shuffle(combinations)
    seen, chosen = set(), []
    for pool in ([c for c in combinations if not reasons(*c)], combinations):
        for least in (18, 14, 10, 7, 4, 2):
            for combination in pool[:4000]:
                if len(pairs := set(itertools.combinations(enumerate(combination), 2)) - seen) >= least:
                    seen |= pairs
                    chosen.append(combination)
        for combination in pool:
            if pairs := set(itertools.combinations(enumerate(combination), 2)) - seen:
                seen |= pairs
                chosen.append(combination)
    return chosen


def write_inputs(geometry):
    rng, unit = np.random.default_rng(0), 0.01 if geometry == "sphere" else 1
    for name, count in (("data.csv", 60), ("at.csv", 4)):
        x, y, z = rng.uniform(12, 88, (3, count))
        date = (np.datetime64("1970-02-01") + rng.integers(0, 40, count)).astype(str)
        place = {"x": x, "y": y, "z": z, "lon": x * unit, "lat": y * unit, "date": date}
        value = np.exp(1 + np.sin(x / 20) / 3 + rng.normal(0, 0.1, count))
        more = {
            "c": (x / 50) ** 2,
            "f": 1 + (x > 50),
            "e": rng.uniform(0, 0.02, count),
            "g": np.arange(count) % 2,
        }
        write_csv(name, **{axis: place[axis] for axis in COORDS[geometry].split(",")}, v=value, **more)
    bounds = np.array([-10, -10, 110, 110]) * unit
    write_raster("c.tif", lambda x, y: (x / unit / 50) ** 2, bounds)
    write_raster("f.tif", lambda x, y: 1 + (x / unit > 50), bounds)
    write_polygons(
        "areas.geojson",
        [rectangle(*(unit * edge for edge in (20, 30, 45, 60)))],
        properties=[{"c": 0.4, "f": 1}],
    )
    return unit


@pytest.mark.parametrize(
    "combination", covering(), ids=lambda c: "-".join(part.split(" ")[-1] for part in c if part)
)
def test_works_or_is_refused_with_its_reason(combination):
    command, model, mean, transform, geometry, target, solver = combination
    unit = write_inputs(geometry)
    where = {
        "grid": "--size 4",
        "mask": "--mask areas.geojson --size 4",
        "at": "--at at.csv",
        "over": "--over areas.geojson --accuracy 0.05",
        "block": f"--at at.csv --block {8 * unit} --accuracy 0.05",
        "gradient": "--at at.csv --gradient",
        "by": "--by g --size 3",
    }[target]
    if command == "validate":
        where = "--test at.csv" if target == "at" else ""
    elif target in ("grid", "mask", "by") and mean[-2:] in (" c", " f"):
        mean += f"={mean[-1]}.tif"
    more = {"simulate": "--seed 1 --count 2", "kl": "--modes 2"}.get(command, "")
    result = attempt(
        f"{command} data.csv --value v --coords {COORDS[geometry]} {mean} "
        f"{transform} {where} {solver} {more} --model",
        MODELS[model],
    )
    if result.status:
        assert result.status == 2 and any(words in result.err for words in reasons(*combination)), result.err
        return
    values = result[{"simulate": "sim_2", "kl": "mean"}.get(command, "prediction")]
    # A window can lack a target's category; nothing else may leave a gap.
    assert np.isfinite(values).all() or (mean.startswith("--factor") and "neighbors" in solver)
    if command in ("krige", "validate"):
        assert np.nanmin(result["variance"]) > 0 and 1.5 < np.nanmedian(values) < 5
