"""What the theory says of walls and coefficients that the paper does not have."""

import math

import pytest

import sace

slow = pytest.mark.slow


def line(equation, noise=None, cells=32, boundary="neumann", **choices):
    return sace.Problem(sace.UnitInterval(cells), equation, noise, boundary=boundary, **choices)


def warnings_of(problem, start="cos(pi*x)", step=2**-8, **run):
    return " ".join(
        sace.simulate(problem, start, step=step, end=4 * step, samples=2, **run).warnings
    )


@pytest.mark.slow
def test_without_a_zero_wall_the_theorems_are_silent_and_the_safe_step_is_right():
    problem = line(sace.AllenCahn(0.25))
    report = sace.check(problem, 30, step=2**-8, end=1)
    assert report.lambda1 == 0 and report.mixing_step_limit == 0
    assert {verdict.status for verdict in report.theorems.values()} == {"fails"}
    assert "the theorems do not apply" in str(report) and "λ1 is 0" in str(report)
    assert report.critical_step == pytest.approx(4 * 0.25**4, rel=1e-3)
    safe, unsafe = 0.95 * report.critical_step, 1.05 * report.critical_step
    assert sace.simulate(problem, 300, step=safe, end=2000 * safe).mean()[-1] == pytest.approx(1)
    with pytest.raises(sace.RunawayError) as caught:
        sace.simulate(problem, 300, step=unsafe, end=2000 * unsafe)
    assert caught.value.safe_step <= report.critical_step


@slow
def test_a_constant_diffusivity_scales_the_first_eigenvalue_and_keeps_the_theorems():
    def report(diffusivity):
        equation = sace.AllenCahn(0.25, 1, diffusivity=diffusivity)
        problem = line(equation, sace.SineNoise(4, "k^-4"), boundary=None)
        return sace.check(problem, 0, step=2**-10, end=1, samples=1)

    assert report(2).lambda1 == pytest.approx(2 * math.pi**2)
    assert [report(k).theorems["mixing"].status for k in (1, 2)] == ["fails", "holds"]
    # With κ = (1 + x)², the eigenvalues are 1/4 + (kπ / log 2)².
    varying = report("(1 + x)^2")
    assert varying.lambda1 == pytest.approx(0.25 + (math.pi / math.log(2)) ** 2, rel=2e-3)
    assert "constant, scalar diffusivity" in varying.outside


@slow
@pytest.mark.parametrize("rate", ["16*x", "16*t", "16*x*sin(pi*t)^2"])
def test_the_safe_step_is_that_of_the_stiffest_place_and_time(rate):
    problem = line(sace.Equation(f"{rate}*(u - u^3) + 5", diffusivity=1e-4))
    assert sace.check(problem, 0, step=2**-8, end=1).critical_step == pytest.approx(
        1 / 64, rel=0.03
    )


@slow
def test_a_local_run_away_is_stopped():
    problem = line(sace.Equation("200*x^4*(u - u^3)", diffusivity=1e-3))
    with pytest.raises(sace.RunawayError) as caught:
        sace.simulate(problem, 20, step=2**-6, end=4)
    assert sace.simulate(problem, 20, step=caught.value.safe_step, end=4).mean()[-1] < 20


@slow
def test_large_wall_values_are_no_run_away():
    problem = line(sace.Equation("-u^3/1e6"), boundary={"value": "500*t"}, scheme="euler")
    assert sace.simulate(problem, 0, step=2**-6, end=1).warnings == []


@slow
def test_taming_is_watched_under_a_source():
    problem = line(sace.Equation("1000*(1 + x)*min(t, 1) - u^3"))
    result = sace.simulate(problem, 0, step=2**-9, end=1)
    assert any("taming" in text for text in result.warnings)


@slow
@pytest.mark.parametrize(
    ("equation", "words"),
    [
        (sace.Equation("-30*ux"), "cancels more than the whole diffusivity"),
        (sace.Equation("-ux", diffusivity=0.01), "Péclet number 1.6"),
        (sace.Equation(0, "2*ux"), "ill-posed"),
        (sace.Equation("exp(-1e6*(x - 0.3)^2)"), "equation.drift varies too fast"),
        (sace.AllenCahn(1, diffusivity=1e-4), "does not resolve ε √κ = 0.01"),
        (sace.Equation("(1 + x)*(u - u^3)", diffusivity=1e-4), "interfaces of width 0.0071"),
    ],
)
def test_what_can_go_wrong_gets_a_warning(equation, words):
    noise = sace.ModalNoise([1], [1]) if equation.states_diffusion else None
    assert words in warnings_of(line(equation, noise))


@pytest.mark.slow
def test_a_lattice_model_runs_on_request_and_with_one_note():
    square, equation = sace.UnitSquare(4), sace.AllenCahn(0.5, 1)
    with pytest.raises(sace.InputError, match="lattice = true"):
        sace.Problem(square, equation, sace.WhiteNoise())
    with pytest.raises(sace.InputError, match="no gradient"):
        line(sace.Equation("ux^2", 1), sace.WhiteNoise())
    problem = sace.Problem(square, equation, sace.WhiteNoise(lattice=True))
    observables = {"square": "integral(u^2)", "fourth": "integral(u^4)", "site": "u(0.5, 0.5)"}
    result = sace.simulate(problem, 0, step=2**-12, end=2**-10, samples=2, observables=observables)
    (note,) = result.notes
    assert "limit as h → 0" in note and not result.warnings
    assert "observables.square and observables.fourth, integral" in note
    levels = {"refinements": [0, 1], "step": 2**-12, "end": 2**-10, "samples": 2}
    assert "no limit as h → 0" in " ".join(sace.converge_in_space(problem, 0, **levels).warnings)
    sace.Problem(
        square,
        sace.Equation("x*u - t*uy + integral(u)^2", "y", taming_exponent=0),
        sace.WhiteNoise(),
    )
