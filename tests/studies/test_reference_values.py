"""Values from a separate scikit-fem and SciPy program, and from a moment recursion."""

import dense
import numpy as np
import pytest
from support import G11, SIGMAS, linear_problem, paper_problem

import sace


def assert_within(value, stderr, expected, its_error=0.0):
    assert abs(value - expected) < SIGMAS * np.hypot(stderr, its_error)


@pytest.mark.parametrize(("degree", "tolerance"), [(10, 1e-8), (2, 1e-6)])
def test_decay_without_noise(degree, tolerance):
    problem = paper_problem(diffusion=0, quadrature_degree=degree)
    result = sace.simulate(problem, f"1.4*{G11}", step=2**-8, end=0.125, samples=1)
    assert result.mean()[-1] == pytest.approx(0.06692593, abs=tolerance)
    assert not result.stderr().any()


def test_additive_noise_follows_the_moment_recursion():
    a, b = dense.recursion(16, 8, 2**-6, 5, 2)
    covariance, expected = 0 * b, [0.0]
    for _ in range(64):
        covariance = a @ covariance @ a.T + b
        expected.append(np.sum(dense.matrices(16)[0] * covariance))
    assert expected[-1] == pytest.approx(0.00441964, abs=1e-8)
    result = sace.simulate(linear_problem(16, 2), 0, step=2**-6, end=1, samples=20_000)
    for record in (1, 8, 64):
        assert_within(result.mean()[record], result.stderr()[record], expected[record])
    assert result.stderr()[-1] == pytest.approx(result.final().std(ddof=1) / np.sqrt(20_000))


@pytest.mark.parametrize(("diffusion", "expected"), [("2 + 6*u", 0.0652975), ("2", 0.0379217)])
def test_multiplicative_noise(diffusion, expected):
    result = sace.simulate(
        linear_problem(16, diffusion), G11, step=2**-7, end=0.125, samples=20_000
    )
    assert_within(result.mean()[-1], result.stderr()[-1], expected)


@pytest.mark.parametrize("diffusion", ["2", "2 + 0.8*u"])
def test_ergodicity(diffusion):
    result = sace.ergodicity(
        paper_problem(diffusion=diffusion),
        {"plus": f"1.4*{G11}", "minus": f"-1.4*{G11}"},
        observables={
            "phi1": f"tanh(integral(u*{G11}))",
            "phi3": "1 - exp(-integral(u^2))",
            "l2": "integral(u^2)",
        },
        step=2**-8,
        every=0.125,
        end=4,
        samples=200,
    )
    assert result.mean("phi1", "plus")[0] == pytest.approx(0.8854, abs=1e-4)
    assert_within(result.mean("phi1", "plus")[1], result.stderr("phi1", "plus")[1], 0.247, 0.007)
    distance, stderr = result.distance(), result.tables["distance"]["stderr"]
    assert distance[0] == pytest.approx(2.8, abs=1e-4)
    for record, expected, digit in [(1, 0.505, 1e-3), (4, 0.079, 1e-3), (8, 0.0078, 1e-4)]:
        # The reference has 200 samples too, hence the same error, and is rounded.
        assert abs(distance[record] - expected) < SIGMAS * np.sqrt(2) * stderr[record] + digit / 2
    assert_within(*result.time_average("phi3", "plus"), 0.0138, 0.0002)
    assert_within(*result.time_average("l2", "minus"), 0.0141, 0.0002)
    assert 2 < result.guaranteed_rate() < result.decay_rate().value
    assert np.all(distance <= distance[0] * np.exp(-result.guaranteed_rate() * result.times))
