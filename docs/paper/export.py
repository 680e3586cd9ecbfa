"""Copy a --paper demo's results here, cut down to the tables that its figure is drawn from.

Usage: python docs/paper/export.py results/ergodicity-paper ergodicity
"""

import sys
from pathlib import Path

import numpy as np

import sace

PUBLISHED = {
    "temporal": {
        "additive, rough": 0.560,
        "additive, smooth": 0.934,
        "multiplicative, rough": 0.576,
    },
    "spatial": {
        f"{noise}, {profile}": rate
        for noise in ("additive", "multiplicative")
        for profile, rate in (("rough", 1.110), ("smooth", 1.941))
    },
}

source, name = sys.argv[1:]
result = sace.load_result(source)
if name in PUBLISHED:
    result = result.beside(PUBLISHED[name])
for unused in ("weak", "final"):
    result.tables.pop(unused, None)
for table in result.tables.values():
    if name == "ergodicity" and "time" in table:  # after the states have merged, fewer records do
        keep = (table["time"] <= 2) | (table["time"] % 0.25 == 0)
        table.update({column: values[keep] for column, values in table.items()})
    for column in table.keys() & {"mean", "rms", "error", "stderr"}:
        table[column] = np.char.mod("%.5g", table[column]).astype(float)
target = Path(__file__).with_name(name)
result.save(target, overwrite=True)
(target / ".lock").unlink()
