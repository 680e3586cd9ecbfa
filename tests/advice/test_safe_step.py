"""A step that a message calls safe is safe."""

import math
import re

import pytest

import sace

CENTRE = math.exp(-(math.pi**2) / 128)


def ball(step, end=2**-7):
    """The heat equation in a ball, written in the radius. Its speed has no bound near x = 0."""
    equation = sace.Equation("2*ux/x", taming_exponent=0)
    how = {"boundary": {"x_min": "neumann"}, "scheme": "midpoint"}
    initial = sace.Interpolated("sin(pi*(x + 1e-12))/(pi*(x + 1e-12))")
    run = {"step": step, "end": end, "observables": {"centre": "u(0)"}, "error_check": True}
    return sace.simulate(sace.Problem(sace.UnitInterval(64), equation, **how), initial, **run)


def advised(text):
    return 2.0 ** int(re.search(r"use a time step of 2\^(-\d+) or less", text)[1])


@pytest.mark.parametrize("step", [2**-7, 2**-13])
def test_the_step_for_advection_is_tried(step):
    result = ball(advised(ball(step).warnings[0]))
    bars = result.error_bars()
    assert abs(result.mean()[-1] - CENTRE) < bars["mesh"] < 1e-3 and not result.warnings
    assert math.isnan(bars["step"]) and "twice the time step is unstable" in result.notes[-1]


@pytest.mark.slow
def test_advection_that_only_steep_gradients_show():
    def run(step):
        equation = sace.Equation("20*grad(u)^2", diffusivity=0.5, taming_exponent=0)
        problem = sace.Problem(sace.UnitInterval(256), equation, boundary="periodic")
        observables = {"top": "max_norm(u)"}
        return sace.check(problem, "sin(2*pi*x)/5", step=step, end=1), problem, observables

    report, problem, observables = run(2**-6)
    step = advised(next(text for text in report.warnings if "unstable" in text))
    result = sace.simulate(problem, "sin(2*pi*x)/5", step=step, end=1, observables=observables)
    assert result.mean().max() < 0.21  # the maximum principle


@pytest.mark.slow
def test_the_step_after_a_blow_up_allows_for_all_its_causes():
    """The reaction alone would allow a step at which the advection is unstable."""
    equation = sace.Equation("20*(u - u^3) - 200*ux")
    problem = sace.Problem(sace.UnitInterval(256), equation, boundary="periodic")

    def run(step):
        return sace.simulate(problem, "3*sin(2*pi*x)", step=step, end=16 * 2**-4, quiet=True)

    with pytest.raises(sace.RunawayError) as caught:
        sace.simulate(problem, "3*sin(2*pi*x)", step=2**-4, end=64, quiet=True)
    step = caught.value.safe_step
    assert f"({step:.6g}) or smaller" in str(caught.value) and run(step).mean()[-1] < 4.5
    assert step < sace.check(problem, 0, step=step, end=1).critical_step / 8
