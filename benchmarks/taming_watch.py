"""The share of a run's time that goes into measuring what taming removes.

The probe's own methods are timed within each run, since the difference of two runs would be noise.
"""

import time

import sace
from sace.advice.taming_probe import TamingProbe
from sace.sampling.observer import Probe

spent = 0.0


def timed(method):
    def wrapper(*arguments):
        global spent
        start = time.perf_counter()
        result = method(*arguments)
        spent += time.perf_counter() - start
        return result

    return wrapper


def watch_with_timed_looks(probe, batch):
    watch = Probe.watch(probe, batch)
    watch.look = timed(watch.look)
    return watch


TamingProbe.watch = watch_with_timed_looks
for name in ("__init__", "watch", "tally", "findings"):
    setattr(TamingProbe, name, timed(getattr(TamingProbe, name)))

ALLEN_CAHN = sace.AllenCahn(0.25, "2 + 0.8*u")
FRONTS = sace.Equation("100*u*(1 - u)*(u - 0.4)", 0.1)
WORK = {
    "32², 200 paths, 512 steps": (sace.UnitSquare(32), ALLEN_CAHN, 200, 512),
    "32², 32 paths, 12,800 steps": (sace.UnitSquare(32), ALLEN_CAHN, 32, 12_800),
    "32², 256 paths, 64 steps": (sace.UnitSquare(32), ALLEN_CAHN, 256, 64),
    "64 cells, 1 path, 65,536 steps": (sace.UnitInterval(64), ALLEN_CAHN, 1, 2**16),
    "64 cells, 256 paths, 4096 steps": (sace.UnitInterval(64), ALLEN_CAHN, 256, 4096),
    "256², 1 path, 512 steps, fronts": (sace.UnitSquare(256), FRONTS, 1, 512),
    "16³, 8 paths, 256 steps": (sace.UnitCube(16), ALLEN_CAHN, 8, 256),
}

for title, (domain, equation, samples, steps) in WORK.items():
    problem = sace.Problem(domain, equation, sace.SineNoise(8, "k^-4"))
    for _ in range(2):  # the first compiles
        spent, start = 0.0, time.perf_counter()
        sace.simulate(
            problem,
            "sin(pi*x)",
            step=2**-8,
            end=steps / 256,
            samples=samples,
            error_check=False,
            quiet=True,
        )
        whole = time.perf_counter() - start
    print(f"{title:35}{whole:6.2f} s {spent / whole:7.1%}")
