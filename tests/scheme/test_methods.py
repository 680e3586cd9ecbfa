import numpy as np
import pytest
from support import G11, SIGMAS, flying, paper_problem, path_after

import sace
from sace.advice.hypotheses import Contraction
from sace.backends.assembled import ASSEMBLED
from sace.scheme import methods
from sace.scheme.own import EXPONENTIAL


def test_second_order_in_h_on_a_deterministic_problem():
    """With the drift 5u, g11 is only scaled, by (1 + 5τ) / (1 + 2π²τ) each step."""
    exact, errors = ((1 + 5 / 128) / (1 + 2 * np.pi**2 / 128)) ** 16, []
    for cells in (8, 16, 32):
        problem = sace.Problem(
            sace.UnitSquare(cells), sace.Equation("5*u", 0), sace.SineNoise(1, 0)
        )
        observables = {"error": f"sqrt(integral((u - {exact!r}*{G11})^2))"}
        result = sace.simulate(
            problem, G11, step=2**-7, end=2**-3, samples=1, observables=observables
        )
        errors.append(result.mean()[-1])
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 2, atol=0.06)


def test_the_implicit_scheme_solves_its_equation():
    """With the drift 5u it is the explicit scheme with a drift u/(1 - 5τ) and a longer step."""
    tau, noise = 0.02, sace.SineNoise(1, 0)
    implicit = sace.Problem(sace.UnitSquare(6), sace.Equation("5*u", 0), noise, scheme="implicit")
    explicit = sace.Problem(sace.UnitSquare(6), sace.Equation("5*u", 0), noise)
    np.testing.assert_allclose(
        path_after(5, implicit, G11, tau, backend=ASSEMBLED),
        path_after(5, explicit, G11, tau / (1 - 5 * tau)),
        atol=1e-12,
    )


@pytest.mark.slow
@pytest.mark.parametrize("scheme", sorted(set(methods.names()) - {"tamed", *EXPONENTIAL}))
def test_schemes_approach_the_tamed_one_on_the_same_path(scheme):
    gaps = []
    for steps in (16, 256):
        tamed = path_after(steps, paper_problem(6, "2"), G11, 2**-4 / steps)
        other = path_after(
            steps, paper_problem(6, "2", scheme=scheme), G11, 2**-4 / steps, backend=ASSEMBLED
        )
        gaps.append(abs(other - tamed).max())
    assert gaps[1] < min(gaps[0] / 6, 0.01)


def random_states(batch, scale):
    space, rng = batch.ensemble.finest, np.random.default_rng(2)
    smooth = np.prod(np.sin(np.pi * space.points), axis=1)
    for u in batch.states:
        values = scale * (rng.normal() * smooth + 0.1 * rng.normal(size=space.size))
        u[:] = space.unknowns.constrain(values)[:, None]


def mean_square_after_a_step(batch, measure, rounds=16):
    """The conditional expectation over fresh increments, and its standard error."""
    start, values = [u.copy() for u in batch.states], []
    for _ in range(rounds):
        for u, saved in zip(batch.states, start, strict=True):
            u[:] = saved
        batch.advance()
        values += list(measure())
    return np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values))


@pytest.mark.parametrize("scale", [0.01, 0.3, 3, 100])
def test_lyapunov_and_contraction_inequalities(scale):
    tau, k3, k4, eigenvalue, trace = 2**-8, 16, 0.0996, 2 * np.pi**2, 0.05124
    with flying(paper_problem(16), {"a": 0, "b": 0}, tau, lanes=32) as batch:
        mass, (a, b) = batch.ensemble.finest.mass, batch.states

        def norms(u):
            return np.sum(u * (mass @ u), axis=0)

        random_states(batch, scale)
        before = norms(a - b)[0]
        mean, error = mean_square_after_a_step(batch, lambda: norms(a - b))
        factor = (1 + tau * (2 * k3 + 2 * k3**2 * tau + k4)) / (1 + 2 * eigenvalue * tau)
        assert factor == pytest.approx(np.exp(-2 * tau * Contraction(eigenvalue, k3, k4).rate(tau)))
        assert factor < 1 and mean <= factor * before + SIGMAS * error

        # The same estimate against the state 0, with ‖G(u)‖² ≤ 2 K4² ‖u‖² + 8 tr Q.
        random_states(batch, scale)
        before = norms(a)[0]
        mean, error = mean_square_after_a_step(batch, lambda: norms(a))
        c5 = (1 - factor) / tau - k4
        assert c5 > 0 and mean <= (1 - c5 * tau) * before + 8 * trace * tau + SIGMAS * error
