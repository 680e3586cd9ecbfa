"""Each scheme's orders, against closed forms and Lyapunov equations."""

import dense
import numpy as np
import pytest
import scipy.linalg
from scipy.integrate import solve_ivp
from support import SIGMAS, Q, flying, path_after

import sace
from sace.backends.assembled import ASSEMBLED

SECOND_ORDER = ["midpoint", "heun", "strang"]
ONE_MOTION = sace.ModalNoise([1], [1])
slow = pytest.mark.slow


def flat(equation, scheme, noise=None):
    """Whose flat solutions obey an ordinary equation."""
    return sace.Problem(sace.UnitInterval(2), equation, noise, boundary="neumann", scheme=scheme)


def slopes(errors):
    return -np.diff(np.log2(np.abs(errors)))


@pytest.mark.parametrize("scheme", ["euler", "splitting", *SECOND_ORDER])
def test_without_noise_against_the_equations_of_the_nodes(scheme):
    """With a lumped mass these are finite differences, here with moving walls and a source."""
    walls = {"x_min": {"value": "cos(4*t)"}, "x_max": {"flux": "sin(5*t)", "robin": 1}}
    equation = sace.Equation("u - u^3 + sin(3*t)")
    problem = sace.Problem(
        sace.UnitInterval(4), equation, boundary=walls, scheme=scheme, mass="lumped"
    )

    def rate(t, u):
        padded = np.r_[np.cos(4 * t), u, u[-2] + (np.sin(5 * t) - u[-1]) / 2]
        return 16 * np.diff(padded, 2) + u - u**3 + np.sin(3 * t)

    exact = solve_ivp(rate, (0, 0.5), np.ones(4), rtol=1e-12, atol=1e-13).y[:, -1]
    errors = [abs(path_after(n, problem, 1, 0.5 / n)[1:] - exact).max() for n in (256, 512)]
    assert slopes(errors) == pytest.approx(problem.method.orders.noiseless, abs=0.1)


@pytest.mark.parametrize("scheme", ["euler", *SECOND_ORDER])
def test_the_stationary_covariance_against_the_lyapunov_equation(scheme):
    """A linear step is Y = A u + B δW, whose A and B one batch of random states gives exactly."""
    problem = sace.Problem(
        sace.UnitSquare(4), sace.Equation("5*u", 2), sace.SineNoise(2, Q), scheme=scheme
    )
    mass, stiffness = dense.matrices(4)
    generator, noise = (
        5 * np.eye(9) - np.linalg.solve(mass, stiffness),
        dense.noise_covariance(4, 2),
    )
    exact = scipy.linalg.solve_continuous_lyapunov(generator, -4 * noise)
    inside = np.arange(25).reshape(5, 5)[1:-1, 1:-1].ravel()
    still = sace.Problem(sace.UnitSquare(4), sace.Equation(0, 1), problem.noise, scheme="euler")

    def in_and_out(problem, step):
        with flying(problem, {"u": sace.Normal(0, 1)}, step, lanes=32) as batch:
            start = batch.states[0].copy()
            for _ in range(4):  # the first steps are damped
                batch.advance()
            batch.states[0][:] = start
            before = batch.block(0)[inside]
            batch.advance()
            return before, batch.block(0)[inside]

    errors = []
    for step in (2**-11, 2**-12):
        u, heat = in_and_out(still, step)
        increments = np.linalg.solve(mass, (mass + step * stiffness) @ heat) - u
        _, y = in_and_out(problem, step)
        a, b = np.split(y @ np.linalg.pinv(np.vstack([u, increments]), 1e-9), 2, axis=1)
        found = scipy.linalg.solve_discrete_lyapunov(a, step * b @ noise @ b.T)
        errors.append(np.sum(mass * (found - exact)))
    assert slopes(errors) == pytest.approx(1 if scheme == "euler" else 2, abs=0.1)


@pytest.mark.parametrize(("scheme", "order"), [("midpoint", 1), ("heun", 2), ("strang", 2)])
@pytest.mark.slow
def test_the_weak_order_under_a_curved_drift(scheme, order):
    """After one step from 0, E u is σ²τ²/2 + O(τ³) under the drift u² − u³. Midpoint has half."""
    step, samples = 2**-6, 40_000
    problem = flat(sace.Equation("u^2 - u^3", 1), scheme, ONE_MOTION)
    how = {"step": step, "end": step, "samples": samples, "observables": {"u": "u(0)"}}
    linear = sace.simulate(flat(sace.Equation(0, 1), scheme, ONE_MOTION), 0, **how).final()
    gained = (sace.simulate(problem, 0, **how).final() - linear) / (step**2 / 2)
    stderr = gained.std() / np.sqrt(samples)
    assert problem.order.weak == order
    assert abs(gained.mean() - order / 2) < SIGMAS * stderr + 4 * step < 0.15


@pytest.mark.parametrize("calculus", ["ito", pytest.param("stratonovich", marks=slow)])
@pytest.mark.parametrize(
    "scheme",
    [
        "tamed",
        "midpoint",
        *(pytest.param(it, marks=slow) for it in ("splitting", "heun", "strang")),
    ],
)
def test_geometric_brownian_motion(scheme, calculus):
    problem = flat(sace.Equation("-u/2", "u", calculus=calculus), scheme, ONE_MOTION)
    brownian = flat(sace.Equation(0, 1), "euler", ONE_MOTION)
    growth, errors, samples = -0.5 if calculus == "ito" else 0, [], 4000
    for steps in (128, 1024):
        how = {"step": 1 / steps, "end": 1, "every": 1, "observables": {"u": "u(0)"}}
        how |= {"samples": samples, "error_check": False}
        u, beta = (sace.simulate(p, u0, **how).final() for p, u0 in ((problem, 1), (brownian, 0)))
        errors.append(np.abs(np.log(u) - (growth - 0.5 + beta)).mean())
    assert abs(u.mean() - np.exp(growth)) < SIGMAS * u.std() / np.sqrt(samples)
    assert slopes(errors) / 3 == pytest.approx(problem.order.strong, abs=0.05)


def test_the_implicit_scheme_takes_stratonovich_noise():
    def last(scheme, drift, calculus):
        problem = flat(sace.Equation(drift, "u", calculus=calculus), scheme, ONE_MOTION)
        return path_after(64, problem, 1, 2**-6, backend=ASSEMBLED)

    np.testing.assert_allclose(last("implicit", 0, "stratonovich"), last("euler", "u/2", "ito"))


@pytest.mark.parametrize("scheme", ["midpoint", "heun"])
def test_transport_noise_shifts_each_path(scheme):
    equation = sace.Equation(0, "ux/4", diffusivity=0.05, calculus="stratonovich")
    problem = sace.Problem(
        sace.UnitInterval(64), equation, ONE_MOTION, boundary="periodic", scheme=scheme
    )
    (beta, *_) = path_after(512, flat(sace.Equation(0, 1), "euler", ONE_MOTION), 0, 2**-10)
    exact = np.exp(-0.1 * np.pi**2) * np.sin(2 * np.pi * (np.linspace(0, 1, 65) + beta / 4))
    np.testing.assert_allclose(path_after(512, problem, "sin(2*pi*x)", 2**-10), exact, atol=1e-3)


def test_converge_uses_the_declared_orders():
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation("-u^3"), scheme="heun")
    levels = {"steps": [2**-7, 2**-8, 2**-9], "reference_step": 2**-12, "end": 0.25}
    smooth = sace.converge_in_time(problem, "sin(pi*x)", **levels)
    assert set(smooth.constants()["order"]) == {2}
    assert ["expected", "2", "2", "2"] in map(str.split, str(smooth).splitlines())
    assert smooth.notes == []
    fine = sace.Problem(sace.UnitInterval(256), problem.equation, scheme="heun")
    rough = sace.converge_in_time(fine, 1, **levels)
    assert rough.constants()["order"][0] < 2 and any("falls short" in n for n in rough.notes)


def test_strang_declares_less_where_the_drift_pushes_against_a_wall():
    def order(drift, wall):
        domain, equation = sace.UnitInterval(4), sace.Equation(drift)
        return sace.Problem(domain, equation, boundary=wall, scheme="strang").order.weak

    assert order("u - u^3", {"value": 1}) == order("1 - u^3", "neumann") == 2
    assert order("u - u^3", {"value": 0.5}) == order("1 - u^3", "dirichlet") == 1
