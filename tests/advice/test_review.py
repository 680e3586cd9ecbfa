"""Numbers that mean less than they seem to, and run-aways with another cause than the step."""

import numpy as np
import pytest
from support import bump

import sace
from sace.runtime.text import show_share

SHORT = {"step": 2**-8, "end": 2**-6, "samples": 2}


def heat(domain, diffusion=0, noise=None):
    return sace.Problem(domain, sace.Equation(0, diffusion), noise or sace.SineNoise(1, 0))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dim", "observable", "has_limit"),
    [
        (1, "integral(u^2) + u(0.5) + max_norm(u)", True),
        (1, "integral(grad(u)^2)", False),
        (2, "integral(u^2)", False),
        (2, "u(0.5, 0.5)", False),
        (2, "integral(x*u/2 + 1)^2", True),
        (3, "max_norm(u)", False),
    ],
)
def test_quantities_without_a_limit_under_white_noise(dim, observable, has_limit):
    problem = heat(sace.Box([1] * dim, 4), 1, sace.WhiteNoise())
    result = sace.simulate(problem, 0, observables={"it": observable}, **SHORT)
    assert any("observables.it has no limit" in w for w in result.warnings) != has_limit


@pytest.mark.slow
def test_an_estimate_without_a_limit_has_not_converged(tmp_path):
    problem = heat(sace.UnitSquare(4), 1, sace.WhiteNoise())
    sace.estimate(problem, 0, "integral(u^2)", step=2**-4, end=0.25, rmse=0.5, output=tmp_path)
    result = sace.load_result(tmp_path)
    assert result.bias == np.inf and not result.run["summary"]["converged"]
    assert "NOT converged" in str(result) and "no limit" in result.warnings[0]


@pytest.mark.parametrize(
    ("start", "is_too_fine"),
    [
        ("exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.003^2)/(pi*0.003^2)", True),
        ("exp(-((x - 0.52)^2 + (y - 0.47)^2)/0.003^2)/(pi*0.003^2)", True),
        (sace.Interpolated("exp(-((x - 0.52)^2 + (y - 0.47)^2)/0.01^2)"), True),
        ("sin(16*pi*x)*sin(pi*y)", True),
        ("exp(-((x - 0.5)^2 + (y - 0.5)^2)/0.1^2)", False),
        ("where((x - 0.5)^2 + (y - 0.5)^2 < 0.09, 1, 0)", False),
        (bump(2), False),
    ],
)
def test_starts_too_fine_for_the_mesh(start, is_too_fine):
    result = sace.simulate(heat(sace.UnitSquare(16)), start, **SHORT)
    assert any("initial.u is too fine" in w for w in result.warnings) == is_too_fine


def test_a_weight_too_fine_for_the_mesh():
    observables = {"spike": "integral(u*exp(-(x - 0.52)^2/0.0003^2))"}
    result = sace.simulate(heat(sace.UnitInterval(8)), bump(1), observables=observables, **SHORT)
    assert "observables.spike varies too fast" in result.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("diffusion", "where"), [("sqrt(u)", "u < 0,"), ("sqrt(u*(1 - u))", "u < 0 and for u > 1,")]
)
def test_an_undefined_diffusion_is_no_fault_of_the_step(diffusion, where):
    def run(formula):
        problem = heat(sace.UnitInterval(16), formula, sace.SineNoise(4, "k^-2"))
        return sace.simulate(problem, "sin(pi*x)/2", step=2**-8, end=1, samples=8)

    with pytest.raises(sace.RunawayError, match=f"diffusion is undefined for {where}") as caught:
        run(diffusion)
    assert caught.value.safe_step is None and "step" not in str(caught.value)
    assert np.isfinite(run(diffusion.replace("sqrt(", "sqrt(max(0, ") + ")").mean()).all()


@pytest.mark.parametrize(
    ("share", "text"), [(0.00047, "0.047%"), (0.14, "14%"), (0.997, "over 99%"), (1, "100%")]
)
def test_shares_are_plain_percentages(share, text):
    assert show_share(share) == text
