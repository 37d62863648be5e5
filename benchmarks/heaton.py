"""The data of Heaton et al. (2019): python benchmarks/heaton.py FOLDER."""

import contextlib
import json
import sys
import tempfile
from pathlib import Path

from harness import KRIGCLI, once


def main(folder):
    for model in ("auto", "nugget + exponential"):
        common = ["--model", model, "-o", "out.csv", "--report", "report.json"]
        train, test = (folder / f"heaton_simulated_{part}.csv.gz" for part in ("train", "test"))
        timing = once([KRIGCLI, "validate", train, "--test", test, *common])
        scores = json.loads(Path("report.json").read_text())
        print(f"simulated, {model}: RMSE {scores['rmse']:.4f}, coverage {scores['coverage95']:.4f}; {timing}")
        train, targets = (folder / f"heaton_satellite_{part}.csv.gz" for part in ("train", "targets"))
        timing = once([KRIGCLI, "krige", train, "--at", targets, *common])
        print(f"satellite, {model}: {timing}; {json.loads(Path('report.json').read_text())['model']}")


if __name__ == "__main__":
    data = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        main(data)
