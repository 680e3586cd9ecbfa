"""A callable is traced exactly, or refused with the way that works."""

import functools
import itertools
import math
import random

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from hypothesis import assume, given
from hypothesis import strategies as st

import sace
from sace.model import inputs
from sace.model.expression import symbol
from sace.model.parser import field_symbols

pytestmark = pytest.mark.timeout(30)
SYMBOLS = {"u": ["u"], "x": ["x", "y"], "k": ["k", "l", "m"], "eigen": ["k", "lam"]}
SKIPPED = {300, 700}
counter = itertools.count()


def read(kind, function):
    if kind == "observable":
        return inputs.formula("key", function, ["t"], 2)
    if kind == "u":
        return inputs.formula("key", function, field_symbols(2), 2)
    return inputs.formula("key", function, SYMBOLS[kind])


@functools.cache
def dolfinx_function():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 2, 2)
    return dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))


REFUSED = {
    "first derivatives": [
        ("u", lambda u: ufl.div(ufl.grad(u))),
        ("observable", lambda u: u.dx(0).dx(0) * ufl.dx),
    ],
    "ufl.conditional": [
        ("k", lambda k: 0 if k == 1 else k**-2),
        ("k", lambda k: k**-2 * (k != 37)),
        ("k", lambda k: 0 if k in SKIPPED else 1),
        ("k", lambda k: {3: 2.0}.get(k, 1)),
        ("k", lambda k, n: 0 if k + n == 7 else (k + n) ** -8),
        ("k", lambda k, n: (k == n) / k),
        ("k", lambda k: ufl.conditional(k > 3, 0, 1) * (2 if k == 2 else 1)),
        ("k", lambda k: 1 if k < 3 else 0),
        ("u", lambda u: max(u, 0)),
        ("u", lambda u: np.where(u > 0, u, 0)),
        ("u", lambda u: ufl.sin(u) / u if u else 1),
        ("u", lambda u: u if isinstance(u, float) else 0),
        ("x", lambda x: 1 if x[0] == 0.25 else 0),
        ("x", lambda x, y: float(x == y)),
        ("observable", lambda u, x: sace.integral(u if x[1] == 0.5 else 2 * u)),
    ],
    "sace.Uniform": [
        ("x", lambda x: np.random.uniform(-1, 1)),
        ("x", lambda x: x[0] + 1e-12 * random.random()),
        ("x", lambda x: random.choice([-1, 1])),
        ("x", lambda x: np.random.rand(x.shape[1])),
        ("x", lambda x: next(counter)),
    ],
    "a factor or a term": [
        ("x", lambda x: dolfinx_function()(x)),
        ("observable", lambda u: u * dolfinx_function() * ufl.dx),
    ],
    "ufl.sin": [
        ("u", lambda u: np.sin(u)),
        ("u", np.tanh),
        ("u", lambda u: math.sin(u)),
        ("u", math.cos),
        ("u", lambda u: np.asarray(u, float)),
        ("x", lambda x: np.exp(-np.linalg.norm(x))),
        ("x", lambda x: np.ones(x.shape[1])),
        ("x", lambda x: float(dolfinx_function())),
        ("k", lambda k: [1, 2, 3][k]),
        ("k", lambda k: k % 2),
        ("observable", lambda u: math.sqrt(sace.integral(u**2))),
    ],
    "belong in observables": [
        ("u", lambda u: sace.integral(u - sace.integral(u))),
        ("u", lambda u: sace.max_norm()),
        ("x", lambda x: sace.point_value(0.5, 0.5)),
    ],
    "in this order": [("eigen", lambda lam: lam**-2), ("k", lambda *k: sum(k) ** -4)],
    "inside sace.integral": [("observable", lambda u: u**2)],
}


@pytest.mark.parametrize(
    ("remedy", "kind", "function"),
    [(remedy, *case) for remedy, cases in REFUSED.items() for case in cases],
)
def test_refusals_name_the_way_that_works(remedy, kind, function):
    with pytest.raises(sace.InputError, match=remedy) as caught:
        read(kind, function)
    assert caught.value.key == "key"


def test_an_expression_of_a_dolfinx_function_as_the_start_is_refused():
    problem = sace.Problem(sace.UnitSquare(2), sace.Equation(0, 0), sace.SineNoise(1, 0))
    with pytest.raises(sace.InputError, match=r"initial\.u"):
        sace.simulate(problem, 2 * dolfinx_function(), step=1, end=1, samples=1)
    assert ufl.sin(ufl.SpatialCoordinate(dolfinx_function().function_space.mesh)[0])((0, 0)) == 0


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_drift_may_hold_derivatives_integrals_position_and_time(dim):
    def drift(u, x, t):
        return t * x[0] * u.dx(0) + ufl.inner(ufl.grad(u), ufl.grad(u)) - sace.integral(u**3)

    equations = [sace.Equation(f) for f in (drift, "t*x*ux + grad(u)^2 - integral(u^3)")]
    traced, parsed = (sace.Problem(sace.Box([1] * dim, 2), e).equation.drift for e in equations)
    assert traced.symbols() == parsed.symbols() == {"u", "x", "t", *["ux", "uy", "uz"][:dim]}
    (term,) = traced.functionals()
    known = {symbol(name): i + 2.0 for i, name in enumerate(sorted(parsed.symbols()))} | {term: 9}
    assert traced.evaluate(known) == parsed.evaluate(known)


@pytest.mark.parametrize(
    ("function", "text"),
    [(lambda t: 2 * t, "2*t"), (lambda x, t: x[1] * t, "y*t"), (lambda x, y, t: x - t, "x - t")],
)
def test_the_time_of_a_wall_goes_by_its_name(function, text):
    traced, parsed = (inputs.formula("key", f, ["x", "y", "t"]) for f in (function, text))
    assert traced(x=2.0, y=3.0, t=5.0) == parsed(x=2.0, y=3.0, t=5.0)


def test_the_first_argument_of_a_drift_is_u_whatever_its_name():
    assert str(sace.Equation(lambda t: t**3).drift) == "u^3"


def test_the_named_way_removes_a_mode():
    eigenvalues = read("k", lambda k: ufl.conditional(ufl.eq(k, 1), 0, k**-2))
    assert eigenvalues(k=np.array([1.0, 2.0])).tolist() == [0, 0.25]


@pytest.mark.parametrize(
    ("kind", "function", "text"),
    [
        ("u", lambda u, a=2: sum(c * u**n for n, c in enumerate([1, a])), "1 + 2*u"),
        ("u", lambda u: -ufl.diff((w := ufl.variable(u)) ** 4, w), "-4*u^3"),
        ("u", abs, "abs(u)"),
        (
            "u",
            lambda u: dolfinx.fem.Constant(dolfinx_function().function_space.mesh, 2.0) * u,
            "2*u",
        ),
        ("u", lambda u: np.float64(2) * ufl.sqrt(u) + u**0.5 + 1 / u, "3*sqrt(u) + 1/u"),
        ("x", lambda x: 1 - ufl.tanh(40 * ufl.dot(x, x)), "1 - tanh(40*(x^2 + y^2))"),
        ("x", lambda x: ufl.sin(1000 * x[0] ** 3).dx(0), "3000*x^2*cos(1000*x^3)"),
        ("x", lambda x, y: ufl.conditional(x < 0.5, y, -y), "where(x < 0.5, y, -y)"),
        ("k", lambda k, n, m: ufl.exp(-k * k - n * m), "exp(-k*k - l*m)"),
        ("eigen", functools.partial(lambda a, k, lam: lam**-a, 2), "lam^-2"),
    ],
)
def test_sound_callables_pass(kind, function, text):
    values = {name: np.linspace(0.1, 2, 7) ** (i + 1) for i, name in enumerate(SYMBOLS[kind])}
    np.testing.assert_allclose(read(kind, function)(**values), read(kind, text)(**values), 1e-8)


UNARY = [ufl.sin, ufl.tanh, ufl.exp, ufl.sqrt, abs, lambda a: a**3, lambda a: 1 - a]
BINARY = [lambda a, b: a - b, lambda a, b: a * b, lambda a, b: a / b, ufl.max_value]
SMOOTH = st.recursive(
    st.sampled_from([lambda u: u, lambda u: 0.7 * u, lambda u: u + 3]),
    lambda inner: (
        st.builds(lambda op, f: lambda u: op(f(u)), st.sampled_from(UNARY), inner)
        | st.builds(
            lambda op, f, g: lambda u: op(f(u), g(u)), st.sampled_from(BINARY), inner, inner
        )
    ),
    max_leaves=5,
)


@given(SMOOTH)
def test_no_sound_callable_is_refused(function):
    try:
        expected = float(function(0.37))
    except (ArithmeticError, ValueError, TypeError):
        assume(False)
    assert read("u", function)(u=0.37) == pytest.approx(expected, rel=1e-6, abs=1e-12)
