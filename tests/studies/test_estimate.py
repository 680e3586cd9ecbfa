import numpy as np
import pytest
from scipy import stats
from support import SIGMAS, assert_same, stop_after

import sace

PROBLEM = sace.Problem(sace.UnitInterval(8), sace.Equation("2*u", 1), sace.SineNoise(4, "k^-2"))
K = np.arange(1, 5)
DECAY = (K * np.pi) ** 2 - 2
STATIONARY = 1 / (2 * K**2 * DECAY)
EXACT = np.sum(STATIONARY * -np.expm1(-DECAY / 2)) + np.exp(-DECAY[0] / 2) / 2  # E‖X(1/4)‖²


def estimate(**arguments):
    defaults = {"step": 2**-6, "end": 0.25, "quiet": True}
    return sace.estimate(PROBLEM, "sin(pi*x)", "integral(u^2)", **defaults | arguments)


@pytest.mark.slow
def test_fifty_seeds_show_the_promised_error():
    tolerance = 0.002
    results = [estimate(rmse=tolerance, seed=seed) for seed in range(50)]
    errors = np.array([result.value - EXACT for result in results])
    assert np.sqrt(np.mean(errors**2)) < tolerance
    assert all(result.rmse <= tolerance for result in results)
    claimed = np.mean([result.stderr**2 for result in results])
    assert 1e-4 < stats.chi2(49).cdf(49 * errors.var(ddof=1) / claimed) < 1 - 1e-4
    assert abs(errors.mean()) < np.mean([r.bias for r in results]) + SIGMAS * np.sqrt(claimed / 50)


@pytest.mark.slow
def test_under_the_invariant_measure():
    result = estimate(relative_rmse=0.01, burn_in=1, end=3)
    assert abs(result.value - STATIONARY.sum()) < result.bias + SIGMAS * result.stderr
    assert result.rmse < 0.01 * result.value
    (note,) = result.notes
    assert "truncation of the noise drops 14% of the trace" in note and not result.warnings
    levels = result.tables["levels"]
    assert np.all(np.diff(levels["variance"]) < 0) and np.all(np.diff(levels["samples"]) <= 0)


def test_a_short_burn_in_is_reported():
    assert any("Lengthen burn_in" in note for note in estimate(rmse=0.005, burn_in=0).notes)


def test_a_missed_tolerance_is_reported():
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("2*u", 0), sace.SineNoise(1, 0))
    result = sace.estimate(
        problem, "sin(pi*x)", "integral(u^2)", step=2**-6, end=0.25, rmse=1e-9, max_levels=3
    )
    assert not result.run["summary"]["converged"] and "NOT reached" in result.notes[-1]


def test_levels_that_fail_to_couple_are_reported():
    result = sace.estimate(
        PROBLEM, 0, "sin(1e6*u(0.5))", step=2**-6, end=0.25, rmse=0.1, max_levels=3
    )
    assert any("fail to couple" in note for note in result.notes)


@pytest.mark.slow
def test_resuming_takes_the_same_decisions(tmp_path, monkeypatch):
    expected = estimate(rmse=0.001)
    for polls in (50, 300, 1000, 1000):
        stop_after(monkeypatch, polls)
        with pytest.raises(sace.Stopped):
            estimate(rmse=0.001, output=tmp_path, resume=True)
    monkeypatch.undo()
    assert_same(estimate(rmse=0.001, output=tmp_path, resume=True), expected)
    assert sace.load_result(tmp_path).value == pytest.approx(expected.value, rel=1e-12)


@pytest.mark.slow
def test_a_slow_decay_of_the_corrections_is_seen():
    """Rough noise: they shrink by about 1.5, where 2 would halve the bias."""
    k = np.arange(1, 1025)
    exact = np.sum(k**-1.5 * -np.expm1(-((k * np.pi) ** 2) / 2)) / 2
    noise = sace.SineNoise(1024, "k^-1.5")
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation(0, 1), noise)
    how = {"step": 2**-6, "end": 0.25, "rmse": 0.1, "max_levels": 5}
    result = sace.estimate(problem, 0, "integral(grad(u)^2)", **how)
    assert result.run["summary"]["decay"] < 1.9 and not result.run["summary"]["converged"]
    assert abs(exact - result.value - result.bias) < SIGMAS * result.stderr
    assert result.bias > 1.5 * result.tables["levels"]["mean"][-1]


def test_a_start_that_no_level_resolves_has_not_converged():
    start = "exp(-(x - 0.4)^2/0.002^2)/0.002"
    how = {"step": 2**-6, "end": 0.25, "rmse": 1, "max_levels": 3}
    result = sace.estimate(PROBLEM, start, "integral(u)", **how)
    assert not result.run["summary"]["converged"] and "too fine" in result.warnings[-1]
