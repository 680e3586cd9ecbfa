import numpy as np
import pytest
from support import SIGMAS, assert_same, seeds, went_on

import sace
from sace.output.tables import select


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
    assert "average over [0.21, 0.3]" in str(result) and not result.warnings
    assert result.times.tolist() == [0, 0.1, 0.2, 0.3]
    unaveraged = cooling(step=1e-4, every=0.1, end=0.3)
    np.testing.assert_array_equal(result.mean(), unaveraged.mean())


def test_a_burn_in_between_steps_is_labelled_with_the_true_window():
    result = cooling(step=0.02, end=0.3, burn_in=0.21)
    assert "average over [0.22, 0.3]" in str(result)
    assert result.tables["averages"]["start"].tolist() == [0.22]
    expected = np.trapezoid(result.mean()[11:], result.times[11:]) / 0.08
    assert result.time_average().value == pytest.approx(expected, rel=1e-12)


def test_records_too_sparse_for_their_average():
    sparse, dense = (cooling(step=1e-3, every=every, end=0.4, burn_in=0) for every in (0.2, 0.01))
    assert sparse.time_average().value > 1.2 * exact_average(0, 0.4)
    assert "Make output.every smaller" in sparse.warnings[0] and not dense.warnings


def test_paths_that_keep_apart_widen_the_error_bar():
    """Each keeps the mass that it starts with, so the series of their mean is flat."""
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0), boundary="neumann")
    run = {"step": 0.1, "end": 10, "burn_in": 5, "observables": {"mass": "integral(u)"}}
    result = sace.simulate(problem, sace.Normal(0, 1), samples=8, **run)
    assert result.time_average().stderr == pytest.approx(result.stderr()[-1])
    assert (
        "randomness of the initial condition"
        in sace.simulate(problem, sace.Normal(0, 1), samples=1, **run).warnings[-1]
    )


FORCING = "-u + 10*sin(2*pi*t)"
WHOLE_PERIODS = {"end": 48, "burn_in": 16, "quiet": True}
MEAN_SQUARE = 50 / (1 + 4 * np.pi**2)


def forced(drift=FORCING, **choices):
    choices = {"boundary": "neumann", "scheme": "midpoint"} | choices
    return sace.Problem(sace.UnitInterval(4), sace.Equation(drift), **choices)


@pytest.mark.parametrize("every", [1, 2, 2**-6])
def test_a_periodic_forcing_does_not_alias_with_the_output_times(every):
    observables = {"m": "integral(u)", "l2": "integral(u^2)"}
    run = {"step": 2**-6, "every": every, "observables": observables, "error_check": True}
    result = sace.simulate(forced(), 0, **run, **WHOLE_PERIODS)
    assert abs(result.time_average("m").value) < 1e-7 and not result.warnings
    error = abs(result.time_average("l2").value - MEAN_SQUARE)
    assert error < sum(result.error_bars("l2", quantity="average").values()) < 0.01


def test_nor_does_a_periodic_boundary_condition_or_observable():
    run = {"step": 2**-6, "every": 1, **WHOLE_PERIODS}
    heated = forced("0*u", boundary={"value": "cos(2*pi*t)"})
    result = sace.simulate(heated, 1, observables={"m": "integral(u)"}, **run)
    assert abs(result.time_average().value) < 1e-9
    result = sace.simulate(forced("0*u"), 1, observables={"m": "cos(2*pi*t)*u(0)"}, **run)
    assert abs(result.time_average().value) < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("step", seeds([2**-6], [2**-8]))
def test_nor_does_the_structure(step):
    """u is uniform, so its correlation is its variance in time. The finer step is sampled."""
    asked = sace.Structure(histogram=[0, 9], bins=1, spectrum=True, every=2)
    result = sace.simulate(forced(), 0, step=step, structure=asked, **WHOLE_PERIODS)
    found, shares = result.correlation(np.inf), result.histogram(np.inf)
    assert (
        abs(found["mean"][0] - MEAN_SQUARE) < SIGMAS * found["stderr"][0] + 3 * step**2 * np.pi**2
    )
    assert abs(shares["share"][1] - 0.5) < SIGMAS * shares["stderr"][1] + step
    assert found["stderr"][0] < 0.02


@pytest.mark.slow
def test_nor_does_an_estimate():
    result = sace.estimate(
        forced(), 0, "integral(u^2)", step=2**-3, end=320, burn_in=288, rmse=0.02, quiet=True
    )
    assert abs(result.value - MEAN_SQUARE) < 2 * result.rmse < 0.04


@pytest.mark.slow
def test_nor_do_the_errors_of_a_convergence_study():
    levels = {"steps": [2**-3, 2**-4], "reference_step": 2**-6, "end": 16, "quiet": True}
    problem, mean = forced(scheme="euler"), {"m": "integral(u)"}
    sparse = sace.converge_in_time(problem, 0, **levels, every=1, observables=mean)
    late = select(sparse.tables["windows"], window="late", quantity="weak m")
    assert abs(late["error"]).max() < 1e-4  # the error is periodic, with the mean 0
    bounds = [sace.invariant_measure_error(problem, **levels, every=every) for every in (1, 2**-3)]
    assert_same(*bounds)


@pytest.mark.slow
@pytest.mark.parametrize("burn_in", [0.5, None])
def test_forced_averages_are_carried_on_to_a_later_end(burn_in, tmp_path):
    def run(end, **options):
        asked = sace.Structure(histogram=[-1, 2], bins=3, spectrum=True, every=0.5)
        how = {"step": 2**-5, "every": 0.5, "burn_in": burn_in, "structure": asked, "samples": 3}
        states = {"a": sace.Uniform(0, 1), "b": "x"}
        return sace.ergodicity(forced(), states, end=end, **how, **options)

    run(1, output=tmp_path)
    result = run(2, output=tmp_path, resume=True)
    assert went_on(result)
    assert_same(result, run(2), 1e-9)
