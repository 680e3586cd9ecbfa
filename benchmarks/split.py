"""Where sace's time goes, beside the floors that the core's arithmetic and memory set."""

import collections
import contextlib
import time
import timeit
from pathlib import Path
from unittest import mock

import numpy as np
from workloads import Workload

from sace.kernels.native import bind, lane_array, library, simd_width
from sace.sampling.ensemble import Ensemble
from sace.sampling.sampler import Sampler
from sace.sampling.tasks import tasks_on

SOURCE = str(Path(__file__).with_name("floors.c").absolute())
STAGES = ("normals", "field", "load", "solve", "observers")


def fma_rate() -> float:
    """Multiply-adds a second."""
    call = bind(library(SOURCE, 8).multiply_add, 10**6, lane_array(1, 8))
    return 12e6 * simd_width() / min(timeit.repeat(call, number=1, repeat=30))


def bandwidth(size: float) -> float:
    """Bytes a second, read or written, over a working set of `size` bytes."""
    a, b = (lane_array(int(size) // 128, 8) for _ in range(2))
    a[:] = 1
    call = bind(library(SOURCE, 8).add_streams, a.size // simd_width(), a, b)
    return 3 * a.nbytes / min(timeit.repeat(call, number=1, repeat=20))


def counts(work: Workload, ensemble: Ensemble, lanes: int) -> dict[str, np.ndarray]:
    """The multiplications and the bytes that a tick of one sample cannot do without."""
    total = collections.defaultdict(lambda: np.zeros(2))
    noise, dim = work.problem.noise, work.problem.domain.dim
    for space in ensemble.distinct_spaces:
        if noise.kind == "sine":
            n = space.domain.cells[0]
            live, kept = noise.modes - noise.modes // n, min(noise.modes, n - 1)
            passes = sum(kept ** (dim - i) * (n - 1) ** (i + 1) for i in range(dim)) / 2
            passes = min(passes, dim * (n - 1) ** dim * np.log2(n) / 2)  # dense, or by halving
            modes = live**dim
        else:
            modes, passes = noise.modes, noise.modes * space.size
        total["normals"] += (30 * modes, 16 * modes)  # 10 in Philox, 20 in Box–Muller
        total["field"] += (passes, 8 * space.size)
    for level, space, step in zip(
        ensemble.plan.levels, ensemble.spaces, ensemble.steps, strict=True
    ):
        ((_, runner),) = step.stages
        # The Allen–Cahn integrand takes 6 at least; in 3D, interpolating and testing 4 more.
        points = 6 * (space.mass.nnz - space.size) / 2 if dim == 2 else 10 * 4 * len(space.cells)
        entries = runner.solver.factor.entries
        total["load"] += np.array([points, 24 * space.size]) / level.stride
        total["solve"] += (
            np.array([2 * entries, 32 * space.size + 16 * entries / lanes]) / level.stride
        )
        fine = ensemble.finest
        total["observers"] += np.array([fine.mass.nnz / 2 + fine.size, 8 * fine.size]) / work.every
    return total


@contextlib.contextmanager
def stopwatches():
    """Gives the seconds of each stage of the runs within, with a stopwatch around every call."""
    spent = collections.Counter()

    def timed(name: str, action):
        def call(*arguments):
            start = time.perf_counter()
            action(*arguments)
            spent[name] += time.perf_counter() - start

        return call

    def timed_tasks(*arguments) -> list:
        return [t._replace(action=timed(t.name, t.action)) for t in tasks_on(*arguments)]

    with (
        mock.patch("sace.sampling.batch.tasks_on", timed_tasks),
        mock.patch.object(Sampler, "_observe", timed("observers", Sampler._observe)),
    ):
        yield spent


def split(work: Workload) -> dict[str, float]:
    """The share of each stage in a real run."""
    with stopwatches() as spent:
        total = work.seconds_in_sace() * work.ticks * work.samples
    return {name: spent[name] / total for name in STAGES}


def floors(work: Workload, ensemble: Ensemble, rate: float) -> dict[str, float]:
    """Each stage's seconds for a tick of one sample, at full speed of arithmetic or of memory."""
    rows = sum(space.size for space in ensemble.spaces) + 2 * ensemble.finest.size
    speed, needs = bandwidth(8 * max(work.samples, 4) * rows), counts(work, ensemble, work.samples)
    return {name: max(needs[name] / (rate, speed)) for name in STAGES}
