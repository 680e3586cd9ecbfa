"""The time that error_check = "auto" adds to a run, once the kernels are compiled.

python benchmarks/check_cost.py, or under mpirun
"""

import statistics
import time

import sace
from sace.output.tables import aligned

WORK = {
    "256 cells, 704 samples": (sace.UnitInterval(256), "tamed", 704, 2048),
    "32², 200 samples": (sace.UnitSquare(32), "tamed", 200, 2048),
    "32², 1000 samples, midpoint": (sace.UnitSquare(32), "midpoint", 1000, 128),
    "128², 96 samples": (sace.UnitSquare(128), "tamed", 96, 1024),
    "16³, 352 samples": (sace.UnitCube(16), "tamed", 352, 256),
    "64², 16 samples": (sace.UnitSquare(64), "tamed", 16, 1024),
}


def row(title, domain, scheme, samples, steps):
    q = f"(1 + {' + '.join(f'{k}^2' for k in 'klm'[: domain.dim])})^-3"
    equation, noise = sace.AllenCahn(0.25, "2 + 0.8*u"), sace.SineNoise(8, q)
    problem = sace.Problem(domain, equation, noise, scheme=scheme)

    def timed(choice):
        how = {"step": 2**-8, "end": steps / 256, "samples": samples, "quiet": True}
        start = time.perf_counter()
        result = sace.simulate(problem, 0, **how, error_check=choice)
        return time.perf_counter() - start, result

    check = timed("auto")[1].run["summary"].get("error_check", {"samples": "none"})
    rounds = [(timed(False)[0], timed("auto")[0]) for _ in range(3)]
    added = statistics.median(checked / plain - 1 for plain, checked in rounds)
    return [title, f"{rounds[0][0]:.1f}", str(check["samples"]), f"{added:.0%}"]


rows = [row(title, *work) for title, work in WORK.items()]
sace.print_once(aligned([["work", "seconds", "samples checked", "time added"], *rows]))
