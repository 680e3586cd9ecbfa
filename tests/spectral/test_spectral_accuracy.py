"""The spectral space and the exponential schemes, against closed forms and published values."""

import math

import numpy as np
import pytest
from support import SIGMAS

import sace
from sace.scheme.exponential import convolution, phi_functions

slow = pytest.mark.slow
QUIET = {"error_check": False}


def spectral(domain, equation, noise=None, scheme="etdrk4", **choices):
    return sace.Problem(domain, equation, noise, scheme=scheme, space="spectral", **choices)


def kernel(kind, x, r):
    """A Poisson kernel on (0, 1), whose k-th mode has the amplitude r^k; and its heat flow."""
    wave = {"periodic": "cos(2*{k}*pi*{x} + {k})", "neumann": "cos({k}*pi*{x})"}
    wave = wave.get(kind, "sin({k}*pi*{x})")
    rate = (4 if kind == "periodic" else 1) * math.pi**2
    modes = (
        f"{r**k:.17g}*exp(-{k * k * rate:.17g}*t)*{wave.format(k=k, x=x)}" for k in range(1, 5)
    )
    phase = f"2*pi*{x} + 1" if kind == "periodic" else f"pi*{x}"
    top = f"{r}*sin({phase})" if kind == "dirichlet" else f"({r}*cos({phase}) - {r * r})"
    return f"{top}/(1 - {2 * r}*cos({phase}) + {r * r})", f"({' + '.join(modes)})"


@pytest.mark.parametrize(
    "kinds",
    [
        ["periodic"],
        ["dirichlet", "neumann"],
        ["neumann", "periodic", "dirichlet"],
        pytest.param(["dirichlet"], marks=slow),
        pytest.param(["neumann"], marks=slow),
        pytest.param(["periodic", "periodic"], marks=slow),
    ],
)
def test_the_error_falls_exponentially_in_the_modes(kinds):
    """By t = 0.15, the modes beyond the fourth have gone. The grid aliases the others."""
    pairs = [kernel(kind, x, 0.6) for kind, x in zip(kinds, "xyz", strict=False)]
    initial, exact = ("*".join(f"({it})" for it in own) for own in zip(*pairs, strict=True))
    place = ", ".join(map(str, [0.31, 0.62, 0.17][: len(kinds)]))
    observables = {"error": f"sqrt(integral((u - {exact})^2)/integral(({exact})^2))"}
    observables |= {"at": f"u({place})"}
    sides, errors = dict(zip("xyz", kinds, strict=False)), []
    for cells in (8, 16, 32):
        counts = [cells * (2 if kind == "periodic" else 1) for kind in kinds]
        problem = spectral(sace.Box([1] * len(kinds), counts), sace.Equation(0), boundary=sides)
        result = sace.simulate(
            problem, initial, step=0.15, end=0.15, observables=observables, **QUIET
        )
        errors.append(result.mean("error")[-1])
    assert errors[1] < 2 * 0.6**16 * errors[0] and errors[2] < 1e-11
    point = dict(zip("xyz", [0.31, 0.62, 0.17], strict=True), t=0.15)
    expected = sace.Equation(exact).drift(**point)
    assert result.mean("at")[-1] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("boundary", ["periodic", "neumann", {"value": -1}])
@pytest.mark.parametrize("cells", [32, pytest.param(100, marks=slow)])
def test_a_manufactured_solution_with_derivatives_and_a_varying_diffusivity(boundary, cells):
    is_fixed, k = isinstance(boundary, dict), 2 * math.pi
    wave, slope = (
        (f"sin({k}*x)", f"{k}*cos({k}*x)") if is_fixed else (f"cos({k}*x)", f"-{k}*sin({k}*x)")
    )
    kappa, of_kappa = f"(0.1 + 0.02*cos({k}*x))", f"(-0.02*{k}*sin({k}*x))"
    w, wx = f"(exp(-t)*{wave})", f"(exp(-t)*({slope}))"
    source = f"-{w} - {of_kappa}*{wx} + {k}^2*{kappa}*{w} + {w}*{wx}^2/99"
    equation = sace.Equation(f"{source} - (u + 1)*ux^2/99", diffusivity=kappa, taming_exponent=0)
    observables = {
        "error": f"sqrt(integral((u + 1 - {w})^2 + (ux - {wx})^2))",
        "mean": "integral(u)",
    }
    result = sace.simulate(
        spectral(sace.UnitInterval(cells), equation, boundary=boundary),
        f"{wave} - 1",
        step=2**-9,
        end=0.25,
        observables=observables,
        **QUIET,
    )
    assert result.mean("error")[-1] < 1e-7 and result.mean("mean") == pytest.approx(-1, abs=1e-9)


def test_the_integral_of_a_sine_series_is_exact():
    problem = spectral(sace.UnitSquare(8), sace.Equation(0), boundary={"value": 2})
    how = {"step": 0.1, "end": 0.1, "observables": {"mean": "integral(u)"}}
    result = sace.simulate(problem, "2 + sin(pi*x)*sin(3*pi*y)", **how, **QUIET)
    assert result.mean()[0] == pytest.approx(2 + 4 / (3 * math.pi**2), abs=1e-13)


def test_the_phi_functions_and_the_convolution_match_their_integrals():
    z = np.array([[[-3, 2], [-1, 0.5]], [[0, 1e-9], [0, 0]], [[-40, 0], [1, -40]]])
    times, weights = np.polynomial.legendre.leggauss(60)
    times, weights = (times + 1) / 2, weights / 2
    flows = np.array([phi_functions(z)(0, 1 - time) for time in times])
    for k in (1, 2, 3):
        integral = np.tensordot(weights * times ** (k - 1) / math.factorial(k - 1), flows, 1)
        assert phi_functions(z)(k, 1) == pytest.approx(integral, abs=1e-12)
        scalars = np.array([-1e4, -1.01, -0.99, 0, 1e-9, 2]).reshape(-1, 1, 1)
        as_matrices = phi_functions(scalars * np.eye(2))(k, 1)[:, :1, :1]
        assert phi_functions(scalars)(k, 1) == pytest.approx(as_matrices, rel=1e-10)
    root = convolution(z)
    assert root @ root.mT == pytest.approx(np.tensordot(weights, flows @ flows.mT, 1), abs=1e-12)


NOISELESS = [("exponential", 1), ("etdrk2", 2), ("etdrk4", 4), ("midpoint", 2), ("strang", 2)]


@pytest.mark.parametrize(("scheme", "order"), NOISELESS)
def test_the_orders_in_time_without_noise(scheme, order):
    equation = sace.Equation("u - u^3 + cos(x + 3*t)", diffusivity=0.2, taming_exponent=0)
    problem = spectral(sace.Box([2 * math.pi], 24), equation, scheme=scheme, boundary="periodic")
    levels = {"steps": [2**-4, 2**-5], "reference_step": 2**-9, "end": 1}
    result = sace.converge_in_time(problem, "sin(x)", **levels)
    assert result.rate(window="late").value == pytest.approx(order, abs=0.15)


@slow
@pytest.mark.parametrize("scheme", ["exponential", "etdrk2", "etdrk4"])
@pytest.mark.parametrize(("diffusion", "order"), [(1, 1), ("1.5*u", 0.5)])
def test_the_strong_orders_with_noise(scheme, diffusion, order):
    equation, noise = sace.Equation("u - u^3", diffusion, taming_exponent=0), sace.CosineNoise(3, 1)
    problem = spectral(sace.Box([4], 16), equation, noise, scheme, boundary="neumann")
    levels = {"steps": [2**-6, 2**-7, 2**-8], "reference_step": 2**-12, "end": 0.5, "samples": 256}
    rate = sace.converge_in_time(problem, 0.5, **levels).rate(window="late")
    assert problem.order.strong == order
    assert rate.value == pytest.approx(order, abs=SIGMAS * rate.stderr + 0.05)


@pytest.mark.parametrize(
    ("scheme", "noise", "drift"),
    [
        ("exponential", sace.SineNoise(12, 1), 0),
        ("etdrk4", sace.WhiteNoise(), "-50*u"),
        pytest.param("etdrk2", sace.SineNoise(12, 1), "3*u", marks=slow),
    ],
)
def test_the_heat_equation_has_its_exact_variance_at_any_time_step(scheme, noise, drift):
    problem = spectral(sace.UnitInterval(13), sace.Equation(drift, 2), noise, scheme)
    rates = (math.pi * np.arange(1, 13)) ** 2 - problem.equation.drift(u=1.0)
    how = {"end": 0.25, "samples": 4000}
    result = sace.simulate(problem, 0, step=0.25, **how, **QUIET)
    exact = np.sum(4 * -np.expm1(-0.5 * rates) / (2 * rates))
    assert abs(result.mean()[-1] - exact) < SIGMAS * result.stderr()[-1] < 0.1 * exact
    assert not result.warnings

    # On one Wiener path, all time steps then give the same solution.
    levels = {"steps": [0.25, 2**-4], "reference_step": 2**-6, "end": 0.25, "samples": 3}
    assert sace.converge_in_time(problem, "x*(1 - x)", **levels).errors()["error"].max() < 1e-13


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("scheme", ["etdrk2", pytest.param("midpoint", marks=slow)])
def test_multiplicative_noise_in_both_calculi(scheme, calculus):
    equation, noise = sace.Equation(0, "u", calculus=calculus), sace.FourierNoise(1, 1)
    problem = spectral(sace.UnitInterval(4), equation, noise, scheme, boundary="periodic")
    how = {"step": 2**-6, "end": 1, "samples": 4000, "observables": {"mean": "integral(u)"}}
    result = sace.simulate(problem, 1, **how, **QUIET)
    exact = 1 if calculus == "ito" else math.exp(0.5)
    assert abs(result.mean()[-1] - exact) < SIGMAS * result.stderr()[-1] < 0.15


@pytest.mark.parametrize("boundary", ["periodic", "neumann"])
def test_conserved_white_noise_gives_each_mode_its_exact_variance(boundary):
    equation, box = sace.CahnHilliard(1, 0.5, chemical_potential="c"), sace.Box([10, 5], [12, 6])
    problem = spectral(box, equation, sace.WhiteNoise(lattice=True), boundary=boundary)
    observables = {"mass": "integral(c)", "variance": "integral((c - 0.2)^2)"}
    how = {"step": 50, "end": 100, "samples": 2000, "observables": observables}
    result = sace.simulate(problem, {"c": 0.2}, **how, **QUIET)
    halves = [np.arange(n) if boundary == "neumann" else np.arange(2 - n, n, 2) for n in box.cells]
    kx, ky = np.ix_(*(math.pi * own / size for own, size in zip(halves, box.size, strict=True)))
    exact = np.sum(0.5 / (1 + kx**2 + ky**2)) - 0.5
    assert result.final("mass") == pytest.approx(10, abs=1e-12)
    assert abs(result.mean("variance")[-1] - exact) < SIGMAS * result.stderr("variance")[-1] < 0.15


def test_kuramoto_sivashinsky():
    fields = {"u": "-u*d_dx(u) - w - laplace(w)", "w": sace.Field(equals="laplace(u)")}
    problem = spectral(sace.Box([32 * math.pi], 256), sace.System(fields), boundary="periodic")
    result = sace.simulate(
        problem, {"u": "cos(x/16)*(1 + sin(x/16))"}, step=2**-4, end=30, every=10
    )
    assert result.mean()[[1, 3]] == pytest.approx([71.99680, 24.94573], rel=2e-5)
    assert not result.warnings


@slow
def test_cahn_hilliard_in_1d():
    equation = sace.CahnHilliard(0.001**0.5, mobility=0.01)
    problem = spectral(sace.Box([2], 256, [-1]), equation, boundary="periodic")
    initial = {"c": "0.2*sin(4*pi*x)^5 - 0.8*sin(pi*x)"}
    result = sace.simulate(problem, initial, step=2**-9, end=12, every=1, **QUIET)
    assert result.mean()[[1, 12]] == pytest.approx([0.78437, 1.55524], abs=2e-5)


@slow
def test_the_time_of_extinction():
    problem = spectral(sace.Box([32], 128, [-16]), sace.AllenCahn(1), boundary={"value": -1})
    how = {"step": 2**-5, "end": 57, "every": 2**-5, "observables": {"top": "u(0)"}}
    result = sace.simulate(problem, "3*exp(-x^2/6) - 1", **how, **QUIET)
    time = np.interp(0, -result.mean()[-64:], result.times[-64:])
    assert time == pytest.approx(55.92792, abs=2e-4)


@slow
def test_pfhub_1b_to_a_thousandth_with_error_bars_that_cover():
    well = "10*(c - 0.3)*(0.7 - c)*(1 - 2*c)"
    equation = sace.CahnHilliard(2**0.5, mobility=5, chemical_potential=well)
    waves = "cos(0.105*x)*cos(0.11*y) + (cos(0.13*x)*cos(0.087*y))^2"
    result = sace.simulate(
        spectral(sace.Box([200, 200], 160), equation, boundary="neumann"),
        {"c": f"0.5 + 0.01*({waves} + cos(0.025*x - 0.15*y)*cos(0.07*x - 0.02*y))"},
        step=0.25,
        end=100,
        observables={"energy": "integral(5*(c - 0.3)^2*(0.7 - c)^2 + grad(c)^2)"},
        error_check=True,
    )
    error = abs(result.mean()[-1] - 129.883)
    assert error < 1e-3 * 129.883 and error < sum(result.error_bars().values()) < 1
    assert not result.warnings


def weak_errors(scheme, equation, observable):
    """The errors of a mean at the time steps 1/4 and 1/8, and their standard errors."""
    problem = spectral(
        sace.UnitInterval(2), equation, sace.CosineNoise(1, 1), scheme, boundary="neumann"
    )
    levels = {"steps": [0.25, 0.125], "reference_step": 2**-6, "end": 1, "samples": 2**17}
    weak = sace.converge_in_time(problem, 1, observables={"it": observable}, **levels).tables[
        "weak"
    ]
    return weak["error"][weak["time"] == 1], weak["stderr"][weak["time"] == 1]


@pytest.mark.exhaustive
@pytest.mark.parametrize("diffusion", ["1", "u/2"])
@pytest.mark.parametrize("scheme", ["exponential", "etdrk2", "etdrk4"])
def test_the_weak_orders_with_noise(scheme, diffusion):
    """The declared order is reached, and with noise no scheme has the order 4."""
    equation = sace.Equation("-2*sin(u)", diffusion, taming_exponent=0)
    (coarse, fine), errors = weak_errors(scheme, equation, "integral(u^2)")
    order, stderr = math.log2(coarse / fine), np.hypot(*errors / [coarse, fine]) / math.log(2)
    print(scheme, diffusion, order, stderr)
    declared = spectral(sace.UnitInterval(2), equation, sace.CosineNoise(1, 1), scheme).order.weak
    assert declared - 0.1 - SIGMAS * stderr < order < 3 and stderr < 0.2
