"""Fluxes that depend on the fields, Robin coefficients in t, and integrals over the boundary."""

import math

import numpy as np
import pytest
import ufl
from geometries import halves, last, order
from support import assert_same

import sace

slow, exhaustive = pytest.mark.slow, pytest.mark.exhaustive
EXACT, SLOPE = "cos(2*t)*sin(x + y + 0.3)", "cos(2*t)*cos(x + y + 0.3)"
SOURCE = f"-2*sin(2*t)*sin(x + y + 0.3) + 2*{EXACT}"
CONDITIONS = {
    "reaction": {"flux": f"{SLOPE} + sin({EXACT}) - sin(u)"},
    "robin": {"flux": f"{SLOPE} + (2 + sin(9*t))*{EXACT}", "robin": "2 + sin(9*t)"},
}


def manufactured(level, kind, is_system=False, **how):
    equation = sace.System({"u": f"laplace(u) + {SOURCE}"}) if is_system else sace.Equation(SOURCE)
    boundary = {"x_max": CONDITIONS[kind], "y_max": CONDITIONS[kind], "all": {"value": EXACT}}
    return sace.Problem(sace.UnitSquare(2 ** (level + 1)), equation, boundary=boundary, **how)


@pytest.mark.parametrize("kind", ["reaction", pytest.param("robin", marks=slow)])
@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ({"scheme": "midpoint"}, 2),
        pytest.param({"scheme": "heun", "is_system": True}, 2, marks=slow),
        pytest.param({"scheme": "midpoint", "space": "P2"}, 3, marks=exhaustive),
    ],
)
def test_the_order(kind, how, expected):
    found = order(lambda n: manufactured(n, kind, **how), EXACT, (1, 2), steps=32)
    assert found == pytest.approx(expected, abs=0.15)


@slow
@pytest.mark.parametrize("kind", CONDITIONS)
@pytest.mark.parametrize(
    "scheme", ["implicit", "midpoint", pytest.param("strang", marks=exhaustive)]
)
def test_the_declared_order_in_time_is_reached(kind, scheme):
    problem = manufactured(1, kind, scheme=scheme)
    values = [last(problem, EXACT, "u(1, 1)", step=2**-n, end=0.5) for n in (7, 8, 9)]
    first, second = np.diff(values)
    assert math.log2(abs(first / second)) > problem.order.strong - 0.2


@slow
@pytest.mark.parametrize("kind", CONDITIONS)
@pytest.mark.parametrize("scheme", ["implicit", "euler"])
def test_one_field_equals_the_equation(kind, scheme):
    problems = (manufactured(1, kind, it, scheme=scheme) for it in (False, True))
    scalar, system = (
        last(it, {"u": EXACT} if it.system else EXACT, "u(1, 1)", step=0.05, end=0.2)
        for it in problems
    )
    assert system == pytest.approx(scalar, rel=1e-9)


def test_a_stiff_flux_is_named_and_a_mild_one_is_not():
    def warnings(strength, **how):
        boundary = {"flux": lambda u: -strength * ufl.tanh(u)}
        problem = sace.Problem(sace.UnitInterval(64), sace.Equation(0), boundary=boundary, **how)
        return sace.simulate(problem, "x", step=0.01, end=0.1, error_check=False).warnings

    (warning,) = warnings(30)
    assert "boundary.all.flux falls so steeply" in warning
    assert not warnings(10) and not warnings(30, scheme="implicit")


@slow
def test_a_robin_coefficient_that_switches_on_needs_no_short_step():
    boundary = {"flux": 0, "robin": "where(t < 0.5, 0, 1e8)"}
    problem = sace.Problem(sace.UnitInterval(16), sace.Equation(0), boundary=boundary)
    result = sace.simulate(problem, 1, step=0.1, end=1, observables={"end": "u(0)"}, every=0.2)
    np.testing.assert_allclose(result.mean(), [1, 1, 1, 0, 0, 0], atol=1e-7)
    with pytest.raises(sace.InputError, match="Robin coefficient in t"):
        sace.simulate(problem, 1, step=0.1, end=1, assembler="batched")


def test_a_surface_reaction_keeps_the_total():
    fields = {
        name: sace.Field(rate=f"laplace({name})", boundary={"low": {"flux": f"{sign}a*(1 + p)"}})
        for name, sign in (("a", "-"), ("b", ""))
    }
    system = sace.System(fields | {"p": sace.Field(equals="b^2")})
    problem = sace.Problem(halves(), system, boundary="neumann")
    how = {"step": 0.01, "end": 0.1, "observables": {"sum": "integral(a + b)", "b": "integral(b)"}}
    runs = [
        sace.simulate(problem, {"a": "x", "b": 0}, assembler=it, **how)
        for it in ("batched", "assembled")
    ]
    assert_same(*runs, 1e-10)
    np.testing.assert_allclose(runs[0].mean("sum"), 2, rtol=1e-12)
    assert runs[0].mean("b")[-1] > 0.1


@pytest.mark.parametrize("assembler", ["batched", pytest.param("grid", marks=slow)])
def test_boundary_integrals(assembler):
    boundary = {"y": "periodic", "x": "neumann"}
    problem = sace.Problem(sace.Box([2, 1], 4), sace.Equation(0), boundary=boundary)
    expected = {
        "boundary_integral(1)": 2,
        "boundary_integral(u^2, x_max)": 25,
        "boundary_integral(ux*y, 'x')": 2,
        "boundary_integral(u, y_min)": 6,
    }
    observables = {text: text for text in expected} | {"form": lambda u: u * ufl.ds}
    how = {"step": 0.1, "end": 0.1, "observables": observables, "assembler": assembler}
    result = sace.simulate(problem, "1 + 2*x", **how)
    for name, value in (expected | {"form": 6}).items():
        assert result.mean(name)[0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("change", "key", "words"),
    [
        ({"observable": "boundary_integral(u, top)"}, "observables.it", "'left', 'right'"),
        ({"observable": "boundary_integral(u, 1 + 1)"}, "observables.it", "name the part"),
        ({"drift": "boundary_integral(u)"}, "equation.drift", "only in an observable"),
        ({"flux": "ux"}, "boundary.all.flux", "cannot depend on ux"),
        ({"flux": lambda u: sace.integral(u)}, "boundary.all.flux", "derivatives or integrals"),
        ({"robin": "1 - 20*t"}, "boundary.all.robin", "not negative"),
    ],
)
def test_bad_input(change, key, words):
    given = {"observable": "integral(u)", "drift": 0, "flux": 0, "robin": 0} | change
    with pytest.raises(sace.InputError, match=words) as error:
        boundary = {name: given[name] for name in ("flux", "robin")}
        problem = sace.Problem(halves(2), sace.Equation(given["drift"]), boundary=boundary)
        last(problem, 0, given["observable"], step=0.1, end=0.1)
    assert error.value.key == key


def wetting(degrees):
    """The flux at which an interface of u − u³ meets the wall at this angle, within u > 0."""
    return f"{math.cos(math.radians(degrees)) / math.sqrt(2)}*(1 - u^2)"


@slow
@pytest.mark.parametrize("degrees", [60, pytest.param(110, marks=exhaustive)])
def test_youngs_angle(degrees, tmp_path):
    """A circle is fitted to the droplet's outline, away from the wall."""
    wall = {"y_min": {"flux": f"-{wetting(degrees).replace('u', 'c')}"}}
    mu = sace.Field(equals="c^3 - c - laplace(c)", boundary=wall)
    system = sace.System({"c": "laplace(mu)", "mu": mu})
    problem = sace.Problem(sace.Box([32, 24], [64, 48]), system, boundary="neumann")
    start = {"c": "tanh((15 - sqrt(x^2 + y^2))/sqrt(2))"}
    how = {"output": tmp_path, "paths": 1, "every": 8000, "error_check": False}
    result = sace.simulate(problem, start, step=1, end=8000, **how)
    rows = result.path(field="c").values().reshape(49, 65)[4:]
    crossings = [(np.interp(0, -row, np.arange(65) / 2), 2 + i / 2) for i, row in enumerate(rows)]
    x, y = np.array([point for point in crossings if point[0] > 3]).T
    (centre, rest), *_ = np.linalg.lstsq(np.column_stack([2 * y, y**0]), x**2 + y**2)
    found = math.degrees(math.acos(-centre / math.sqrt(rest + centre**2)))
    assert found == pytest.approx(degrees, abs=2)


@slow
@pytest.mark.parametrize("symmetry", [None, pytest.param("axial", marks=exhaustive)])
def test_a_wall_lowers_the_barrier_by_the_classical_factor(symmetry):
    """The force 1 − u² leaves the wells at ±1. The nucleus is 11 or 22 interface widths wide."""
    angle, force = math.radians(60), 0.045 if symmetry is None else 0.09
    sigma, drive = 2 * math.sqrt(2) / 3, 4 / 3 * force
    if symmetry is None:  # half of a cap in the plane
        whole = math.pi * sigma**2 / drive / 2
        factor = (angle - math.sin(angle) * math.cos(angle)) / math.pi
    else:
        whole = 16 * math.pi * sigma**3 / (3 * drive**2)
        factor = (2 + math.cos(angle)) * (1 - math.cos(angle)) ** 2 / 4
    box = sace.Box([28, 20], [112, 80], symmetry=symmetry)
    boundary = {"y_min": {"flux": wetting(60)}, "all": "neumann"}
    problem = sace.Problem(box, sace.Equation(f"(u + {force})*(1 - u^2)"), boundary=boundary)
    via = "tanh(14 - sqrt(x^2 + (y + 7)^2))"
    result = sace.saddle(problem, {"dry": -1, "wet": 1, "cap": via})
    assert result.barrier == pytest.approx(factor * whole, rel=0.02)
