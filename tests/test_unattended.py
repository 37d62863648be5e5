"""Runs that nobody watches: bare environments, signals, full disks, limits and degenerate days."""

import gzip
import http.server
import os
import pty
import re
import signal
import subprocess
import sys
import termios
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import (
    BIN,
    ENVIRONMENT,
    MEUSE,
    MODEL,
    SAMPLES,
    bands,
    krigcli,
    refused,
    scatter,
    shell,
    write_csv,
)

from krigcli.io import limits
from krigcli.jobs import machine

KRIGE = f"krige data.csv --model '{MODEL}'"


def leftovers():
    return list(Path().glob(".*"))


def test_help_loads_no_numerical_library():
    for arguments in (["--help"], ["krige", "--help"]):
        done = subprocess.run(
            [sys.executable, "-X", "importtime", "-m", "krigcli", *arguments], capture_output=True, text=True
        )
        assert done.returncode == 0 and "click" in done.stderr
        assert not re.search(r"numpy|scipy|pandas|matplotlib", done.stderr)


def test_a_bare_environment_is_silent_under_quiet():
    coords, values, _ = scatter()
    write_csv("données.csv", coords, höhe=values)
    bare = {"PATH": f"{BIN}:/usr/bin:/bin", "LANG": "C", "LC_ALL": "C", "HOME": "/dev/null/nowhere"}
    line = (
        f"taskset -c {min(os.sched_getaffinity(0))} krigcli krige données.csv "
        f"--value höhe --model '{MODEL}' -o a.png -o a.tif"
    )
    done = shell(f"{line} -q <&-", env=bare)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    logged = shell(f"{line} -v", env=bare | {"FORCE_COLOR": "1", "TERM": "xterm"}).stderr
    assert "1 threads" in logged and "\x1b" not in logged


def test_a_terminal_gets_progress_a_short_table_and_wrapped_lines():
    master, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    command = [BIN / "krigcli", "krige", MEUSE, "--value", "zinc"]
    environment = {key: value for key, value in ENVIRONMENT.items() if key != "COLUMNS"} | {"TERM": "xterm"}
    with subprocess.Popen(command, stdin=terminal, stdout=terminal, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        with pytest.raises(OSError):  # the other end closes
            while True:
                shown += os.read(master, 4096)
    os.close(master)
    lines = re.split(r"[\r\n]+", re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", shown.decode()))
    assert max(map(len, lines)) <= 80 and any("%" in line and "Kriging" in line for line in lines)
    assert sum(bool(re.match(r"\s*17\d{4} ", line)) for line in lines) == 12


def test_a_closed_pipe_is_no_error_and_files_are_still_written():
    scatter()
    done = shell(f"krigcli {KRIGE} -q -o - -o map.tif | head -1")
    assert (done.returncode, done.stdout, done.stderr) == (0, "x,y,prediction,variance\n", "")
    assert np.isfinite(bands("map.tif")).all()


def test_two_runs_at_once_leave_one_whole_set():
    scatter()
    first, second = (
        f"krigcli {KRIGE} -q --size {size} -o map.tif --variance-output v.tif" for size in (300, 301)
    )
    assert shell(f"{first} & {second} && wait $!").returncode == 0
    assert (bands("map.tif")[1] == bands("v.tif")[0]).all() and not leftovers()


@pytest.mark.parametrize("name", ["map.tif", "map.nc", "map.asc", "map.csv", "map.png"])
def test_a_full_disk_changes_nothing(name):
    scatter()
    for old in (name, "small.json"):
        Path(old).write_text("as it was")
    done = shell(f"ulimit -f 20; krigcli {KRIGE} -q --res 0.5 --report small.json -o {name}")
    assert (
        done.returncode == 1
        and f"'{name}' could not be written" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert Path(name).read_text() == Path("small.json").read_text() == "as it was" and not leftovers()


def test_a_full_stdout_is_an_error():
    scatter()
    done = shell(f"krigcli {KRIGE} -q > /dev/full")
    assert done.returncode == 1 and done.stderr.count("\n") == 1 and "stdout" in done.stderr


def test_a_signal_as_the_working_folder_appears_leaves_nothing():
    scatter()
    script = (
        "import os, signal; from krigcli.cli.main import main\n"
        "mkdir = os.mkdir\n"
        "def signalled(path, *mode):\n"
        "    mkdir(path, *mode)\n"
        "    if '.krigcli-' in str(path): signal.raise_signal(signal.SIGTERM)\n"
        "os.mkdir = signalled; main()"
    )
    done = subprocess.run([sys.executable, "-c", script, "krige", "data.csv", "-o", "map.tif"], check=False)
    assert done.returncode == 128 + signal.SIGTERM
    assert not leftovers()


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
@pytest.mark.parametrize("moment", [".krigcli-*", ".krigcli-*/map.csv"])
def test_a_signal_leaves_the_outputs_as_they_were(number, moment):
    scatter()
    for old in ("map.tif", "map.csv"):
        Path(old).write_text("as it was")
    command = [
        BIN / "krigcli",
        "krige",
        "data.csv",
        "--model",
        MODEL,
        "--size",
        "900",
        "-o",
        "map.tif",
        "-o",
        "map.csv",
    ]
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        while job.poll() is None and not any(Path().glob(moment)):
            time.sleep(0.002)
        job.send_signal(number)
        assert "Traceback" not in job.stderr.read()
    assert job.returncode == (-number if number == signal.SIGKILL else 128 + number)
    assert Path("map.tif").read_text() == Path("map.csv").read_text() == "as it was"
    if number == signal.SIGKILL:
        for folder in leftovers():
            os.utime(folder, (0, 0))
        krigcli(f"{KRIGE} --size 2 -o map.tif")
    assert not leftovers()


@pytest.mark.parametrize(
    ("status", "path"), [(2, "missing/map.tif"), (1, "data.csv/map.tif"), (2, "folder.tif")]
)
def test_an_unwritable_path_is_found_before_the_data_are_read(status, path):
    Path("data.csv").write_text("not data")
    Path("folder.tif").mkdir()
    assert path in refused(status, f"{KRIGE} -o fine.csv -o {path}")


@pytest.mark.parametrize(
    "options",
    ["", "--model 'nugget + spherical'", "--transform sqrt", "--transform normal-score --neighbors 8"],
)
def test_a_day_with_no_rain(options):
    coords, *_ = scatter()
    write_csv("data.csv", coords, v=np.zeros(40))
    result = krigcli(f"krige data.csv --size 5 -q {options}")
    assert "Warning" in result.err and not result["prediction"].any() and not result["variance"].any()


def test_every_command_takes_equal_values():
    coords, *_ = scatter()
    write_csv("data.csv", coords, v=np.full(40, 2.5))
    krigcli("fit data.csv -o flat.json -o fit.png")
    assert_allclose(krigcli("krige data.csv --model flat.json -o map.png -o - --size 4")["prediction"], 2.5)
    assert_allclose(krigcli("simulate data.csv --size 4")["sim_1"], 2.5)
    assert_allclose(krigcli("validate data.csv -o - -o check.png")["residual"], 0, atol=1e-12)
    assert_allclose(krigcli("variogram data.csv")["gamma"], 0, atol=1e-20)


def test_a_day_with_two_stations():
    write_csv("data.csv", x=[0, 10], y=[0, 0], v=[1, 3])
    result = krigcli("krige data.csv -q")
    assert "too few to fit" in result.err
    assert ((result["prediction"] > 1) & (result["prediction"] < 3) & (result["variance"] > 0)).all()


@pytest.mark.parametrize(
    ("status", "content", "options", "words"),
    [
        (2, None, "--res 0.0001", "limit is 500,000,000"),
        (2, None, "--model " + "nugget+" * 2000, "limit is 10,000"),
        (1, "x,y,v\n" + "1" * 2_000_000, "", "line 2: longer than 1,000,000"),
        (1, "[" * 100_000, "", "100 levels"),
    ],
    ids=["cells", "expression", "line", "nesting"],
)
def test_limits(status, content, options, words):
    scatter()
    if content:
        Path("data.csv").write_text(content)
    assert words in refused(status, f"krige data.csv {options}")


def test_decompressed_size_is_limited(monkeypatch):
    monkeypatch.setattr(limits, "DECOMPRESSED_BYTES", 2_000_000)
    Path("data.csv.gz").write_bytes(gzip.compress(b"1,2,3\n" * 1_000_000))
    assert "more than 2 MB" in refused(1, "variogram data.csv.gz")


def test_memory_is_estimated_first(monkeypatch):
    scatter(20_000)
    monkeypatch.setattr(machine, "usable_memory", lambda: 1e9)
    message = refused(1, f"{KRIGE} --solver exact")
    assert "10.0 GB" in message and "1.0 GB is available" in message and "--solver vecchia" in message


def test_degrees_mistaken_for_metres():
    assert "degrees" in refused(2, f"krige {SAMPLES}/north_america_rain.csv --value precip --res 1000")


def test_nothing_is_read_from_the_network():
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    scatter()
    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.tif"
        Path("linked.tif").write_text(
            '<VRTDataset rasterXSize="9" rasterYSize="9"><GeoTransform>0,20,0,180,0,-20</GeoTransform>'
            '<VRTRasterBand dataType="Byte" '
            f'band="1"><SimpleSource><SourceFilename>/vsicurl/{url}</SourceFilename>'
            "</SimpleSource></VRTRasterBand></VRTDataset>"
        )
        for options in (f"--like {url}", f"--like /vsicurl/{url}", f"--at {url}", "--covariate c=linked.tif"):
            assert shell(f"krigcli {KRIGE} {options}").returncode in (1, 2)
        server.shutdown()
    assert requests == []
