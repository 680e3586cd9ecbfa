"""Other values of a formula's numbers need no other kernel or form."""

import pytest

import sace
from sace.fem import jit
from sace.kernels import native
from sace.runtime.cache import cached


def simulate(a, dim, scheme, assembler):
    p = sace.Parameters(a=a)
    problem = sace.Problem(
        sace.Box([1] * dim, 8),
        sace.Equation(p("a*u - abs(a)*u^3 + a*sin(x + t)"), p("abs(a) + u/2"), diffusivity=abs(a)),
        sace.SineNoise(3, p("abs(a)/k^4")),
        boundary={"x_min": {"value": p("a*t")}},
        scheme=scheme,
    )
    observables = {"mixed": p("integral(a*u^2 + 2*u) + a")}
    return sace.simulate(
        problem, p("a*x*(1 - x)"), step=2**-10 * abs(a), end=2**-8 * abs(a), samples=4,
        observables=observables, assembler=assembler, quiet=True,
    )  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "scheme", "assembler"),
    [(2, "tamed", "batched"), (1, "strang", "batched"), (2, "tamed", "grid"),
     pytest.param(2, "midpoint", "grid", marks=pytest.mark.exhaustive), (1, "tamed", "assembled")],
)  # fmt: skip
def test_values_that_coincide_or_are_one_compile_nothing(dim, scheme, assembler, monkeypatch):
    keys = set()

    def spy(name, key, *calls):
        if name != "sweeps":  # a longer step may call for another solver, which holds no formula
            keys.add((name, key))
        return cached(name, key, *calls)

    monkeypatch.setattr(native, "cached", spy)
    monkeypatch.setattr(jit, "cached", spy)
    native.library.cache_clear()
    simulate(0.3, dim, scheme, assembler)
    first = set(keys)
    for a in (0.5, 1, 2, -1, 1e-3, 7):
        simulate(a, dim, scheme, assembler)
        assert not [name for name, _ in keys - first], a
    assert first
