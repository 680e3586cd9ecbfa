"""P2 elements."""

import math

import dolfinx
import meshio
import numpy as np
import pytest
import ufl
from geometries import halves, last, order
from support import SIGMAS, bump

import sace

slow = pytest.mark.slow


def manufactured(domain, scheme="midpoint"):
    exact = f"exp(-t)*{bump(domain.dim)}"
    equation = sace.Equation(f"({domain.dim}*pi^2 - 1)*{exact} + ({exact})^3 - u^3")
    return sace.Problem(domain, equation, scheme=scheme, space="P2"), exact


@pytest.mark.parametrize(
    ("dim", "scheme"),
    [
        (1, "midpoint"),
        pytest.param(1, "splitting", marks=slow),
        pytest.param(3, "heun", marks=slow),
    ],
)
def test_the_order(dim, scheme):
    def make(level):
        return manufactured(sace.Box([1] * dim, 2 ** (level + 1)), scheme)[0]

    exact, end = manufactured(sace.Box([1] * dim, 2))[1], 1e-4 if scheme == "splitting" else 0.02
    found = order(make, exact, (1, 2) if dim == 3 else (2, 3), end=end, steps=2)
    assert found == pytest.approx(3, abs=0.2)


@slow
def test_converge_and_the_error_bars_take_the_order():
    problem, exact = manufactured(sace.UnitSquare(8))
    how = {"step": 2**-9, "end": 2**-4}
    result = sace.converge_in_space(problem, exact, cells=[4, 8], reference_cells=32, **how)
    errors = result.errors()["error"]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(3, abs=0.15)
    run = sace.simulate(problem, exact, error_check=True, **how)
    assert abs(run.mean()[-1] - math.exp(-1 / 8) / 4) < sum(run.error_bars().values()) < 1e-3
    assert "divide it by 8" in run.run["summary"]["error_check"]["remedies"]["mesh"]


@slow
def test_cahn_hilliard_has_the_order():
    """A small cosine grows at the rate k² (1 − ε² k²)."""
    exact = "1e-6*exp(pi^2*(1 - 0.04*pi^2)*t)*cos(pi*x)"

    def make(level):
        domain = sace.UnitInterval(2**level)
        return sace.Problem(domain, sace.CahnHilliard(0.2), boundary="neumann", space="P2")

    assert order(make, exact, (3, 4), end=0.05, field="c") == pytest.approx(3, abs=0.15)


@slow
def test_the_variance_under_white_noise():
    """Crank–Nicolson keeps the stationary variance of each mode, and P2 that at each corner."""
    problem = sace.Problem(
        sace.UnitInterval(4), sace.Equation(0, 1), sace.WhiteNoise(), scheme="heun", space="P2"
    )
    how = {"observables": {"it": "u(0.25)^2"}, "error_check": False, "every": 2**-5}
    average = sace.simulate(
        problem, 0, step=2**-6, end=20, burn_in=1, samples=8, **how
    ).time_average()
    assert abs(average.value - 3 / 32) < SIGMAS * average.stderr < 0.015


@pytest.mark.parametrize(
    ("domain", "kind"),
    [
        pytest.param(sace.UnitInterval(2), "line3", marks=slow),
        (halves(2).refined(), "triangle6"),
        pytest.param(sace.UnitCube(2), "tetra10", marks=slow),
    ],
)
def test_quadratic_cells_are_stored_and_read_back(domain, kind, tmp_path):
    start = " + ".join(f"{i + 1}*x*{name}" for i, name in enumerate("xyz"[: domain.dim]))
    problem = sace.Problem(domain, sace.Equation(0), boundary="neumann", space="P2")
    how = {"step": 0.1, "end": 0.1, "observables": {"it": "integral(u^2)"}}
    first = sace.simulate(problem, start, output=tmp_path, arrays=True, paths=1, **how)
    frame = meshio.read(next((tmp_path / "paraview" / "sample_0").glob("*.vtu")))
    corners = frame.points[frame.cells_dict[kind]]
    middles = (corners[:, [0, 1, 2]] + corners[:, [1, 2, 0]]) / 2
    count = min(2 * domain.dim - 1, 3)
    np.testing.assert_allclose(corners[:, domain.dim + 1 :][:, :count], middles[:, :count])

    function = first.path().function(0)
    square = dolfinx.fem.assemble_scalar(dolfinx.fem.form(function**2 * ufl.dx))
    assert square == pytest.approx(first.mean()[0])
    with first.arrays() as data:
        for stored in (first.path(), data["u"].isel(sample=0, initial=0, time=-1)):
            assert sace.simulate(problem, stored, **how).mean()[0] == pytest.approx(
                first.mean()[-1]
            )


@slow
def test_a_barrier_converges_faster():
    def barrier(cells, space):
        problem = sace.Problem(
            sace.Box([6], cells), sace.AllenCahn(1), boundary="neumann", space=space
        )
        return sace.saddle(problem, {"from": -1, "to": 1}).barrier

    limit = (4 * barrier(512, "P1") - barrier(256, "P1")) / 3
    errors = [barrier(cells, "P2") - limit for cells in (16, 32)]
    assert errors[0] / errors[1] == pytest.approx(16, rel=0.15)


def test_what_p2_cannot_do_is_refused():
    domain, how = sace.UnitInterval(4), {"space": "P2", "boundary": "neumann"}
    with pytest.raises(sace.InputError, match=r"scheme\.mass"):
        sace.Problem(domain, sace.Equation(0), mass="lumped", **how)
    with pytest.raises(sace.InputError, match=r"fields\.c\.conserved_noise"):
        sace.Problem(domain, sace.CahnHilliard(0.1, 1), sace.WhiteNoise(), **how)
    problem = sace.Problem(domain, sace.Equation(0), **how)
    with pytest.raises(sace.InputError, match="nodal_integral"):
        last(problem, 0, "nodal_integral(u^2)", step=1, end=1)
    with pytest.raises(sace.InputError, match="assembled back end only"):
        last(problem, 0, "integral(u)", step=1, end=1, assembler="batched")
