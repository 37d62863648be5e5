"""Whole commands beside their peers, after checking that the answers agree. See README.md."""

import argparse
import compileall
import contextlib
import json
import tempfile
from pathlib import Path

import numpy as np
from harness import KRIGCLI, MODEL, SQUARE, agree, bands, cores, dgemm_rate, once, points, report, timed

import krigcli

HERE = Path(__file__).resolve().parent
GSTAT = ["Rscript", HERE / "peers/gstat.R"]


def krige(data, size, *more):
    return [KRIGCLI, "krige", data, "--model", MODEL, *SQUARE, "--size", size, *more, "-o", "own.tif"]


def global_kriging(peers):
    own, peer = timed(krige(points(2000), 250), [*peers, "pykrige", points(2000), "peer.bin"])
    agree(bands("own.tif"), np.fromfile("peer.bin"), 1e-6)
    report("global", own, "PyKrige", peer)
    rate = dgemm_rate()
    print(f"  {own.seconds * rate / (2000**2 * 250**2):.2f} times its n²m flops at {rate / 1e9:.0f} GFlop/s")


def local_kriging(peers):
    data = points(100_000)
    own, peer = timed(krige(data, 1000, "--neighbors", 32), [*GSTAT, "local", data, "peer.bin"])
    # gstat ranks neighbours in single precision, so a near tie can swap the 32nd in a few cells.
    difference = np.abs(bands("own.tif").ravel() - np.fromfile("peer.bin"))
    agree(1 - np.mean(difference > 1e-5), np.ones(1), 1e-4)
    report("local", own, "gstat", peer)


def variogram(peers):
    command = [KRIGCLI, "variogram", points(50_000), "--cutoff", 450, "--bins", 15, "-o", "own.csv"]
    own, peer = timed(command, [*GSTAT, "variogram", points(50_000), "peer.bin"])
    columns = np.loadtxt("own.csv", delimiter=",", skiprows=1).T
    for mine, theirs in zip(columns, np.fromfile("peer.bin").reshape(3, -1), strict=True):
        agree(mine, theirs, 1e-6)
    report("variogram", own, "gstat", peer)


def meuse(peers):
    data, model = HERE.parent / "sample_data/meuse.csv", "nugget(25000) + spherical(psill=140000, range=900)"
    grid = ["--bounds", "178440,329600,181560,333760", "--res", 40, "--crs", "EPSG:28992"]
    command = [KRIGCLI, "krige", data, "--value", "zinc", "--model", model, *grid, "-o", "own.tif"]
    own, peer = timed(command, [*GSTAT, "meuse", data, "peer.tif"], rounds=7)
    agree(bands("own.tif"), bands("peer.tif"), 1e-6)
    report("meuse", own, "gstat", peer)


def simulation(peers):
    data = points(500)
    command = [
        KRIGCLI,
        "simulate",
        data,
        "--model",
        MODEL,
        *SQUARE,
        "--size",
        512,
        "--count",
        10,
        "--seed",
        1,
    ]
    own, peer = timed([*command, "-o", "draws.tif"], [*GSTAT, "simulate", data, "peer.bin"])
    once(krige(data, 512))
    mean, variance = bands("own.tif")
    # Random draws can only agree in distribution: their spread about the kriged map is its variance.
    for draws in (bands("draws.tif"), np.fromfile("peer.bin")):
        agree(np.mean((draws.reshape(10, 512, 512) - mean) ** 2 / variance), np.ones(1), 0.15)
    report("simulate", own, "gstat", peer)


def unconditional(peers):
    command = [KRIGCLI, "simulate", "--model", MODEL, *SQUARE, "--seed", 1, "-o", "own.tif", "--size"]
    own, peer = timed([*command, 512], [*peers, "gstools", 1, "peer.bin"])
    gamma = 1.1 - np.exp(-10 * 1000 / 512 / 100)
    for field in (bands("own.tif")[0], np.fromfile("peer.bin").reshape(512, 512)):
        agree(np.mean((field[10:] - field[:-10]) ** 2) / 2, np.array([gamma]), 0.15)
    report("unconditional", own, "GSTools", peer)
    print(f"  4096 x 4096: {once([*command, 4096])}")


def karhunen_loeve(peers):
    command = [KRIGCLI, "kl", "--model", "exponential(psill=1, range=100)", *SQUARE, "--modes", 100]
    command += ["--spectrum", "own.csv", "-o", "own.tif", "--size"]
    solvers = ("LAPACK", "SPECTRA")
    own, *others = timed(
        [*command, 50], *([*peers, "openturns", solver, f"{solver}.bin"] for solver in solvers)
    )
    for solver, peer in zip(solvers, others, strict=True):
        # Cells against linear elements: two discretisations of one operator.
        agree(np.loadtxt("own.csv", delimiter=",", skiprows=1)[:, 1], np.fromfile(f"{solver}.bin"), 0.01)
        report("kl", own, f"OpenTURNS with {solver}", peer)
    print(f"  512 x 512: {once([*command, 512])}")


def fit(peers):
    command = [
        KRIGCLI,
        "fit",
        points(100_000),
        "--model",
        "nugget + exponential",
        "--method",
        "ml",
        "-o",
        "own.json",
    ]
    own, peer = timed(command, [*peers, "gpboost", points(100_000), "peer.bin"])
    from krigcli.engine.covariance.expression import parse_model

    nugget, structure = (
        p[0].values for p in parse_model(json.loads(Path("own.json").read_text())["model"]).products
    )
    theirs = np.fromfile("peer.bin")
    # Dense data determine the sill only through its ratio to the range.
    agree(nugget["c"], theirs[:1], 0.02)
    agree(structure["psill"] / structure["range"], theirs[1:2] / theirs[2], 0.02)
    report("fit", own, "GPBoost", peer)


def scaling(peers):
    for name, more in (("krige", [*SQUARE, "--size", 500, "-o", "own.tif"]), ("validate", ["-o", "own.csv"])):
        small, large = (once([KRIGCLI, name, points(count), *more]) for count in (100_000, 1_000_000))
        growth = f"{large.seconds / small.seconds:.1f} and {large.megabytes / small.megabytes:.1f} times"
        print(f"{name} with auto: 100,000 points {small}; 1,000,000 points {large}; {growth}", flush=True)
    small, large = (once(krige(points(500), size)) for size in (1000, 5000))
    print(
        f"grid: 1000 x 1000 {small}; 5000 x 5000 {large}; "
        f"{large.megabytes / small.megabytes:.2f} times the memory"
    )


JOBS = {
    "global": global_kriging,
    "local": local_kriging,
    "variogram": variogram,
    "meuse": meuse,
    "simulate": simulation,
    "unconditional": unconditional,
    "kl": karhunen_loeve,
    "fit": fit,
    "scaling": scaling,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS), help=f"any of {', '.join(JOBS)}; default: all")
    parser.add_argument(
        "--peers", type=Path, required=True, help="the virtual environment of the Python peers"
    )
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the generated data")
    arguments = parser.parse_args()
    peers = [arguments.peers.resolve() / "bin/python", HERE / "peers/others.py"]
    compileall.compile_dir(Path(krigcli.__file__).parent, quiet=1)
    print(f"{cores()} cores")
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(arguments.keep or scratch):
        for name in arguments.jobs:
            JOBS[name](peers)


if __name__ == "__main__":
    main()
