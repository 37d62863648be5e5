"""--scheduler, against a real Dask scheduler and workers that these tests start on loopback."""

import json
import socket
import subprocess
import time
from pathlib import Path

import distributed
import pytest
from support import BIN, ENVIRONMENT, MODEL, krigcli, scatter, shell

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": ENVIRONMENT}
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_until(condition):
    deadline = time.monotonic() + 90
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster():
    started = [
        subprocess.Popen(
            [BIN / "dask", "scheduler", *LOOPBACK, "--port", "0", "--scheduler-file", "dask.json"], **QUIET
        )
    ]
    try:
        wait_until(
            lambda: Path("dask.json").exists() and Path("dask.json").read_text().rstrip().endswith("}")
        )
        address = json.loads(Path("dask.json").read_text())["address"]
        worker = [BIN / "dask", "worker", address, *LOOPBACK, "--nthreads", "1", "--no-nanny"]
        started += [subprocess.Popen([*worker, "--name", name], **QUIET) for name in ("first", "second")]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
            yield address, client, started[1]
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_results_equal_the_threaded_ones_even_when_a_worker_dies(cluster):
    address, client, first_worker = cluster
    scatter(3000)
    for line in (f"simulate data.csv --size 20 --count 300 --seed 1 --model '{MODEL}'", "variogram data.csv"):
        assert krigcli(f"{line} --scheduler {address}").out == krigcli(line).out
    line = f"krige data.csv --size 600 --neighbors 24 --dtype float64 --model '{MODEL}'"
    krigcli(f"{line} -o threads.tif")
    with subprocess.Popen(f"krigcli {line} --scheduler {address} -o cluster.tif", shell=True, **QUIET) as job:
        victim = next(
            key for key, info in client.scheduler_info()["workers"].items() if info["name"] == "first"
        )
        wait_until(lambda: any(str(key).startswith("tile") for key in client.processing().get(victim, ())))
        first_worker.kill()
        assert job.poll() is None
        assert job.wait(120) == 0
    assert Path("cluster.tif").read_bytes() == Path("threads.tif").read_bytes()


def test_local_cluster_is_silent_and_equal():
    scatter()
    line = f"krige data.csv --size 30 -q --threads 2 --model '{MODEL}'"
    done = shell(f"krigcli {line} --scheduler local")
    assert (done.returncode, done.stderr, done.stdout) == (0, "", krigcli(line).out)


def test_an_unreachable_scheduler_fails_clearly():
    scatter()
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))  # ours, and not listening
        done = shell(f"krigcli krige data.csv -o map.tif --scheduler tcp://127.0.0.1:{held.getsockname()[1]}")
    assert (
        done.returncode == 1 and done.stderr.count("\n") == 1 and "No Dask scheduler answered" in done.stderr
    )
    assert not Path("map.tif").exists()
