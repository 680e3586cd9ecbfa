"""The error bars of passage times, probabilities and rates for the step and the mesh."""

import itertools
import math
import shutil

import chain
import numpy as np
import pytest
from released_runs import BATCHED_ONLY, SECOND
from support import SIGMAS, assert_same, command, own_numbers, seeds, stop_after

import sace
from sace.output.tables import rows, select

UPHILL = 56.59  # from 0 to 2 under du = −u dt + dB: the integral of √π exp(y²)(1 + erf y)


def uniform(drift, diffusion=1, cells=4):
    equation, noise = sace.Equation(drift, diffusion), sace.ModalNoise(["1"], [1])
    domain = sace.UnitInterval(cells)
    return sace.Problem(domain, equation, noise, boundary="neumann", scheme="midpoint")


def uphill(**changes):
    run = {"above": 2, "step": 2**-6, "end": 4096, "samples": 1000, "quiet": True} | changes
    return sace.passage(uniform("-u"), 0, chain.MEAN, **run)


def bias(result, quantity, source):
    (row,) = rows(select(result.tables["error_bars"], quantity=quantity, source=source))
    return row


@pytest.mark.slow
def test_the_step_bar_covers_the_crossings_between_steps():
    result = uphill(error_check=True)
    (mean, stderr), step = result.mean(), bias(result, "mean_time", "step")
    assert mean - UPHILL > SIGMAS * stderr
    assert abs(mean - step["bias"] - UPHILL) < SIGMAS * math.hypot(stderr, step["stderr"])
    assert mean - UPHILL < result.error_bars()["step"] == step["bar"] < 3 * (mean - UPHILL)
    assert not result.warnings and "mean time" in str(result).splitlines()[2]


@pytest.mark.slow
def test_without_a_check_the_crossings_are_still_estimated():
    result = uphill(error_check=False)
    (warning,), stderr = result.warnings, result.mean().stderr
    assert "too high" in warning and "error_bars" not in result.tables
    assert abs(float(warning.split("near ")[1].split(". ")[0]) - UPHILL) < SIGMAS * stderr
    assert not uphill(error_check=False, above=1, step=2**-12, samples=100).warnings


def test_the_check_follows_the_runs_own_paths():
    """u is uniform, so on a coarser mesh each path ends in the same step."""
    result = uphill(above=1, samples=100, error_check=True)
    assert abs(bias(result, "mean_time", "mesh")["stderr"]) < 1e-9
    assert bias(result, "mean_time", "step")["stderr"] < result.mean().stderr
    assert_same(own_numbers(result), uphill(above=1, samples=100, error_check=False), 0)


def test_a_time_without_noise_is_known_within_the_step():
    decay = sace.Problem(sace.UnitInterval(8), sace.Equation(0), scheme="midpoint")
    run = {"below": 0.5, "step": 2**-9, "end": 1, "error_check": True}
    result = sace.passage(decay, sace.Interpolated("sin(pi*x)"), "u(0.5)", **run)
    error = result.mean().value - math.log(2) / math.pi**2
    biases = [bias(result, "mean_time", source)["bias"] for source in ("step", "mesh")]
    assert abs(error - sum(biases)) < 0.02 * 2**-9 < abs(error) < sum(result.error_bars().values())


@pytest.mark.parametrize("study", seeds([sace.rare], [sace.passage]))
def test_the_probability_of_a_brownian_motion_with_drift(study):
    exact = math.expm1(2 * 0.1) / math.expm1(2 * 1.1)
    run = {"above": 1, "below": -0.1, "step": 2**-7, "end": 64, "samples": 4000, "quiet": True}
    result = study(uniform("-1"), 0, "u(0)", **run, error_check=True)
    value, stderr = result.share("above") if study is sace.passage else result.probability()
    step, bars = bias(result, "probability", "step"), result.error_bars(quantity="probability")
    assert SIGMAS * stderr < value * (1 - 2 / 3) and value - exact < sum(bars.values()) < value
    assert abs(value - step["bias"] - exact) < SIGMAS * math.hypot(stderr, step["stderr"])


@pytest.mark.slow
def test_a_count_that_rests_on_its_threshold_has_not_crossed_it():
    count = "where(u(0) > 0.2, 1, 0) + where(u(0) > 1, 1, 0)"
    run = {"above": 1, "step": 2**-8, "end": 64, "samples": 100, "error_check": False}
    assert not sace.passage(uniform("-u"), 0, count, **run).warnings


def nucleation(temperature, cells, mass):
    equation = sace.Equation("u - u^3 + 0.2", math.sqrt(2 * temperature))
    how = {"boundary": "periodic", "scheme": "heun", "mass": mass}
    return sace.Problem(sace.Box([12], cells), equation, sace.WhiteNoise(), **how)


@pytest.mark.exhaustive
def test_the_mesh_bar_and_the_advice_to_lump():
    """A separate NumPy program on a fine lattice gives 60.7 ± 0.9."""
    run = {"above": 0.5, "step": 0.02, "end": 5000, "samples": 2000, "error_check": True}
    result, lumped = (
        sace.passage(nucleation(0.1, 24, mass), -0.879, "integral(u)/12", **run)
        for mass in ("consistent", "lumped")
    )
    bars = result.error_bars()
    assert SIGMAS * bars["sampling"] < result.mean().value - 60.7 < bars["mesh"]
    assert any("lumped" in note and "most of the mesh" in note for note in result.notes)
    assert abs(lumped.mean().value - 60.7) < SIGMAS * math.hypot(lumped.mean().stderr, 0.9)
    assert not any("lumped" in note for note in lumped.notes)


@pytest.mark.slow
@pytest.mark.parametrize(
    "burn_ins", [[20], pytest.param([0, 5, 100], marks=pytest.mark.exhaustive)]
)
def test_a_rate_does_not_depend_on_the_burn_in(burn_ins):
    arguments = (nucleation(0.07, 24, "lumped"), -0.78, "integral(u)/12")
    run = {"above": 0.5, "step": 0.04, "error_check": False, "quiet": True}
    samples = 300 * (1 + len(burn_ins))
    plain = sace.passage(*arguments, **run, end=20_000, samples=samples, seed=1).mean()
    for burn_in in burn_ins:
        how = {"below": -0.85, "end": 500, "samples": 3 * samples, "burn_in": burn_in}
        time, stderr = sace.rare(*arguments, **run, **how, rate=True).mean_time()
        assert abs(time - plain.value) < SIGMAS * math.hypot(stderr, plain.stderr) < time / 2


def checked_file(folder, **changes):
    (folder / "p.toml").write_text(chain.FILE + "[rare]\nrate = true\nkilled = 0.5\n")
    overrides = {"domain.cells": 4, "scheme.method": "midpoint", "time.step": 0.04}
    return sace.load_problem(folder / "p.toml", overrides | {"scheme.error_check": True} | changes)


@pytest.mark.slow
@pytest.mark.parametrize("study", seeds(["passage"], ["rare"]))
def test_a_check_resumes_and_is_added_to_a_finished_run(study, tmp_path, monkeypatch):
    run = getattr(checked_file(tmp_path), study)
    whole = run(quiet=True)
    for stops in itertools.count():
        with monkeypatch.context() as patch:
            stop_after(patch, 1 if study == "passage" else 25)
            try:
                result = run(output=tmp_path / "stopped", resume=True, quiet=True)
                break
            except sace.Stopped:
                assert stops < 99
    assert stops > 2 and set(whole.tables["error_bars"]["source"]) == {"sampling", "step", "mesh"}
    assert_same(result, whole, 0)
    unchecked = checked_file(tmp_path, **{"scheme.error_check": False})
    getattr(unchecked, study)(output=tmp_path / "added", quiet=True)
    assert_same(run(output=tmp_path / "added", resume=True, quiet=True), whole, 0)
    assert_same(sace.load_result(tmp_path / "added"), whole, 0)


@pytest.mark.slow
@pytest.mark.parametrize("study", ["passage", "rare"])
def test_a_check_is_the_same_on_three_ranks(study, tmp_path):
    file = checked_file(tmp_path)
    settings = (f"--set={key}={str(value).lower()}" for key, value in file._overrides.items())
    command(study, file.path, "-o", tmp_path / "out", *settings, ranks=3)
    assert_same(sace.load_result(tmp_path / "out"), getattr(file, study)(), 1e-9)


def test_a_sweep_has_the_bars(tmp_path):
    file = checked_file(tmp_path)
    table = file.sweep({"equation.diffusion": [0.5]}, study="passage", quiet=True).tables["sweep"]
    assert table["step_bar"].tolist() == [file.passage(quiet=True).error_bars()["step"]]


def test_a_passage_of_the_second_release_can_be_given_a_check(tmp_path):
    folder = shutil.copytree(SECOND / "batched/passage", tmp_path / "out")
    file = sace.load_problem(SECOND / "still.toml", {"scheme.error_check": True})
    assert_same(file.passage(output=folder, resume=True), file.passage(), 1e-9)


def test_a_forced_run_of_the_second_release_gets_right_averages_with_a_later_end(tmp_path):
    folder = shutil.copytree(SECOND / "batched/forced", tmp_path / "out")
    longer = sace.load_problem(
        SECOND / "still.toml", BATCHED_ONLY["forced"].changes | {"time.end": 6}
    )
    result = longer.simulate(output=folder, resume=True)
    assert_same(result, longer.simulate(), 1e-9)
    assert np.isfinite(result.time_average(initial="far").value) and not result.warnings
