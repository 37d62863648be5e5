"""Writes conversions.json: each peer's own variogram for the rows of docs/other-tools.md.

Run it in this folder, with gstat, PyKrige and GSTools installed.
"""

import json
import re
import subprocess
from pathlib import Path

import gstools
import numpy as np
from pykrige.ok import OrdinaryKriging

SYMBOLS = {"s": 2.0, "a": 3.0, "k": 1.3}
LAGS = np.array([0.2, 1.0, 2.5, 4.0])


def variogram(peer, text):
    if peer == "gstat":
        settings = "".join(f"{name} <- {value}; " for name, value in SYMBOLS.items())
        line = f"gstat::variogramLine(gstat::{text}, dist_vector = c({', '.join(map(str, LAGS))}))$gamma"
        return np.array(
            subprocess.check_output(["Rscript", "-e", f"{settings}cat(format({line}, digits = 15))"]).split(),
            float,
        )
    if peer == "GSTools":
        return eval(text, vars(gstools) | SYMBOLS).variogram(LAGS)
    name, values = eval(text, dict(SYMBOLS))
    kriging = OrdinaryKriging([0.0, 1, 2], [0.0, 2, 1], [1.0, 2, 4], name, values | {"nugget": 0.0})
    return kriging.variogram_function(kriging.variogram_model_parameters, LAGS)


found = {}
for section in Path("../../docs/other-tools.md").read_text().split("\n## ")[1:4]:
    for text in re.findall(r"^\| `([^`]+)` \| `\w+\(\w+=s\b", section, re.M):
        found[text] = variogram(section.split()[0], text).tolist()
Path("conversions.json").write_text(
    json.dumps({"symbols": SYMBOLS, "lags": LAGS.tolist(), "gamma": found}, indent=1) + "\n"
)
