"""Timing whole commands, and the data that the benchmarks share."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

MODEL = "nugget(0.1) + exponential(psill=1, range=100)"
SQUARE = ["--bounds", "0,0,1000,1000"]
KRIGCLI = str(Path(sys.executable).with_name("krigcli"))


@dataclass
class Timing:
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.2f} s, {self.megabytes:,.0f} MB"


def once(command):
    # GNU time reports the child's own peak; a fork of this process would inherit ours.
    start = time.perf_counter()
    done = subprocess.run(["/usr/bin/time", "-f", "%M", *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{command} failed:\n{done.stderr}")
    return Timing(time.perf_counter() - start, int(done.stderr.split()[-1]) * 1024 / 1e6)


def timed(*commands, rounds=3):
    """Each command in turn, and the medians. One that takes over 20 s runs once."""
    runs = [[] for _ in commands]
    for _ in range(rounds):
        for command, timings in zip(commands, runs, strict=True):
            if not timings or timings[0].seconds < 20:
                timings.append(once(command))
    return [Timing(statistics.median(t.seconds for t in ts), max(t.megabytes for t in ts)) for ts in runs]


def report(job, own, peer_name, peer):
    print(
        f"{job}: krigcli {own}; {peer_name} {peer}; {peer.seconds / own.seconds:.1f} times as fast",
        flush=True,
    )


def agree(own, peer, tolerance):
    difference = np.abs(np.ravel(own) - np.ravel(peer)).max() / np.abs(peer).max()
    if not difference <= tolerance:
        sys.exit(f"The answers differ by {difference:.2g}, so their times cannot be compared.")


def bands(path):
    import rasterio

    with rasterio.open(path) as raster:
        return raster.read().astype(float)


def points(count):
    """A file of uniform points in the square, with values drawn from MODEL."""
    path = Path(f"points{count}.csv")
    if not path.exists():
        coords = np.random.default_rng(count).uniform(0, 1000, (count, 2))
        np.savetxt("at.csv", coords, "%.6f", ",", header="x,y", comments="")
        once([KRIGCLI, "simulate", "--model", MODEL, "--at", "at.csv", "--seed", count, "-o", "drawn.csv"])
        drawn = np.loadtxt("drawn.csv", delimiter=",", skiprows=1)
        np.savetxt(path, drawn, "%.6f", ",", header="x,y,value", comments="")
    return path


def dgemm_rate():
    """Flops a second on all cores, at best."""
    matrix, best = np.random.default_rng(0).random((3000, 3000)), np.inf
    for _ in range(5):
        start = time.perf_counter()
        matrix @ matrix
        best = min(best, time.perf_counter() - start)
    return 2 * 3000**3 / best


def cores():
    return len(os.sched_getaffinity(0))
