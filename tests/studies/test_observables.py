"""Observables mean what the manual says, on every back end."""

import numpy as np
import pytest
from support import SIGMAS, bump, seeds

import sace

BACK_ENDS = seeds(["batched"], ["grid", "assembled"])


def at_time_0(problem, initial, observables, **options):
    run = {"step": 2**-12, "end": 2**-12, "error_check": False, "quiet": True} | options
    result = sace.simulate(problem, initial, observables=observables, **run)
    return [result.mean(name)[0] for name in observables]


@pytest.mark.parametrize("assembler", BACK_ENDS)
def test_a_nodal_integral_is_the_sum_over_the_sites(assembler):
    values = np.random.default_rng(0).normal(size=(6, 4))
    problem = sace.Problem(sace.Box([3, 2], [6, 4]), sace.Equation(0), boundary="periodic")
    observables = {
        "square": "nodal_integral(u^2)",
        "linear": "nodal_integral(u*cos(pi*y))",
        "links": "nodal_integral(grad(u)^2)",
        "callable": lambda u: sace.nodal_integral(u**4),
    }
    links = sum(np.sum((values - np.roll(values, 1, axis)) ** 2) for axis in (0, 1))
    weighted = np.sum(values * np.cos(np.pi * np.arange(4) / 2))
    expected = [np.sum(values**2) / 4, weighted / 4, links, np.sum(values**4) / 4]
    assert at_time_0(problem, values, observables, assembler=assembler) == pytest.approx(expected)


def test_a_parameter_may_still_be_called_nodal_integral():
    p = sace.Parameters(nodal_integral=3)
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation(0), boundary="neumann")
    assert at_time_0(problem, 1, {"it": p("nodal_integral*u(0)")}) == pytest.approx([3])


def lattice(drift, cells):
    equation, noise = sace.Equation(drift, "sqrt(2)"), sace.WhiteNoise(lattice=True)
    how = {"boundary": "periodic", "scheme": "heun", "mass": "lumped"}
    return sace.Problem(sace.Box([cells] * 2, cells), equation, noise, **how)


@pytest.mark.slow
def test_the_free_field_on_a_lattice():
    observables = {"sites": "nodal_integral(u^2)/256", "interpolated": "integral(u^2)/256"}
    run = {"step": 0.025, "end": 15, "burn_in": 5, "samples": 32, "error_check": False}
    result = sace.simulate(lattice("-u", 16), 0, observables=observables, **run)
    waves = 2 - 2 * np.cos(2 * np.pi * np.arange(16) / 16)
    value, stderr = result.time_average("sites")
    assert abs(value - np.mean(1 / (1 + np.add.outer(waves, waves)))) < SIGMAS * stderr < 0.01
    (note,) = (text for text in result.notes if "nodal_integral" in text)
    assert "In observables.interpolated, integral" in note


@pytest.mark.exhaustive
def test_lattice_phi4():
    """D. Schaich's 2d_phi4 has E|m| = 0.4346 ± 0.0064, and the Binder cumulant 0.524."""
    m = "(nodal_integral(u)/1024)"
    observables = {"abs": f"abs({m})", "two": f"{m}^2", "four": f"{m}^4"}
    run = {"step": 0.025, "end": 2000, "burn_in": 600, "samples": 32, "error_check": False}
    result = sace.simulate(lattice("0.7*u - 0.5*u^3", 32), 0.4, observables=observables, **run)
    value, stderr = result.time_average("abs")
    assert abs(value - 0.4346) < SIGMAS * np.hypot(stderr, 0.0064)
    _, two, four = result.tables["final"]["time_average"].reshape(32, 3).T
    without_each = 1 - 31 * (four.sum() - four) / (3 * (two.sum() - two) ** 2)
    # The source states no error for its cumulant, so it is given ours, scaled as that of E|m|.
    error = np.sqrt(31) * without_each.std() * np.hypot(1, 0.0064 / stderr)
    assert abs(without_each.mean() - 0.524) < SIGMAS * error


@pytest.mark.slow
@pytest.mark.parametrize("assembler", ["batched", "grid"])
@pytest.mark.parametrize("dim", seeds([2], [1, 3]))
@pytest.mark.parametrize("level", [0, 0.3])
def test_the_boundary_of_the_domain_is_no_interface(level, dim, assembler):
    how = {"boundary": {"value": level}, "scheme": "midpoint"}
    problem = sace.Problem(sace.Box([1] * dim, 6), sace.Equation(0), **how)
    observables = {side: f"interface(u {side} {level})" for side in "<>"}
    observables["count"] = f"particles(u < {level})"
    run = {"step": 2**-9, "end": 2**-6, "observables": observables, "assembler": assembler}
    result = sace.simulate(problem, sace.Interpolated(f"{level} + {bump(dim)}"), **run)
    assert not result.tables["observables"]["mean"].any()


def test_an_interface_that_meets_the_boundary(meshes):
    problem = sace.Problem(
        sace.UnitSquare(8), sace.Equation(0), boundary={"x": "dirichlet", "y": "neumann"}
    )
    wave = sace.Interpolated("x*(1 - x)*(x - 0.5)")
    assert at_time_0(problem, wave, {"it": "interface(u > 0)"}) == pytest.approx([1])
    disk = sace.Problem(sace.Mesh(meshes["disk"]), sace.Equation(0))
    assert at_time_0(disk, sace.Interpolated(1), {"it": "interface(u > 0)"}) == [0]
