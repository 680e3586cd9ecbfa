"""Taming changes the equation. Runs must say so where it shows, and only there."""

import dataclasses
import re

import numpy as np
import pytest
from support import G11, paper_problem, stop_after

import sace

NOISE = sace.SineNoise(4, "k^-2")
LOGISTIC = "u*(1 - (u/30)^2)"
GROWN = 30 / np.sqrt(1 + 8 * np.exp(-4))  # its solution from 10, at t = 2


def problem(drift, domain=None, scheme="tamed", **taming):
    equation = sace.Equation(drift, 0, **taming)
    return sace.Problem(domain or sace.UnitInterval(16), equation, NOISE, scheme=scheme)


def on_taming(result):
    return [message for message in result.warnings if "taming" in message]


def suggested_scale(warning):
    return float(re.search(r"taming_scale = ([\d.e+]+?),", warning)[1])


def grow(assembler="auto", **choices):
    logistic = problem(LOGISTIC, sace.Box([40], 80), **choices)
    how = {"observables": {"u": "u(20)"}, "assembler": assembler}
    return sace.simulate(logistic, 10, step=0.001, end=2, samples=1, **how)


@pytest.mark.parametrize("assembler", ["batched", "assembled"])
@pytest.mark.slow
def test_a_large_solution_is_flagged_and_each_remedy_works(assembler):
    tamed = grow(assembler)
    (warning,) = on_taming(tamed)
    assert tamed.mean()[-1] < 15 and tamed.notes[0] == warning and '"midpoint"' in warning
    for remedy in ({"taming_scale": suggested_scale(warning)}, {"scheme": "midpoint"}):
        mended = grow(assembler, **remedy)
        assert mended.mean()[-1] == pytest.approx(GROWN, rel=1e-3) and not mended.warnings


@pytest.mark.slow
def test_a_huge_start_needs_splitting_or_the_implicit_scheme():
    def decay(scheme, drift="-u^3"):
        how = {"step": 2**-8, "end": 0.25, "samples": 1, "observables": {"max": "max_norm(u)"}}
        return sace.simulate(problem(drift, scheme=scheme), "1e6*sin(pi*x)", **how)

    assert on_taming(decay("tamed"))[0].endswith('Use the scheme "strang" or "splitting"')
    assert on_taming(decay("tamed", "ux - u^3"))[0].endswith('Use the scheme "implicit"')
    for scheme in ("strang", "splitting", "implicit"):
        assert decay(scheme).mean()[-1] < np.sqrt(2)  # which bounds u' = −u³ at t = 1/4


@pytest.mark.slow
@pytest.mark.parametrize("height", [6, 12, 50])
def test_a_large_start_that_the_first_step_flattens_is_flagged(height):
    """Nothing large is left to be seen afterwards, but the error lasts."""

    def run(scheme, step):
        square = paper_problem(8, diffusion=0, scheme=scheme)
        return sace.simulate(square, f"{height / 2}*{G11}", step=step, end=2**-6, samples=1)

    tamed, mended, right = run("tamed", 2**-8), run("splitting", 2**-8), run("splitting", 2**-14)
    assert tamed.mean()[-1] < 0.6 * right.mean()[-1] and '"splitting"' in on_taming(tamed)[0]
    assert mended.mean()[-1] == pytest.approx(right.mean()[-1], rel=0.05)


@pytest.mark.slow
def test_a_hidden_blow_up_is_named():
    how = {"step": 2**-8, "end": 0.25, "samples": 1}
    assert "blow up" in on_taming(sace.simulate(problem("u^2"), "30*sin(pi*x)", **how))[0]
    assert "WARNING" in (report := str(sace.check(problem("u^2"), "30*sin(pi*x)", **how)))
    assert "blow up" in report
    with pytest.raises(sace.RunawayError, match=r"need not be the cause.*blow up"):
        sace.simulate(problem("u^2", scheme="euler"), "30*sin(pi*x)", **how)


@pytest.mark.slow
def test_a_seed_just_above_its_critical_radius():
    """PFHub's benchmark 8a. Taming removes under 1% of the drift, and yet the seed shrinks."""
    drift = "-2*u*(1 - u)*(1 - 2*u) + sqrt(2)*u^2*(1 - u)^2"
    seed = "(1 - tanh((sqrt(x^2 + y^2) - 5.05)/sqrt(2)))/2"
    how = {"step": 0.05, "end": 100, "samples": 1}

    def nucleation(**taming):
        box = sace.Box([40, 40], 100, origin=[-20, -20])
        return dataclasses.replace(problem(drift, **taming), domain=box)

    tamed = sace.simulate(nucleation(), seed, **how, observables={"solid": "integral(u)"})
    assert tamed.mean()[-1] < tamed.mean()[0]
    assert sace.check(nucleation(), seed, **how).taming_is_visible
    scaled = nucleation(taming_scale=suggested_scale(*on_taming(tamed)))
    mended = sace.simulate(
        scaled, seed, **how, observables={"solid": "integral(u)"}, error_check=False
    )
    assert mended.mean()[-1] > 1.3 * mended.mean()[0] and not mended.notes


def test_the_scale_is_a_change_of_units():
    def run(unit):
        equation = sace.Equation(f"9*u*(1 - (u/{unit})^2)", unit, taming_scale=unit)
        scaled = sace.Problem(sace.UnitInterval(16), equation, NOISE)
        how = {"step": 2**-6, "end": 0.5, "samples": 4, "observables": {"u": f"u(0.5)/{unit}"}}
        return sace.simulate(scaled, f"{3 * unit}*sin(pi*x)", **how).final()

    assert run(1000) == pytest.approx(run(1), rel=1e-11)


def test_the_papers_problem_shows_no_warning():
    result = sace.simulate(paper_problem(16, modes=8), f"1.4*{G11}", step=2**-8, end=1, samples=8)
    assert result.notes == [] and 0 < result.run["taming"]["u"]["share"] < 0.1


def test_check_tells_stable_from_accurate():
    how = {"step": 2**-8, "end": 0.25, "samples": 1}
    report = sace.check(problem("-u^3"), "1e6*sin(pi*x)", **how)
    assert report.runaway is None and report.taming_is_visible and "NOT accurate" in str(report)
    assert sace.check(problem("-u^3"), "sin(pi*x)", **how).warnings == ()
    # The trial ends long before this solution has grown.
    assert sace.check(problem(LOGISTIC, sace.Box([40], 80)), 0.01, **how).taming_is_visible


@pytest.mark.slow
def test_every_study_warns():
    large, start = problem("-u^3/100"), "40*sin(pi*x)"
    times = {"end": 2**-3, "samples": 1}
    steps = {"steps": [2**-5, 2**-6], "reference_step": 2**-8}
    for result in (
        sace.ergodicity(large, {"rest": 0, "large": start}, step=2**-8, **times),
        sace.converge_in_time(large, start, **steps, **times),
        sace.converge_in_space(large, start, cells=[4, 8], step=2**-8, **times),
        sace.invariant_measure_error(large, start, **steps, **times, projections=2),
        sace.estimate(large, start, "u(0.5)", step=2**-6, end=2**-3, rmse=1, max_levels=3),
    ):
        assert len(on_taming(result)) == 1


@pytest.mark.slow
def test_the_measure_survives_a_stop(tmp_path, monkeypatch):
    def run(**options):
        how = {"step": 2**-8, "end": 0.5, "samples": 140}
        return sace.simulate(paper_problem(8, modes=4), f"6*{G11}", **how, **options)

    whole = run()
    stop_after(monkeypatch, 200)
    with pytest.raises(sace.Stopped):
        run(output=tmp_path)
    stop_after(monkeypatch, np.inf)
    resumed = run(output=tmp_path, resume=True)
    for key in ("share", "effect"):
        assert resumed.run["taming"]["u"][key] == pytest.approx(whole.run["taming"]["u"][key], 1e-9)
    assert on_taming(resumed) == on_taming(whole) != []


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(4))
def test_warnings_agree_with_an_untamed_twin_on_random_problems(seed):
    rng = np.random.default_rng(seed)
    for _ in range(15):
        length, size = rng.choice([1, 5, 20]), rng.choice([0.3, 1, 3, 10])
        rate = rng.choice([1, 4, 16]) / np.sqrt(length)
        shape = rng.choice(["u*(1 - (u/{0})^2)", "-u^3/{0}^2", "u*(1 - u/{0})*(u/{0} - 0.4)"])
        diffusion = rng.choice([0.05, 0.3]) * size * np.sqrt(rate * length)
        start = f"{size * rng.choice([0.1, 1, 2])}*sin(pi*x/{length})"
        step = rng.choice([0.002, 0.01, 0.03]) / rate
        how = {"step": step, "end": step * rng.choice([64, 1024]), "samples": 8, "quiet": True}
        tamed, twin = (
            sace.simulate(
                sace.Problem(
                    sace.Box([length], 64),
                    sace.Equation(f"{rate}*{shape.format(size)}", diffusion, taming_scale=scale),
                    NOISE,
                ),
                start,
                **how,
            )
            for scale in (1, 1e6)
        )
        change = np.abs(np.sqrt(tamed.mean() / twin.mean()) - 1)
        assert not on_taming(twin)
        if on_taming(tamed):
            assert change.max() > 0.001
        else:  # twice the thresholds, as the warning rests on an estimate
            assert change[len(change) // 2 :].max() < 0.02 and change.max() < 0.1
