"""Formulas as the load rearranges them and prints them to C, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import paper_problem

import sace
from sace.backends.base import usual_size
from sace.kernels.codegen import c_function
from sace.kernels.load.horner import rearranged
from sace.kernels.load.taming_series import with_series
from sace.kernels.native import bind, lane_array, library
from sace.model.expression import U, apply, constant, symbol
from sace.scheme.methods.tamed import stages

FORMULAS = st.recursive(
    st.sampled_from([U, U**2, symbol("dW"), *map(constant, (0, 1, -0.75, 2))]),
    lambda parts: (
        st.builds(apply, st.sampled_from("+-*"), parts, parts)
        | st.builds(apply, st.sampled_from(["sin", "neg", "abs"]), parts)
    ),
    max_leaves=10,
)

EVALUATE = """
void evaluate(int64_t rows, const double *number, const vec *u, vec *out) {
    for (int64_t i = 0; i < rows * COUNT; i++) integrand(number, u + i, out + i);
}
"""


@given(FORMULAS, st.sampled_from([0.5, 1.0]), st.sampled_from([0.3, 1.0]))
def test_rearranging_keeps_the_value(formula, scale, factor):
    u, dW = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    found, expected = rearranged(formula, scale, factor)(u=u, dW=dW), formula(u=scale * u, dW=dW)
    np.testing.assert_allclose(found, factor * expected, rtol=1e-12, atol=1e-12)


def evaluated(formula, values):
    source, numbers = c_function(formula, ["u"], "1")
    u, out = lane_array(len(values) // 8, 8), lane_array(len(values) // 8, 8)
    u.flat = values
    bind(library("lanes.c", 8, source + EVALUATE).evaluate, len(u), numbers, u, out)()
    return out.ravel()


def test_the_reciprocal_root_is_exact_to_rounding():
    u = np.geomspace(1e-100, 1e100, 32768)
    found = evaluated(apply("rsqrt", U), u)
    assert abs(found * np.sqrt(u.astype(np.longdouble)) - 1).max() < 2 * np.finfo(float).eps


def tamed(drift, q, step, size):
    equation = sace.Equation(drift, 0, taming_exponent=q)
    (stage,) = stages(equation, step)
    return with_series(rearranged(stage.explicit, 1.0, 1.0), size)


@pytest.mark.parametrize("step", [2.0**-30, 2.0**-14, 2.0**-8, 2.0**-6, 0.3])
@pytest.mark.parametrize("size", [2 / 3, 1.3])
@pytest.mark.parametrize(
    ("drift", "by_hand", "q"),
    [
        ("16*(u - u^3)", lambda u: 16 * (u - u**3), 2),
        ("1 + u - u^2", lambda u: 1 + u - u**2, 1),
        ("sin(u) - u*abs(u)^1.5", lambda u: np.sin(u) - u * abs(u) ** 1.5, 1.5),
    ],
)
def test_the_series_for_taming_changes_no_digit(drift, by_hand, q, size, step):
    """Against long doubles, on both sides of where the series hands over to the root."""
    values = np.r_[np.linspace(-6, 6, 8192), np.geomspace(1e-8, 1e8, 1024)]
    values = np.random.default_rng(0).permutation(values)
    u = values.astype(np.longdouble)
    change = step * by_hand(u) / np.sqrt(1 + step * abs(u) ** (2 * q))
    error = abs(evaluated(tamed(drift, q, step, size), values) - (u + change))
    # Where the drift's terms cancel, their rounding remains.
    terms = abs(u) + abs(change) + 16 * step * (1 + abs(u))
    assert (error / terms).max() < 3 * np.finfo(float).eps


def test_a_small_step_takes_the_series_and_a_large_one_does_not():
    small, large = (tamed("16*(u - u^3)", 2, step, 1) for step in (2**-14, 0.3))
    degrees = [{n.args[4].value for n in f.walk() if n.op == "taming"} for f in (small, large)]
    assert min(degrees[0]) > 0 and degrees[1] == {0}
    assert c_function(small, ["u"], "1").source == c_function(large, ["u"], "1").source


def test_the_usual_size_covers_the_wells_if_paths_settle_there():
    thick, thin = (usual_size(paper_problem(4, epsilon=epsilon)) for epsilon in (0.25, 0.02))
    assert thick < 1 < thin < 1.5
