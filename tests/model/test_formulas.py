import math

import numpy as np
import pytest
import ufl
from hypothesis import assume, given
from hypothesis import strategies as st

import sace
from sace.model import inputs
from sace.model.degrees import polynomial
from sace.model.parser import parse

ATOMS = st.sampled_from(["u", "2.0", "0.5", "3.0", "1e-1", "pi"])
FORMULAS = st.recursive(
    ATOMS,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "^", " ** "]), inner).map("".join),
        st.tuples(st.sampled_from(["-{}", "({})", "sin({})", "tanh({})"]), inner).map(
            lambda pair: pair[0].format(pair[1])
        ),
    ),
    max_leaves=8,
)


@given(FORMULAS, st.floats(0.1, 2))
def test_parser_agrees_with_python(text, u):
    names = {"u": u, "pi": math.pi, "sin": math.sin, "tanh": math.tanh}
    try:
        expected = eval(text.replace("^", "**"), names)  # this test's own text
        tree = parse("key", text, ["u"])
    except (ArithmeticError, TypeError, ValueError) as error:
        assert not isinstance(error, sace.InputError) or any(
            word in str(error) for word in ("finite", "exponent")
        )
        assume(False)
    assume(isinstance(expected, float))
    assert tree(u=u) == pytest.approx(expected, rel=1e-9, abs=1e-12)
    assert parse("key", str(tree), ["u"]) == tree


@given(st.text("u12.,e+-*/^() <=_[]'\\jxsin", max_size=25) | st.text(max_size=10))
def test_any_text_is_read_or_refused_with_its_key(text):
    try:
        tree = parse("key", text, ["u"])
    except sace.InputError as error:
        assert error.key == "key"
    else:
        assert tree.symbols() <= {"u"}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-u^2", -9),
        ("2^-8", 1 / 256),
        ("2^3^2", 512),
        ("2^-1*u", 1.5),
        ("−2×π·u", -6 * math.pi),
        ("u² − 2⁻¹", 8.5),
        ("SIN(Pi/2) + U", 4),
        ("u^½", math.sqrt(3)),
        ("where(u >= 3, 1, 2) + where(u < 3, 10, 20)", 21),
        ("max(u, 5) + ln(e)", 6),
        (" u +\n 1", 4),
    ],
)
def test_spellings(text, value):
    assert parse("key", text, ["u"])(u=3.0) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("2u", r"write 2\*u"),
        ("2π", r"write 2\*pi"),
        ("2(u + 1)", "product needs a multiplication sign"),
        ("0,25", "0.25"),
        ("u*(1,5)", "decimal point"),
        ("sinn(u)", "did you mean 'sin'"),
        ("9^9^9^9", "exponent"),
        ("1e999", "finite"),
        ("sqrt(-1)", "finite"),
        ("u/0", "division by zero"),
        ("(" * 40 + "u" + ")" * 40, "nest"),
        ("-" * 1500 + "u", "operations"),
        ("u+" * 1500 + "u", "characters"),
        ("__import__('os')", "no meaning"),
        ("u.real", "not allowed"),
        ("u # note", "no meaning"),
        ("0x10", "decimal"),
        ("2j", "decimal"),
        ("", "empty"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_remedy(text, hint):
    with pytest.raises(sace.InputError, match=hint):
        parse("key", text, ["u"])


@pytest.mark.parametrize(
    ("function", "text"),
    [
        (lambda u: (u - u**3) / 0.25**2, "16*(u - u^3)"),
        (lambda u: ufl.sin(u) * abs(u) + ufl.ln(2 + u * u), "sin(u)*abs(u) + log(2 + u^2)"),
        (
            lambda u: ufl.conditional(ufl.And(u > 0, u <= 1), u, -1),
            "where(u>0, where(u<=1,u,-1), -1)",
        ),
        (lambda u: ufl.max_value(u, ufl.erf(u)), "max(u, erf(u))"),
        (lambda u: 2, "2"),
    ],
)
def test_callables_mean_what_strings_do(function, text):
    u = np.linspace(-2, 2, 17)
    traced, parsed = (inputs.formula("key", given, ["u"]) for given in (function, text))
    np.testing.assert_allclose(traced(u=u), parsed(u=u), atol=1e-14)


@pytest.mark.parametrize("function", [lambda x: x * (1 - x), lambda x: x[0] * (1 - x[0])])
def test_on_an_interval_x_is_a_scalar_or_a_vector(function):
    assert inputs.formula("key", function, ["x"])(x=0.25) == 0.1875


@pytest.mark.parametrize("cells", [[2, [3]], [2], 10**400, "many", None], ids=range(5))
def test_malformed_numbers_name_their_key(cells):
    with pytest.raises(sace.InputError, match=r"domain\.cells"):
        sace.Box([1, 1], cells)


def test_a_callable_must_use_ufl():
    with pytest.raises(sace.InputError, match=r"equation\.drift.*UFL"):
        sace.Equation(lambda u: np.sin(u), 1)


@pytest.mark.parametrize(
    ("drift", "q"),
    [("5", 0), ("5*u", 0), ("u*(1 - u)*(1 + u)", 2), ("u - u^5/2", 4), ("u^3 - u^3", 0)],
)
def test_taming_exponent_is_the_degree_less_one(drift, q):
    equation = sace.Equation(drift, 1)
    assert equation.taming_exponent == q
    assert np.polyval(polynomial(equation.drift)[::-1], 1.3) == pytest.approx(equation.drift(u=1.3))


@pytest.mark.parametrize("drift", ["-sinh(u)", "((u^60)^60)^60"])
def test_other_drifts_must_state_their_growth(drift):
    with pytest.raises(sace.InputError, match="taming_exponent"):
        sace.Equation(drift, 1)
