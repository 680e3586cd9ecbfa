import gc
import re
import tracemalloc

import pytest
from support import G11, paper_problem

import sace
from sace.runtime.threads import Cores
from sace.sampling.ensemble import Ensemble
from sace.sampling.layout import choose_layout
from sace.sampling.plan import Level, Plan
from sace.starts.reading import read_states


def one_peak(samples, end):
    gc.collect()
    tracemalloc.start()
    how = {"end": end, "every": end / 4, "samples": samples, "error_check": False}
    sace.simulate(paper_problem(16, modes=4), G11, step=2**-8, **how)
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return size


def peak(samples, end):
    """Growth shows in every run; the interpreter's own occasional allocations do not."""
    return min(one_peak(samples, end) for _ in range(3))


@pytest.mark.slow
def test_memory_grows_with_neither_samples_nor_steps():
    # Both runs fill the sampler's window of 4096 time steps. One number a step would add 98 kB.
    assert peak(64, 64) < peak(64, 16) + 50_000
    # Each sample's final value is a record, for which the memory estimate allows 300 bytes. Both
    # runs have full batches. A state would take 2,300 bytes.
    assert peak(8192, 2**-4) < peak(4096, 2**-4) + 4096 * 150


@pytest.mark.parametrize(
    ("changes", "arguments", "key"),
    [
        ({"cells": 200_000}, {}, "domain"),
        ({"modes": 60_000}, {}, "noise.modes"),
        ({}, {"samples": 2 * 10**9}, "monte_carlo.samples"),
        ({}, {"end": 2**23, "every": 2**-8}, "output.every"),
        ({"cells": 512}, {"end": 4000, "every": 2**-8, "fields": True}, "output.fields"),
    ],
)
def test_a_job_that_cannot_fit_is_refused_before_it_allocates(tmp_path, changes, arguments, key):
    arguments = {"step": 2**-8, "end": 1, "samples": 1, "output": tmp_path} | arguments
    with pytest.raises(sace.InputError, match=f"{key}: the job needs an estimated .* GB"):
        sace.simulate(paper_problem(**changes), 0, **arguments)


BATCHES = {"assembler": "batched"}
ALONE = BATCHES | {"ranks_per_sample": 1}


def layout_for(domain, samples, ranks, free, scheme="tamed", steps=1000, **more):
    problem = sace.Problem(domain, sace.AllenCahn(1, 1), sace.SineNoise(4, 1), scheme=scheme)
    plan = Plan([Level(problem, *read_states(0, domain))], 0.001, steps, 0)
    return choose_layout(plan, samples, ranks, free, {}, cores=Cores(1, ranks), **more)


@pytest.mark.parametrize(
    ("domain", "samples", "free", "more", "expected"),
    [
        (sace.UnitSquare(32), 1000, 2e9, {}, "8 x 1 (groups x ranks per sample), batched"),
        (sace.UnitSquare(32), 3, 2e9, {}, "batched, as one rank is faster"),
        (sace.UnitCube(100), 100, 2e9, {}, "grid, as that is the fastest"),
        (sace.UnitCube(100), 2, 2e9, {}, "grid on 4 threads"),
        (sace.UnitCube(100), 100, 9e9, ALONE | {"steps": 10}, "a factor would not"),
        (sace.UnitCube(100), 100, 9e9, ALONE, "a faster way would not fit"),
        (sace.UnitCube(100), 100, 9e9, BATCHES | {"steps": 10}, "batched, as the ranks finish"),
        (sace.UnitCube(100), 1024, 1e9, BATCHES, "batched, as the factor and the mesh would not"),
        (sace.UnitCube(48), 1024, 9e9, BATCHES, "8 x 1"),
        (
            sace.UnitCube(48),
            1,
            9e9,
            BATCHES,
            "1 x 8 (groups x ranks per sample), batched, as there",
        ),
        (
            sace.UnitCube(48),
            2,
            20e9,
            {"scheme": "implicit"},
            "2 x 4 (groups x ranks per sample), assembled, as there are fewer",
        ),
        (
            sace.UnitCube(100),
            100,
            2e9,
            {"scheme": "implicit"},
            "2 x 4 (groups x ranks per sample), assembled, as the factor",
        ),
    ],
)
def test_the_layout_picks_itself_and_says_why(domain, samples, free, more, expected):
    assert expected in layout_for(domain, samples, 8, free, **more).describe(8)


@pytest.mark.parametrize(("samples", "split"), [(1, 2), (3, 1)])
def test_ranks_without_a_core_of_their_own_share_no_mesh(samples, split):
    problem = sace.Problem(sace.Box([1, 2, 3], 48), sace.Equation("-u"))  # without mirrors
    plan = Plan([Level(problem, *read_states(0, problem.domain))], 0.001, 1000, 0)
    laptop = Cores(1, 2, machines=((0, 2),) * 8)
    layout = choose_layout(plan, samples, 8, 9e9, {}, "batched", cores=laptop)
    assert layout.ranks_per_sample == split


@pytest.mark.parametrize("cells", [[2000, 1000, 500], [90_000, 30_000], [10**9]], ids=str)
def test_what_is_said_to_fit_does_and_is_near_the_most(cells):
    def on(cells):
        return layout_for(sace.Box([1] * len(cells), cells), 1, 1, 4e9)

    with pytest.raises(sace.InputError, match="cells would fit") as refusal:
        on(cells)
    fitting = re.search(r"([\d x]+) cells would fit", str(refusal.value))[1]
    assert 2e9 < on(list(map(int, fitting.split("x")))).memory <= 4e9


@pytest.mark.slow
def test_large_jobs_in_a_loop_leave_no_arrays_behind():
    problem, held = sace.Problem(sace.UnitSquare(128), sace.Equation("-u")), []
    gc.disable()
    try:
        for _ in range(3):
            sace.simulate(problem, 1, step=0.01, end=0.01, error_check=False, quiet=True)
            held.append(sum(type(thing) is Ensemble for thing in gc.get_objects()))
    finally:
        gc.enable()
    assert held[-1] <= held[0]
