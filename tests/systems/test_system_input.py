"""Stating a system: what is refused, what `check` says, and what is warned of."""

import pytest
from support import run_main

import sace

FILE = """\
[domain]
shape = "interval"
cells = 32

[boundary]
all = "neumann"

[time]
step = 1e-3
end = 0.01

[initial]
start = { c = "cos(pi*x)" }
"""
DIFFUSES = '[fields.c]\nrate = "laplace(c)"\n'


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ('[fields.c]\nrate = "-laplace(laplace(c))"', ["fields.c.rate", 'equals = "laplace(c)"']),
        ('[fields.c]\nrate = "c*laplace(c)"', ["fields.c.rate", "laplace(c) must be a term"]),
        ('[fields.c]\nrate = "c - laplace(c)"', ["fields.c.rate", "laplace(c) diffuses backwards"]),
        (
            '[fields.c]\nrate = "laplace(mu)"\n[fields.mu]\nequals = "c^3 - c"',
            ["fields.c.rate", "laplace(mu)", "backwards"],
        ),
        (
            '[fields.c]\nrate = "laplace(mu)"\n[fields.mu]\nequals = "c + laplace(c)"',
            ["fields.c.rate", "backwards"],
        ),
        (DIFFUSES + '[fields.p]\nconstraint = "c - 1"', ["fields.p.constraint", "does not fix p"]),
        (
            DIFFUSES + '[fields.p]\nconstraint = "laplace(p) + c"',
            ["fields.p.constraint", "any constant"],
        ),
        (
            DIFFUSES + '[fields.p]\nconstraint = "exp(p) + 2 + c"',
            ["fields.p.constraint", "initial condition"],
        ),
        (DIFFUSES + '[fields.b]\nrate = "c"', ["initial.start.b"]),
        (DIFFUSES + "[parameters]\nc = 2", ["fields.c", "parameter"]),
        (DIFFUSES + "[fields.sin]\nequals = 1", ["fields.sin", "rename"]),
        (DIFFUSES + "".join(f"[fields.n{i}]\nequals = 1\n" for i in range(64)), ["at most 64"]),
        (DIFFUSES + "equals = 1", ["fields.c", "exactly one"]),
        (DIFFUSES + "diffusion = 1", ["noise.kind", "fields.c.diffusion"]),
        (DIFFUSES + 'noise = "b"', ["fields.c.noise"]),
        (DIFFUSES + "[equation]\nepsilon = 1", ["equation.epsilon"]),
        (DIFFUSES + '[scheme]\nmethod = "strang"', ["scheme.method"]),
        (DIFFUSES + '[observables]\na = "integral(u)"', ["observables.a", "the fields are c"]),
        (
            DIFFUSES + 'boundary = { x_min = { value = "h" } }\n[parameters]\nh = "2*c"',
            ["fields.c.boundary", "h depends on the fields"],
        ),
        ('[fields.c]\nrate = "h"\n[parameters]\nh = "c + b"', ["parameters.h", "'b'"]),
    ],
    ids=lambda it: "" if isinstance(it, str) else "-".join(it),
)
def test_bad_input_is_named(tables, words, tmp_path, capsys):
    (tmp_path / "p.toml").write_text(f"{FILE}\n{tables}\n")
    assert run_main("run", tmp_path / "p.toml", "-o", tmp_path / "out") == 2
    message = " ".join(capsys.readouterr().err.split())
    assert all(word in message for word in words), message


def test_parameters_abbreviate_formulas_in_the_fields():
    p = sace.Parameters.with_fields(["c"], {"slope": "d_dx(c)", "h": "k*c^2 + slope", "k": 3})
    systems = [
        sace.System({"c": text}).on(sace.UnitInterval(4))
        for text in (
            p("div(c*h) + integral(h)"),
            "div(c*(3*c^2 + d_dx(c))) + integral(3*c^2 + d_dx(c))",
        )
    ]
    assert systems[0].describe() == systems[1].describe()


def pfhub(**choices):
    well = "10*(c - 0.3)*(0.7 - c)*(1 - 2*c)"
    equation = sace.CahnHilliard(2**0.5, mobility=5, chemical_potential=well)
    problem = sace.Problem(sace.Box([100], [100]), equation, boundary="neumann", **choices)
    return problem, {"c": "0.5 + 0.01*cos(0.3*x) + 0.01*cos(0.11*x)"}


def test_check_prints_the_split_and_the_stable_step():
    """With f′ explicit, the limit is 8κ / (M max f′²), and f′ is 1.6 in the wells."""
    found = sace.check(*pfhub(), step=0.5, end=100)
    assert found.critical_step == pytest.approx(8 * 2 / (5 * 1.6**2), rel=0.02)
    assert found.split["c"] == {"left": "dc/dt", "implicit": "5*laplace(mu)", "explicit": "0"}
    assert "laplace(c)" in found.split["mu"]["implicit"]
    assert f"explicit: {found.split['mu']['explicit']}" in str(found)


def test_a_blow_up_names_a_step_that_works():
    with pytest.raises(sace.RunawayError) as caught:
        sace.simulate(*pfhub(), step=8, end=2048)
    step = caught.value.safe_step
    assert step >= 0.25
    assert not sace.simulate(*pfhub(), step=step, end=2048, error_check=False).warnings


def test_an_instability_that_stays_bounded_is_warned_of():
    result = sace.simulate(*pfhub(), step=1.3, end=130, error_check=False)
    assert any("unstable" in warning and "stabilised" in warning for warning in result.warnings)


def test_white_noise_that_has_no_limit_is_flagged():
    square, quench = sace.Box([8, 8], [8, 8]), {"c": 0}
    species = sace.System({"c": sace.Field(rate="laplace(c) - c^3", diffusion=1)})
    with pytest.raises(sace.InputError, match="lattice = true"):
        sace.Problem(square, species, sace.WhiteNoise())
    how = {"step": 2**-4, "end": 2**-3, "samples": 2, "error_check": False}
    for lattice in (False, True):
        noise = sace.WhiteNoise(lattice=lattice)
        problem = sace.Problem(square, sace.CahnHilliard(1, 0.01), noise, boundary="periodic")
        assert bool(sace.simulate(problem, quench, **how).warnings) != lattice
