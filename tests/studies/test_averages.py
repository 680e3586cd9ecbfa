import numpy as np
import pytest
from support import SIGMAS

import sace


@pytest.mark.parametrize(("samples", "method"), [(1, "autocorrelation"), (16, "samples")])
@pytest.mark.slow
def test_error_bars_of_time_averages_respect_autocorrelation(samples, method):
    """One interior node makes u an autoregressive series, whose mean has a known variance."""
    problem = sace.Problem(sace.UnitInterval(2), sace.Equation(0, 1), sace.SineNoise(1, 1))
    tau, records = 2**-7, 4096
    times = {"step": tau, "every": tau, "burn_in": 1, "end": 1 + records * tau}
    exact = np.sqrt(2 * tau / records / samples) / (12 * tau)  # λ = 12, and g1(1/2)² = 2
    errors = []
    for seed in range(8):
        result = sace.simulate(
            problem, 0, **times, samples=samples, seed=seed, observables={"u": "u(0.5)"}
        )
        value, error = result.time_average()
        assert abs(value) < SIGMAS * exact
        errors.append(error)
    assert result.tables["averages"]["method"][0] == method
    assert abs(np.mean(errors) - exact) < SIGMAS * np.std(errors, ddof=1) / np.sqrt(8)
    assert exact > 4 * result.mean()[128:].std() / np.sqrt(records)  # what ignoring it would claim


def cooling(**times):
    problem = sace.Problem(sace.UnitInterval(128), sace.Equation(0, 0), sace.SineNoise(1, 0))
    return sace.simulate(problem, "sin(pi*x)", observables={"u": "u(0.5)"}, samples=1, **times)


def exact_average(start, end):
    return (np.exp(-(np.pi**2) * start) - np.exp(-(np.pi**2) * end)) / np.pi**2 / (end - start)


def test_a_burn_in_between_records():
    result = cooling(step=1e-4, every=0.1, end=0.3, burn_in=0.21)
    assert result.time_average().value == pytest.approx(exact_average(0.21, 0.3), rel=2e-3)
    assert "average from t = 0.21" in str(result) and not result.warnings
    assert result.times.tolist() == [0, 0.1, 0.2, 0.3]
    unaveraged = cooling(step=1e-4, every=0.1, end=0.3)
    np.testing.assert_array_equal(result.mean(), unaveraged.mean())


def test_a_burn_in_between_steps_is_labelled_with_the_true_window():
    result = cooling(step=0.02, end=0.3, burn_in=0.21)
    assert "average from t = 0.22" in str(result)
    assert result.tables["averages"]["start"].tolist() == [0.22]
    expected = np.trapezoid(result.mean()[11:], result.times[11:]) / 0.08
    assert result.time_average().value == pytest.approx(expected, rel=1e-12)


def test_records_too_sparse_for_their_average():
    sparse, dense = (cooling(step=1e-3, every=every, end=0.4, burn_in=0) for every in (0.2, 0.01))
    assert sparse.time_average().value > 1.2 * exact_average(0, 0.4)
    assert "make output.every smaller" in sparse.warnings[0] and not dense.warnings


def test_paths_that_keep_apart_widen_the_error_bar():
    """Each keeps the mass that it starts with, so the series of their mean is flat."""
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0), boundary="neumann")
    run = {"step": 0.1, "end": 10, "burn_in": 5, "observables": {"mass": "integral(u)"}}
    result = sace.simulate(problem, sace.Normal(0, 1), samples=8, **run)
    assert result.time_average().stderr == pytest.approx(result.stderr()[-1])
    assert (
        "random start" in sace.simulate(problem, sace.Normal(0, 1), samples=1, **run).warnings[-1]
    )
