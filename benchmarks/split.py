"""Where sace's time goes, beside the floors that the core's arithmetic and memory set."""

import collections
import math
import time
import timeit
from pathlib import Path

import numpy as np
from workloads import Workload

from sace.fem.functionals import Functionals
from sace.model.observables import Observables
from sace.runtime.native import bind, lane_array, library, simd_width
from sace.sampling.batch import Batch, Flight
from sace.sampling.ensemble import Ensemble
from sace.studies.ladder import Distances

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
    for space in ensemble.blocks:
        if noise.kind == "sine":
            n = space.domain.cells[0]
            live, kept = noise.modes - noise.modes // n, min(noise.modes, n - 1)
            passes = sum(kept ** (dim - i) * (n - 1) ** (i + 1) for i in range(dim)) / 2
            modes = live**dim
        else:
            modes, passes = noise.modes, noise.modes * space.size
        total["normals"] += (30 * modes, 16 * modes)  # 10 in Philox, 20 in Box–Muller
        total["field"] += (passes, 8 * space.size)
    for level, space, step in zip(
        ensemble.plan.levels, ensemble.spaces, ensemble.steps, strict=True
    ):
        # The Allen–Cahn integrand takes 16; in 3D, interpolating and testing take 12 more.
        points = 16 * (space.mass.nnz - space.size) / 2 if dim == 2 else 28 * 4 * len(space.cells)
        entries = step.solver.factor.entries
        total["load"] += np.array([points, 24 * space.size]) / level.stride
        total["solve"] += (
            np.array([2 * entries, 32 * space.size + 16 * entries / lanes]) / level.stride
        )
        fine = ensemble.finest
        total["observers"] += np.array([fine.mass.nnz / 2 + fine.size, 8 * fine.size]) / work.every
    return total


def split(work: Workload, ensemble: Ensemble, rate: float) -> dict[str, tuple[float, float]]:
    """For each stage, its seconds for a tick of one sample, and its floor."""
    lanes = max(work.samples, 4)
    batch, observables = (
        Batch(ensemble, lanes, work.samples == 1),
        Observables(work.observables, ensemble.finest.dim),
    )
    terms = {space: Functionals(space, observables.terms) for space in ensemble.blocks}
    out, distances = np.zeros((len(observables.terms), lanes)), Distances(ensemble)
    per_state, observers = len(batch.states) // len(work.initial), [batch.check]
    for i, (space, u) in enumerate(zip(ensemble.spaces, batch.states, strict=True)):
        observers += terms[space].bind(u, out)
        observers += distances.bind(batch, i, i - i % per_state, out[0]) if i % per_state else []
    stages = [*batch.stages, *((work.every, "observers", action) for action in observers)]

    best, ticks = (
        dict.fromkeys(STAGES, math.inf),
        max(work.every, work.ticks // 64, 32 * (lanes < 32)),
    )
    with batch.resources:
        batch.load(Flight(0, work.samples))
        for _ in range(1 if work.cells else 8):
            spent = collections.Counter()
            for _ in range(ticks):
                batch.tick += 1
                for stride, name, action in stages:
                    if batch.tick % stride == 0:
                        start = time.perf_counter()
                        action()
                        spent[name] += time.perf_counter() - start
            best = {name: min(best[name], spent[name] / ticks / work.samples) for name in STAGES}
    speed = bandwidth(sum(u.nbytes for u in batch.states) + 2 * batch.states[0].nbytes)
    needs = counts(work, ensemble, lanes)
    return {name: (best[name], max(needs[name] / (rate, speed))) for name in STAGES}
