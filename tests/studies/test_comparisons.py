"""`converge` measures several schemes against one reference, or against an exact solution."""

import dataclasses

import numpy as np
import pytest
from support import ROOT, SMALL, assert_same, command, run_main, stop_after, untimed

import sace

STEPS = [2**-4, 2**-5, 2**-6]
NOISY = sace.Problem(sace.UnitInterval(8), sace.AllenCahn(0.5, 1), sace.SineNoise(4, "k^-4"))
LEVELS = {"steps": STEPS, "reference_step": 2**-9, "end": 0.5, "samples": 8}
DECAY = sace.Problem(sace.Box([4], 4), sace.Equation("-2*u"), boundary="neumann")


def half_the_drift(equation, step):
    return [sace.Stage(sace.U + step * equation.drift / 2, equation.diffusion, step)]


def test_errors_against_an_exact_solution_follow_their_closed_forms():
    steps, seen = [0.25, 0.1, 0.0625], {"mass": "integral(u)", "point": "u(1)"}
    result = sace.converge_in_time(
        DECAY,
        1,
        schemes=["euler", "implicit"],
        exact="exp(-2*t)",
        steps=steps,
        end=1,
        observables=seen,
    )
    factors = {"euler": lambda tau: 1 - 2 * tau, "implicit": lambda tau: 1 / (1 + 2 * tau)}
    weak = result.to_xarray("weak").error.sel(time=1, initial="u")
    for scheme, factor in factors.items():
        at_the_end = np.array([factor(tau) ** round(1 / tau) - np.exp(-2) for tau in steps])
        for norm in ("L2", "H1"):
            errors = result.errors(window=(1, 1), quantity=norm, scheme=scheme)
            np.testing.assert_allclose(errors["error"], 2 * abs(at_the_end))
        found = weak.sel(scheme=scheme, size=steps, observable=["mass", "point"])
        np.testing.assert_allclose(found, np.outer(at_the_end, [4, 1]))
    assert result.warnings == [] and "exact solution" in str(result)


@pytest.mark.parametrize("assembler", ["batched", pytest.param("grid", marks=pytest.mark.slow)])
def test_the_orders_in_space_are_2_and_1(assembler):
    problem = sace.Problem(sace.UnitInterval(8), sace.Equation(0), scheme="heun")
    run = {"cells": [8, 16, 32], "step": 2**-10, "end": 2**-4, "assembler": assembler}
    exact = sace.converge_in_space(problem, "sin(pi*x)", exact="exp(-pi^2*t)*sin(pi*x)", **run)
    fine = sace.converge_in_space(problem, "sin(pi*x)", reference_cells=512, h1=True, **run)
    for result in (exact, fine):
        assert result.rate().value == pytest.approx(2, abs=0.03)
        # The slope of a P1 function misses that of sin πx by π² h / √24 in the mean square.
        errors = result.errors(quantity="H1")
        np.testing.assert_allclose(errors["error"], np.pi**2 * errors["size"] / 24**0.5, rtol=0.02)


def test_a_scheme_among_others_has_the_errors_that_it_has_alone():
    both = sace.converge_in_time(
        NOISY, {"a": 0, "b": "x"}, schemes=["heun", "tamed"], reference_scheme="tamed", **LEVELS
    )
    alone = sace.converge_in_time(NOISY, "x", **LEVELS)
    np.testing.assert_allclose(both.errors("b", scheme="tamed")["error"], alone.errors()["error"])
    assert "scheme" not in alone.tables["rates"] and "H1" not in alone.tables["rates"]["quantity"]
    assert (both.errors("b", scheme="heun")["cpu_seconds"] > 0).all()
    assert "b, heun" in both.table("markdown")
    with pytest.raises(sace.InputError, match=r"scheme.*name one"):
        both.rate("a")


def test_a_scheme_that_has_lost_half_its_drift_gets_no_clean_order():
    wrong = dataclasses.replace(NOISY, scheme=sace.Method(half_the_drift))
    levels = LEVELS | {"steps": [2**-7, 2**-8, 2**-9], "reference_step": 2**-11}
    result = sace.converge_in_time(wrong, "sin(pi*x)", **levels)
    assert abs(result.rate(window="late").value) < 0.3
    assert "levels off" in " ".join(result.warnings) and "by heun" in str(result)
    in_space = sace.converge_in_space(wrong, 0, refinements=[0, 1], step=0.01, end=0.01, samples=2)
    assert "does not solve this equation" in in_space.warnings[0]


@pytest.mark.parametrize("size", [1, 1e-12])
def test_a_formula_that_is_not_the_solution_is_flagged(size):
    result = sace.converge_in_time(DECAY, size, exact=f"{size}*exp(-3*t)", steps=STEPS, end=1)
    assert "convergence.exact is not the solution" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize("initial", [0, 1e7])
def test_the_rounding_of_a_large_solution_is_not_flagged(initial):
    problem = dataclasses.replace(DECAY, equation=sace.Equation(1e7))
    exact = f"{initial} + 1e7*t"
    assert sace.converge_in_time(problem, initial, exact=exact, steps=STEPS, end=1).warnings == []


@pytest.mark.slow
def test_an_exact_solution_that_is_not_finite_is_named():
    result = sace.converge_in_time(DECAY, 1, exact="sqrt(0.5 - t)", steps=STEPS, end=1)
    assert "exact, or its gradient, is not finite" in result.warnings[0]
    assert "t = 0.5625" in result.warnings[0]


@pytest.mark.parametrize(
    ("problem", "arguments", "key"),
    [
        (NOISY, {"exact": 0, "reference_step": None}, "exact"),
        (NOISY, {"schemes": ["heun", "Heun"]}, "schemes"),
        (NOISY, {"schemes": []}, "schemes"),
        (NOISY, {"schemes": "heun"}, "schemes"),
        (NOISY, {"reference_scheme": "hen"}, "reference_scheme"),
        (NOISY, {"reference_step": None}, "reference_step"),
        (DECAY, {"exact": 0}, "reference_step"),
        (DECAY, {"exact": "u"}, "exact"),
        (DECAY, {"exact": 0, "reference_scheme": "heun"}, "exact"),
    ],
)
def test_what_cannot_be_compared_is_refused(problem, arguments, key):
    with pytest.raises(sace.InputError) as caught:
        sace.converge_in_time(problem, 0, **LEVELS | arguments)
    assert caught.value.key == f"convergence.{key}"


def test_a_comparison_resumes_unless_a_scheme_was_edited(tmp_path, monkeypatch):
    def run(share, folder="parts", **options):
        def own(equation, step):
            return [sace.Stage(sace.U + share * step * equation.drift, equation.diffusion, step)]

        schemes = [sace.Method(own), "heun"]
        return sace.converge_in_time(
            NOISY, 0, schemes=schemes, **LEVELS, output=tmp_path / folder, **options
        )

    with monkeypatch.context() as patch, pytest.raises(sace.Stopped):
        stop_after(patch, 3)
        run(1)
    with pytest.raises(sace.InputError, match="has been edited"):
        run(0.9, resume=True)
    assert_same(untimed(run(1, resume=True)), untimed(run(1, "whole")))
    assert str(sace.load_result(tmp_path / "parts")).count("own") == 4


@pytest.mark.slow
@pytest.mark.draws
def test_the_command_compares_a_file_with_the_listed_schemes_on_any_ranks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    listed = '[convergence]\nschemes = ["tamed", "midpoint"]\nsteps = ["2^-7", "2^-8"]\n'
    (tmp_path / "p.toml").write_text(SMALL.replace("0.125", '"2^-6"') + listed)
    words = ("converge", "p.toml", "--scheme", ROOT / "demos/own_scheme.py", "-o")
    assert run_main(*words, "serial") == 0
    serial = sace.load_result("serial")
    assert set(serial.tables["rates"]["scheme"]) == {"tamed", "midpoint", "Huang–Shen"}
    for panel in ("rates", "h1", "cost"):
        assert len(serial.plot("panel.png", panel=panel).axes[0].get_legend().get_texts()) == 3
    for split in (1, 2):
        command(*words, split, "--ranks-per-sample", split, ranks=2)
        assert_same(untimed(sace.load_result(str(split))), untimed(serial), 1e-6)
    assert run_main("converge", "p.toml", "--invariant", "-o", "no") == 2
    assert run_main("run", "p.toml", "-o", "no", "--scheme", "heun", "--scheme", "euler") == 2


def test_a_blow_up_names_the_scheme():
    problem = sace.Problem(sace.UnitInterval(16), sace.AllenCahn(0.1, 1), sace.WhiteNoise())
    steps = {"steps": [2**-6, 2**-7], "reference_step": 2**-14, "end": 1, "samples": 2}
    with pytest.raises(sace.RunawayError, match=r"^under the scheme 'euler'"):
        sace.converge_in_time(problem, "5*sin(pi*x)", schemes=["strang", "euler"], **steps)


@pytest.mark.slow
def test_warnings_on_taming_and_stability_name_the_scheme():
    problem = sace.Problem(sace.UnitInterval(4), sace.Equation("-4*u^3"), boundary="neumann")
    levels = {"steps": [2**-3, 2**-4], "reference_step": 2**-6, "end": 2**-3}
    result = sace.converge_in_time(
        problem, 3, schemes=["strang", "euler"], reference_scheme="tamed", **levels
    )
    warnings = "\n".join(result.warnings)
    assert "under the scheme 'euler', with the time step 2^-3 the scheme is unstable" in warnings
    assert "under the scheme 'tamed', taming removed" in warnings
    assert "under the scheme 'strang'" not in warnings
