"""Formulas as the load rearranges them and prints them to C, against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sace.fem.codegen import c_function
from sace.fem.horner import rearranged
from sace.model.expression import U, apply, constant, symbol
from sace.runtime.native import bind, lane_array, library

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
    for (int64_t i = 0; i < rows * COUNT; i++) out[i] = integrand(number, u[i]);
}
"""


@given(FORMULAS, st.sampled_from([0.5, 1.0]), st.sampled_from([0.3, 1.0]))
def test_rearranging_keeps_the_value(formula, scale, factor):
    u, dW = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    found, expected = rearranged(formula, scale, factor)(u=u, dW=dW), formula(u=scale * u, dW=dW)
    np.testing.assert_allclose(found, factor * expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(("offset", "c"), [(1, 2.0**-14), (1, 0.3), (0.5, 0.3)])
def test_the_reciprocal_root_is_exact_to_rounding(offset, c):
    """From no taming to a lot, and densely about the point where the series hands over."""
    source, numbers = c_function(apply("rsqrt", offset + c * U), ["u"])
    u, out = lane_array(4096, 8), lane_array(4096, 8)
    sizes = [np.geomspace(1e-20, 1e100, 16384), np.linspace(-(2.0**-11), 2.0**-11, 16384)]
    u.flat = np.random.default_rng(0).permutation(np.concatenate(sizes)) / c
    bind(library("fem/lanes.c", 8, source + EVALUATE).evaluate, len(u), numbers, u, out)()
    exact = 1 / np.sqrt(offset + c * u.astype(np.longdouble))
    assert abs(out / exact - 1).max() < 2 * np.finfo(float).eps
