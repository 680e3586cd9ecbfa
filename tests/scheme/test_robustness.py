"""Schemes far from smooth, small solutions; and what they refuse."""

import re

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import SIGMAS, flying, path_after

import sace
from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend

SECOND_ORDER = ["midpoint", "heun", "strang"]
ONE_MOTION = sace.ModalNoise([1], [1])


@pytest.mark.parametrize("scheme", SECOND_ORDER)
def test_a_huge_start_comes_down(scheme):
    problem = sace.Problem(
        sace.UnitInterval(16), sace.AllenCahn(0.5, 1), sace.SineNoise(4, "k^-4"), scheme=scheme
    )
    how = {"step": 2**-6, "end": 2, "samples": 8, "observables": {"max": "max_norm(u)"}}
    result = sace.simulate(problem, "1e6*sin(pi*x)", **how, error_check=False)
    assert result.mean().max() < 1.1e6 and result.final().max() < 2
    # Splitting follows the drift, while the others hold it back, and must say so.
    assert any("taming" in text for text in result.warnings) == (scheme != "strang")
    assert not any("taming_scale" in text for text in result.warnings)


@pytest.mark.parametrize("scheme", SECOND_ORDER)
def test_a_rough_start_is_smoothed_and_no_wave_grows(scheme):
    """Crank–Nicolson alone keeps the waves of a jump, and a drift with f′ > 0 can feed them."""
    problem = sace.Problem(sace.UnitInterval(256), sace.Equation("4*u"), scheme=scheme)
    k, x = np.arange(1, 20, 2)[:, None] * np.pi, np.linspace(0, 1, 257)
    exact = np.sum(4 / k * np.exp((4 - k**2) / 2) * np.sin(k * x), axis=0)
    np.testing.assert_allclose(path_after(64, problem, 1, 2**-7), exact, atol=0.01 * exact.max())


@pytest.mark.parametrize("mass", ["consistent", "lumped"])
@pytest.mark.parametrize("scheme", ["midpoint", "heun"])
def test_white_noise_keeps_its_variance_at_a_long_step(scheme, mass):
    """The nodes of the stationary heat equation have a Brownian bridge's law, x(1 − x)/2."""
    problem = sace.Problem(
        sace.UnitInterval(8), sace.Equation(0, 1), sace.WhiteNoise(), scheme=scheme, mass=mass
    )
    how = {"step": 2**-5, "end": 20, "burn_in": 2, "samples": 256, "error_check": False}
    value, stderr = sace.simulate(problem, 0, **how, observables={"u": "u(0.25)^2"}).time_average()
    assert abs(value - 3 / 32) < SIGMAS * stderr < 0.003


@pytest.mark.parametrize(
    "backend",
    [BATCHED, *(pytest.param(b, marks=pytest.mark.slow) for b in (ASSEMBLED, GridBackend()))],
)
@pytest.mark.parametrize(("dim", "walls"), [(1, "dirichlet"), (2, "periodic"), (3, "neumann")])
def test_splitting_with_a_lumped_mass_keeps_the_maximum_principle(dim, walls, backend):
    def largest(mass):
        box, equation = sace.Box([1, 2, 0.7][:dim], 6), sace.AllenCahn(0.002)
        problem = sace.Problem(box, equation, boundary=walls, scheme="splitting", mass=mass)
        with flying(problem, {"u": sace.Uniform(-1, 1)}, 1e-4, backend=backend) as batch:
            sizes = []
            for _ in range(20):
                batch.advance()
                sizes.append(abs(batch.block(0)).max())
        return max(sizes)

    assert 0.99 < largest("lumped") <= 1 + 1e-13 < largest("consistent")


@pytest.mark.parametrize(
    ("drift", "rate"),
    [
        ("9*(u - u^3)", lambda _, u: 9 * (u - u**3)),
        ("20*u*(1 - u)*(u - 0.3)", lambda _, u: 20 * u * (1 - u) * (u - 0.3)),
        ("5*sin(u) - u^5", lambda _, u: 5 * np.sin(u) - u**5),
    ],
)
@pytest.mark.slow
def test_splitting_follows_any_drift_over_a_long_step(drift, rate):
    equation = sace.Equation(drift, taming_exponent=4)
    problem = sace.Problem(sace.UnitInterval(2), equation, boundary="neumann", scheme="splitting")
    for start in (-30, 0.1, 0.4, 2):
        exact = solve_ivp(rate, (0, 0.25), [start], "Radau", rtol=1e-11, atol=1e-13).y[0, -1]
        assert path_after(1, problem, start, 0.25) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("drift", "diffusion", "noise", "scheme", "words"),
    [
        (
            "-u*ux",
            1,
            ONE_MOTION,
            "strang",
            "scheme.method.*cannot contain a derivative or an integral",
        ),
        (
            "u - integral(u)",
            1,
            ONE_MOTION,
            "splitting",
            "scheme.method.*cannot contain a derivative or an integral",
        ),
        (0, "ux", ONE_MOTION, "tamed", "equation.calculus.*transport noise.*midpoint"),
        (0, "integral(u)", ONE_MOTION, "strang", "equation.calculus.*integral of u"),
        (0, "u", sace.WhiteNoise(), "midpoint", "equation.calculus.*white noise"),
    ],
)
def test_what_cannot_work_is_refused_by_name(drift, diffusion, noise, scheme, words):
    with pytest.raises(sace.InputError, match=words):
        equation = sace.Equation(drift, diffusion, calculus="stratonovich")
        sace.Problem(sace.UnitInterval(8), equation, noise, scheme=scheme)


@pytest.mark.slow
def test_strong_transport_noise_is_refused_at_a_step_where_waves_grow():
    equation = sace.Equation(0, "ux", diffusivity=0.05, calculus="stratonovich")
    problem = sace.Problem(
        sace.UnitInterval(32), equation, ONE_MOTION, boundary="periodic", scheme="midpoint"
    )
    how = {"end": 0.25, "samples": 16, "error_check": False}
    with pytest.raises(sace.InputError, match=r"time\.step.*transport noise") as refusal:
        sace.simulate(problem, sace.Normal(0, 1), step=2**-8, **how)
    assert abs(path_after(64, problem, sace.Normal(0, 1), 2**-8)).max() > 100
    safe = 2.0 ** int(re.search(r"use a time step of 2\^(-\d+)", str(refusal.value))[1])
    result = sace.simulate(problem, "sin(2*pi*x)", step=safe, **how)
    assert result.warnings == []
    assert result.final() == pytest.approx(np.exp(-0.1 * np.pi**2) / 2, rel=0.05)
