"""Drifts and diffusions that depend on more than u, against closed forms."""

import numpy as np
import pytest
from support import path_after

import sace
from sace.backends.batched import BATCHED
from sace.backends.grid.backend import GridBackend

slow = pytest.mark.slow
PLAIN = "u - u^3 - integral(u - u^3)/2"
WEIGHTED = "u - u^3 - (1.5 - u^2)*integral(u - u^3)/integral(1.5 - u^2)"


@pytest.mark.parametrize(
    ("drift", "scheme", "assembler", "boundary"),
    [
        (PLAIN, "tamed", "batched", "periodic"),
        pytest.param(PLAIN, "tamed", "assembled", "neumann", marks=slow),
        pytest.param(PLAIN, "implicit", "auto", "periodic", marks=slow),
        pytest.param(WEIGHTED, "tamed", "batched", "neumann", marks=slow),
        pytest.param(WEIGHTED, "euler", "batched", "periodic", marks=slow),
        pytest.param(WEIGHTED, "implicit", "auto", "neumann", marks=slow),
    ],
)
def test_mass_is_conserved_to_rounding(drift, scheme, assembler, boundary):
    """Also under noise without a constant mode."""
    kind = sace.FourierNoise if boundary == "periodic" else sace.CosineNoise
    projection = "nodal" if boundary == "periodic" else "l2"
    noise = kind(3, "where(k^2 + l^2 > 0, exp(-k^2 - l^2), 0)", projection=projection)
    equation = sace.Equation(drift, 0.1, diffusivity=0.02)
    problem = sace.Problem(
        sace.Box([2, 1], [16, 8]), equation, noise, scheme=scheme, boundary=boundary
    )
    observables = {"mass": "integral(u)", "l2": "integral(u^2)"}
    start = "0.3 + 0.2*cos(pi*x)"
    result = sace.simulate(
        problem, start, step=0.1, end=4, samples=3, observables=observables, assembler=assembler
    )
    np.testing.assert_allclose(result.final("mass"), 0.6, rtol=1e-11)
    assert result.mean("l2")[-1] > 3 * result.mean("l2")[0]  # the phases have separated


@pytest.mark.parametrize(
    ("scheme", "expected"), [("tamed", 0.375), pytest.param("implicit", 0.625, marks=slow)]
)
def test_a_step_takes_the_drift_at_its_start_unless_it_is_implicit(scheme, expected):
    problem = sace.Problem(
        sace.UnitInterval(2), sace.Equation("t"), scheme=scheme, boundary="neumann"
    )
    observables = {"u": "u(0.5)", "clock": "t^2", "inside": "integral(t*x)"}
    result = sace.simulate(problem, 0, step=0.25, end=1, observables=observables)
    assert result.mean("u")[-1] == pytest.approx(expected)
    np.testing.assert_allclose(result.mean("clock"), result.times**2)
    np.testing.assert_allclose(result.mean("inside"), result.times / 2)
    assert not result.stderr("u").any()


@slow
@pytest.mark.parametrize("dim", [1, 2])
def test_burgers_front_travels_at_order_two(dim):
    p = sace.Parameters(nu=0.2, exact="1 - tanh((x - t)/(2*nu))")
    errors = []
    for cells in (32, 64):
        box = sace.Box([4, 1][:dim], [cells, cells // 8][:dim], [-2, 0][:dim])
        equation = sace.Equation("-u*ux", diffusivity=p("nu"))
        problem = sace.Problem(
            box, equation, boundary=p({"x": {"value": "exact"}, "all": "neumann"})
        )
        measured = p({"error": "sqrt(integral((u - exact)^2))"})
        result = sace.simulate(
            problem, p("exact"), step=4 / cells**2, end=0.5, observables=measured
        )
        errors.append(result.mean()[-1])
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


@slow
def test_transport_noise_against_its_second_moment():
    """With du = κ u_xx dt + σ u_x dβ, a wave's mean square decays at the rate (2κ − σ²) k²."""
    equation = sace.Equation(0, "0.5*ux", diffusivity=0.25)
    problem = sace.Problem(
        sace.Box(["2*pi"], 128), equation, sace.ModalNoise([1], [1]), boundary="periodic"
    )
    result = sace.simulate(problem, "sin(x)", step=2**-10, end=1, samples=32)
    assert result.mean()[-1] == pytest.approx(
        np.pi * np.exp(-0.25), rel=2e-3, abs=4 * result.stderr()[-1]
    )
    assert result.warnings == []


@slow
def test_cases_may_differ_in_their_diffusivity():
    problem = sace.Problem(
        sace.UnitInterval(64), sace.Equation(0), boundary={"x_max": {"robin": 1}}
    )
    slower = sace.Equation(0, diffusivity="0.1 + x")
    run = {"step": 0.01, "end": 0.1}
    both = sace.simulate(problem, {"a": "x", "b": sace.Case("x", slower)}, **run)
    alone = sace.simulate(
        sace.Problem(problem.domain, slower, boundary=problem.boundary), "x", **run
    )
    np.testing.assert_allclose(both.mean(initial="b"), alone.mean())
    assert both.mean(initial="a")[-1] < 0.9 * alone.mean()[-1]


@slow
def test_an_estimate_follows_walls_and_time():
    """u = x² + 2t + W(t), whose square has a known integral."""
    problem = sace.Problem(
        sace.UnitInterval(8),
        sace.Equation(0, "sqrt(2*t)"),
        sace.CosineNoise(1, 1),
        boundary={"x_min": "neumann", "x_max": {"flux": 2}},
    )
    result = sace.estimate(problem, "x^2", "integral(u^2)", step=2**-4, end=0.5, rmse=0.01)
    assert abs(result.value - (1 / 5 + 2 / 3 + 1 + 0.25)) < 4 * result.rmse


@pytest.mark.parametrize("backend", [BATCHED, GridBackend()], ids=lambda it: it.name)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_two_materials_in_series_have_their_exact_steady_state(dim, backend):
    """The jump lies on the cells' faces, so no point of a quadrature rule may."""
    equation = sace.Equation(0, diffusivity="where(x < 0.5, 1, 0.1)")
    ends = {"x_min": "dirichlet", "x_max": {"value": 1}, "all": "neumann"}
    problem = sace.Problem(sace.Box([1] * dim, 4), equation, boundary=ends)
    x = problem.domain.nodes()[:, 0]
    steady = path_after(3, problem, "x", 1e6, backend=backend)
    np.testing.assert_allclose(steady, np.interp(x, [0, 0.5, 1], [0, 1 / 11, 1]), atol=1e-8)
