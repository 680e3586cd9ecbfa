"""Sampling errors that cannot be trusted, and names that may be misread, get a warning."""

import math

import numpy as np
import pytest
from support import SMALL, assert_same, seeds

import sace
from sace.statistics.averages import dominating


def uniform(drift, diffusion):
    equation, noise = sace.Equation(drift, diffusion), sace.ModalNoise(["1"], [1])
    return sace.Problem(sace.UnitInterval(4), equation, noise, boundary="neumann", scheme="heun")


@pytest.mark.slow
def test_a_mean_that_a_few_samples_dominate():
    result = sace.simulate(uniform("0*u", "2*u"), 1, step=2**-7, end=2, samples=1000)
    assert "observables.l2 from 'u' rests on about" in result.warnings[0]
    found = sace.estimate(uniform("0*u", "2*u"), 1, "integral(u^2)", step=2**-7, end=1, rmse=9)
    assert any("rests on about" in text for text in found.warnings)


@pytest.mark.parametrize("count", seeds([8, 32, 100, 1000], [10_000]))
def test_how_often_a_tail_is_called_heavy(count):
    def share(law):
        normals = np.random.default_rng(count).normal(size=(200, count))
        return np.mean([dominating(law(row)) is not None for row in normals])

    assert share(lambda z: z) == share(np.sign) == 0 and share(np.square) < 0.05
    assert share(lambda z: 1 + 1e-16 * z**4) == 0
    assert count < 100 or share(lambda z: np.exp(3 * z)) > 0.9


@pytest.mark.parametrize(
    ("observable", "size"),
    [("where(integral(u) > 3, 5, 0)", 5), ("volume(u > 3)", 1), ("particles(u > 3)", 1)],
)
def test_an_event_that_no_sample_has_seen(observable, size):
    run = {"step": 2**-4, "end": 2, "samples": 200, "error_check": True}
    result = sace.simulate(uniform("-u", 0.3), 0, observables={"e": observable}, **run)
    assert result.mean()[-1] == 0 and "none of them has seen" in result.warnings[0]
    assert result.error_bars()["sampling"] == pytest.approx(size * 3 / 200)


def test_what_is_conserved_or_settled_is_no_unseen_event():
    problem = sace.Problem(
        sace.UnitInterval(8), sace.Equation("1", 0.01), sace.SineNoise(2, "k^-4")
    )
    observables = {"end": "u(0)", "time": "where(t < 9, t, 0)", "filled": "particles(u > 0.05)"}
    assert not sace.simulate(
        problem, 0, step=0.01, end=1, samples=20, observables=observables
    ).warnings


def test_an_estimate_samples_until_it_has_seen_the_event():
    exact = math.erfc(1.5 / math.sqrt(-math.expm1(-4))) / 2
    event = "where(integral(u) > 1.5, 1, 0)"
    result = sace.estimate(uniform("-u", 1), 0, event, step=2**-4, end=2, rmse=0.003)
    assert abs(result.value - exact) < 4 * result.rmse < exact and not result.warnings
    never = sace.estimate(uniform("-u", 0.1), 0, event, step=2**-4, end=2, rmse=0.01)
    assert never.stderr > 0 and "none of them has seen" in never.warnings[-1]


def test_a_threshold_that_no_path_has_reached():
    run = {"above": 5, "below": -0.5, "step": 2**-6, "end": 64, "samples": 100, "error_check": True}
    result = sace.passage(uniform("-u", 1), 0, "u(0)", **run)
    assert "no path from 'u' ended at passage.above" in result.warnings[0]
    assert result.error_bars(quantity="probability")["sampling"] == 0.03


@pytest.mark.parametrize(
    ("key", "written", "meant", "reading"),
    [
        ("equation.diffusion", "sqrt(2*T)", "sqrt(2*t)", "read as the time t"),
        ("equation.diffusion", "U/E", "u/e", "read as the solution u"),
        ("noise.eigenvalues", "(k + L)^-4", "(k + l)^-4", "read as the index l"),
        ("initial.rest", "X*(1 - x)", "x*(1 - x)", "read as the coordinate x"),
        ("initial.rest", {"field": {"kind": "modes", "modes": ["Y"], "eigenvalues": [1]}},
         {"field": {"kind": "modes", "modes": ["y"], "eigenvalues": [1]}}, "the coordinate y"),
        ("boundary.all", {"value": "T"}, {"value": "t"}, "boundary.all.value: T"),
        ("observables.l2", "integral(u^2)/E", "integral(u^2)/e", "Euler's number e"),
        ("equation.epsilon", "1/E", "1/e", "equation.epsilon: E"),
        ("parameters.Heat", "T", "t", "parameters.Heat: T"),
        ("equation.diffusion", "heat", "Heat", "read as the parameter Heat"),
    ],
)  # fmt: skip
def test_a_name_in_another_letter_case(key, written, meant, reading, tmp_path):
    text = SMALL.replace("2 + 0.8*u", "Heat").replace("samples = 10", "samples = 2")
    (tmp_path / "p.toml").write_text(f"[parameters]\nHeat = 1\n{text}")
    found, wanted = (
        sace.load_problem(tmp_path / "p.toml", {key: value, "scheme.error_check": False})
        for value in (written, meant)
    )
    result, expected = found.simulate(), wanted.simulate()
    assert_same(result, expected, 0)
    assert any(reading in text and "as a parameter" in text for text in result.warnings)
    assert not any("is not defined" in text for text in expected.warnings)


def test_letter_case_in_python_and_in_every_study():
    problem, run = uniform("-u", "T"), {"step": 0.25, "end": 1, "samples": 2}
    assert "T is not defined" in sace.check(problem, 0, **run).warnings[0]
    assert (
        "E is not defined"
        in sace.passage(uniform("-u", 1), 0, "u(0)", above="E", **run).warnings[0]
    )
    p = sace.Parameters(T=1)
    assert not sace.simulate(uniform(p("-u*T + SIN(PI*t)/1E1"), p("T")), 0, **run).warnings
