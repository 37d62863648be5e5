"""The default model against gstat's own choice, on public data sets: python benchmarks/accuracy.py."""

import json
import math
import statistics
import subprocess
import tempfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


def squared_error(folder, name, split):
    stem = folder / f"{name}.{split}"
    command = ["krigcli", "validate", f"{stem}.train.csv", "--test", f"{stem}.test.csv"]
    command += ["--threads", "1", "--report", f"{stem}.json"]
    subprocess.run(command, check=True, capture_output=True)
    return json.loads(Path(f"{stem}.json").read_text())["rmse"] ** 2


def main():
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor(2) as pool:
        folder = Path(scratch)
        subprocess.run(["Rscript", Path(__file__).with_suffix(".R"), folder], check=True, capture_output=True)
        # A split on which gstat fails is left out for both.
        splits = [line.split() for line in (folder / "gstat.txt").read_text().splitlines()]
        splits = [split for split in splits if split[2] not in ("NA", "NaN")]
        errors = defaultdict(list)
        for (name, _, peer), own in zip(
            splits, pool.map(lambda s: squared_error(folder, *s[:2]), splits), strict=True
        ):
            errors[name].append((own, float(peer)))
    ratios = []
    for name, pairs in errors.items():
        own, peer = (math.sqrt(statistics.mean(column)) for column in zip(*pairs, strict=True))
        ratios.append(own / peer)
        print(f"{name:18} krigcli {own:9.4g}  gstat {peer:9.4g}  ratio {own / peer:.3f}")
    print(
        f"{len(ratios)} sets: geometric mean {statistics.geometric_mean(ratios):.3f}, median "
        f"{statistics.median(ratios):.3f}, worst {max(ratios):.3f}"
    )


if __name__ == "__main__":
    main()
