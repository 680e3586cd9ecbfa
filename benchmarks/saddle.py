"""The time to a barrier in 1D and to PFHub 8's critical nucleus, and the memory that they take.

Run it alone or under `mpirun -n 2`. The times are those of whole searches, with the second mesh.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import resource
import time
from pathlib import Path

import sace
from sace.output.tables import aligned

NUCLEUS = Path(__file__).parents[1] / "examples/critical-nucleus.toml"


def interval() -> sace.Saddle:
    problem = sace.Problem(sace.Box([5], 512), sace.AllenCahn(1), boundary="neumann")
    return sace.saddle(problem, {"minus": -1, "plus": 1}, quiet=True)


def nucleus(side: int, cells: int) -> sace.Saddle:
    changes = {"parameters.side": side, "domain.cells": cells}
    return sace.load_problem(NUCLEUS, changes).saddle(quiet=True)


SEARCHES = {  # in order of size, as the peak of the memory can only rise; with the exact barrier
    "(0, 5), 512 cells": (interval, 0.9329811),
    "PFHub 8, side 32, 128²": (lambda: nucleus(32, 128), 3.63796),
    "PFHub 8, side 100, 320²": (lambda: nucleus(100, 320), 3.63796),
}

if __name__ == "__main__":
    interval()  # compiles the forms in 1D
    lines = [["problem", "seconds", "error", "error bar", "peak MB"]]
    for name, (search, exact) in SEARCHES.items():
        start = time.perf_counter()
        result = search()
        seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
        shares = [f"{it / exact:.2e}" for it in (result.barrier - exact, result.error_bar())]
        lines.append([name, f"{seconds:.1f}", *shares, f"{peak.ru_maxrss / 1024:.0f}"])
    sace.print_once(aligned(lines))
