"""Tell whether a table is whole where there is no checksum, as in the results of release 0.1."""

import math
from typing import Any

import numpy as np

from sace.output.records import family
from sace.output.tables import Table, length


def is_complete(name: str, table: Table, run: dict[str, Any]) -> bool:
    """Whether the table has the last rows that its problem needs."""
    problem, rows = run["problem"], length(table)
    if name == "levels":
        return math.isclose(table["mean"].sum(), run["summary"]["value"], rel_tol=1e-9)
    states, observables = len(problem["initial"]), len(problem.get("observables", ()))
    study = problem.get("convergence", {})
    levels = len(study.get("steps") or study.get("h", ()))
    if family(run) == "invariant measure":
        bounds = 2 * states
        return rows == bounds * levels if name == "wasserstein" else rows == bounds
    norms = len(study.get("moments", ()))
    windows = 2 + len({f"{start:g} {stop:g}" for start, stop in study.get("windows", ())})
    in_all = {
        "final": problem["monte_carlo"]["samples"] * states * observables,
        "averages": states * observables,
        "rates": states * windows * (norms + observables),
        "windows": states * windows * (norms + observables) * levels,
    }
    if name in in_all:
        return rows == in_all[name]
    at_the_end = {
        "observables": states * observables,
        "distance": len(run["summary"].get("decay", ())),
        "errors": states * levels * norms,
        "weak": states * levels * observables,
        "constants": 2 * states,
    }
    times = table["end" if name == "constants" else "time"]
    return np.count_nonzero(times == problem["time"]["end"]) == at_the_end[name]
