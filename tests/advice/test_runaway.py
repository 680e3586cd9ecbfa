import numpy as np
import pytest
from support import G11, paper_problem

import sace

TABLE = [(0.25, 100, 2**-4, 2**-8), (0.1, 1.4, 2**-6, 2**-8), (0.05, 1.4, 2**-10, 2**-12)]


def run(epsilon, size, step, steps=64, scheme="tamed", **options):
    problem, watch = paper_problem(epsilon=epsilon, scheme=scheme), {"max": "max_norm(u)"}
    times = {"step": step, "end": steps * step}
    return sace.simulate(problem, f"{size}*{G11}", **times, samples=4, observables=watch, **options)


@pytest.mark.slow
@pytest.mark.parametrize(("epsilon", "size", "away", "bounded"), TABLE)
def test_run_away_table(epsilon, size, away, bounded):
    with pytest.raises(
        sace.RunawayError, match=r"sample 0 .* by time .* safe time step is 2\^-"
    ) as caught:
        run(epsilon, size, away, steps=16)
    error = caught.value
    assert 0 < error.time <= 16 * away and error.safe_step < away
    for step in (bounded, error.safe_step):
        assert run(epsilon, size, step, steps=1024).mean()[-1] < 3
    assert run(epsilon, size, away, scheme="splitting").mean()[-1] < 3


@pytest.mark.slow
@pytest.mark.parametrize(("epsilon", "size", "away", "bounded"), TABLE)
def test_check_foretells_the_table(epsilon, size, away, bounded):
    problem, state = paper_problem(epsilon=epsilon), f"{size}*{G11}"
    bad, good = (sace.check(problem, state, step=s, end=1, samples=4) for s in (away, bounded))
    assert "blew up" in bad.runaway and good.runaway is None
    tau = bad.critical_step
    assert tau < away
    assert (np.sqrt(tau) / epsilon**2 - 1) / (1 + 2 * np.pi**2 * tau) == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
def test_a_safe_step_is_named_for_a_very_thin_interface():
    with pytest.raises(sace.RunawayError) as caught:
        run(2**-14, 1, 2**-20)
    assert 2**-56 <= caught.value.safe_step <= 4 * 2**-56


def test_a_run_away_is_caught_between_records_and_leaves_no_result(tmp_path):
    with pytest.raises(sace.RunawayError) as caught:
        run(0.1, 1.4, 2**-6, steps=6400, every=100, output=tmp_path, assembler="assembled")
    assert caught.value.time <= 16 * 2**-6
    assert not (tmp_path / "observables.csv").exists()
    run(0.1, 1.4, caught.value.safe_step, output=tmp_path)  # the folder is still free
    assert (tmp_path / "observables.csv").exists()


@pytest.mark.parametrize("study", ["simulate", "converge"])
def test_a_run_away_is_caught_at_the_first_record_beyond_the_bound(study):
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("40*u", 0), sace.SineNoise(1, 0))
    times, step = {"end": 2**-3, "samples": 2}, 2**-8
    free = sace.simulate(
        problem, "sin(pi*x)", step=step, every=step, observables={"max": "max_norm(u)"}, **times
    )
    first = int(np.argmax(free.mean() > 1.8))
    assert first % 2 == 0 and 0 < first < 16  # a coarse step's record, before any routine check
    with pytest.raises(sace.RunawayError) as caught:
        times |= {"runaway_limit": 1.8}
        if study == "simulate":
            sace.simulate(problem, {"rest": 0, "bump": "sin(pi*x)"}, step=step, every=step, **times)
        else:
            steps = {"steps": [2 * step, 4 * step], "reference_step": step}
            sace.converge_in_time(problem, "sin(pi*x)", **steps, **times)
    assert caught.value.time == first * step


@pytest.mark.slow
def test_the_named_sample_is_the_one_that_ran_away():
    equation = sace.Equation("0", "sqrt(1 + u)")  # undefined once a path dips below -1
    problem = sace.Problem(sace.UnitInterval(4), equation, sace.SineNoise(1, 6))
    times = {"step": 0.01, "end": 0.2}
    with pytest.raises(sace.RunawayError, match="no longer finite") as caught:
        sace.simulate(problem, 0, **times, samples=64)
    with pytest.raises(sace.RunawayError) as again:
        sace.simulate(problem, 0, **times, samples=caught.value.sample + 1)
    assert (again.value.sample, again.value.time) == (caught.value.sample, caught.value.time)


def test_true_exponential_growth_is_no_run_away():
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("40*u", 0), sace.SineNoise(1, 0))
    assert sace.simulate(problem, "sin(pi*x)", step=2**-8, end=1, samples=1).mean()[-1] > 1e20


def test_untamed_moments_explode_where_tamed_ones_decay():
    assert run(0.25, 10, 2**-8).mean()[-1] < 1
    with pytest.raises(sace.RunawayError, match="unless the drift is fully tamed") as caught:
        run(0.25, 10, 2**-8, scheme="euler")
    assert run(0.25, 10, caught.value.safe_step, scheme="euler").mean()[-1] < 20


def test_a_run_away_names_the_schemes_that_follow_the_drift():
    def run(scheme):
        problem = sace.Problem(sace.UnitInterval(64), sace.AllenCahn(0.05), scheme=scheme)
        return sace.simulate(problem, "3*sin(pi*x)", step=2**-6, end=0.5)

    with pytest.raises(sace.RunawayError, match='"strang" and "splitting"'):
        run("tamed")
    assert 0.5 < run("strang").mean()[-1] < 1.1
