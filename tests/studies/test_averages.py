import numpy as np
import pytest
from support import SIGMAS

import sace


@pytest.mark.parametrize(("samples", "method"), [(1, "autocorrelation"), (16, "samples")])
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
