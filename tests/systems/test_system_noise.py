"""What noise does to systems, against exact moments; and what Cahn–Hilliard conserves."""

import math

import numpy as np
import pytest
from support import SIGMAS

import sace

slow = pytest.mark.slow
ONE_MODE = sace.ModalNoise(["1"], [1])


def cook(domain, boundary, potential="c", mobility=1, temperature=1, **choices):
    equation = sace.CahnHilliard(1, temperature, mobility=mobility, chemical_potential=potential)
    return sace.Problem(domain, equation, sace.WhiteNoise(), boundary=boundary, **choices)


def assert_near(samples, expected, bias=0.0):
    error = np.std(samples, ddof=1) / math.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) <= SIGMAS * error + bias
    assert SIGMAS * error < 0.25 * (abs(expected) or 1)  # or the test would show little


@pytest.mark.parametrize(
    ("scheme", "boundary", "mobility"),
    [
        ("midpoint", "neumann", "max(1 - c^2, 0.1)"),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                ("heun", "periodic", "1 + x"),
                ("tamed", "periodic", "1 + c^2"),
                ("implicit", "neumann", 1),
                ("stabilised", "neumann", 1),
            ]
        ),
    ],
)
def test_conserved_noise_keeps_the_mass(scheme, boundary, mobility):
    problem = cook(sace.Box([8, 6], [8, 6]), boundary, "c^3 - c", mobility, 0.01, scheme=scheme)
    observables = {"mass": "integral(c)", "size": "integral(c^2)"}
    how = {"step": 2**-6, "end": 0.5, "samples": 3, "observables": observables}
    result = sace.simulate(problem, {"c": 0.25}, error_check=False, **how)
    assert result.final("mass") == pytest.approx(12, abs=1e-11)
    assert np.all(result.final("size") > 3.001)


@pytest.mark.parametrize(
    ("scheme", "step"),
    [("midpoint", 2**-4), pytest.param("implicit", 0.5, marks=slow), ("stabilised", 16)],
)
def test_the_energy_falls_without_noise(scheme, step):
    domain, equation = sace.Box([24, 24], [24, 24]), sace.CahnHilliard(1)
    result = sace.simulate(
        sace.Problem(domain, equation, boundary="neumann", scheme=scheme, mass="lumped"),
        {"c": "0.1 + 0.3*cos(x/2)*cos(y/3) + 0.2*cos(0.7*y + x/5)"},
        step=step,
        end=max(32, 40 * step),
        every=step,
        observables={"energy": "nodal_integral((1 - c^2)^2/4) + integral(grad(c)^2/2)"},
        error_check=False,
    )
    assert np.all(np.diff(result.mean()) < 0) and result.mean()[-1] < 0.8 * result.mean()[0]


@pytest.mark.parametrize("mass", ["consistent", pytest.param("lumped", marks=slow)])
def test_the_structure_factor_rises_as_linear_theory_says(mass):
    """S(k, t) = T (1 − exp(−2ωt)) / (1 + k²) from c = 0, with ω = M k² (1 + k²)."""
    length, numbers = 20, 2 * math.pi / 20 * np.array([1, 2, 4])
    observables = {
        f"S{i}": f"(integral(c*cos({k}*x))^2 + integral(c*sin({k}*x))^2)/{length}"
        for i, k in enumerate(numbers)
    }
    problem = cook(sace.Box([length], [160]), "periodic", mobility=2, temperature=0.3, mass=mass)
    how = {"step": 2**-6, "end": 0.5, "samples": 4000, "observables": observables}
    result = sace.simulate(problem, {"c": 0}, error_check=False, **how)
    exact = 0.3 * -np.expm1(-2 * numbers**2 * (1 + numbers**2)) / (1 + numbers**2)
    for name, expected in zip(observables, exact, strict=True):
        assert_near(result.final(name), expected)


@slow
@pytest.mark.parametrize(("boundary", "exact"), [("periodic", 4.000454), ("neumann", 4.5)])
def test_the_stationary_variance_is_within_the_error_bar(boundary, exact):
    result = sace.simulate(
        cook(sace.Box([10], [128]), boundary),
        {"c": 0},
        step=2**-6,
        end=96,
        burn_in=40,
        samples=64,
        error_check=True,
    )
    bar = sum(result.error_bars(quantity="average").values())
    assert abs(result.time_average().value - exact) <= bar < 0.15 * exact


@pytest.mark.parametrize(
    ("domain", "boundary", "mobility", "nodes"),
    [
        (sace.Box([8], [8]), "neumann", "1 + x/2", 9),
        pytest.param(sace.Box([6, 8], [4, 4]), "periodic", 1, 16, marks=slow),
        pytest.param(sace.Box([4, 5, 6], [2, 2, 2]), "neumann", "1 + y*z/9", 27, marks=slow),
    ],
)
def test_equipartition(domain, boundary, mobility, nodes):
    """It holds only if the discrete noise matches the discrete mobility."""
    problem = cook(domain, boundary, "c^3 + c", mobility, temperature=0.2)
    how = {"step": 2**-7, "end": 40, "burn_in": 8, "every": 2**-5, "samples": 256}
    observables = {"virial": "integral((c - 0.1)*mu)"}
    result = sace.simulate(problem, {"c": 0.1}, observables=observables, error_check=False, **how)
    average = result.time_average()
    assert abs(average.value - 0.2 * (nodes - 1)) < SIGMAS * average.stderr < 0.03 * average.value


@pytest.mark.parametrize(("noise", "covariance"), [(None, 0), ("a", 2)])
def test_fields_have_independent_noises_unless_they_share_one(noise, covariance):
    a, b = sace.Field(rate=0, diffusion=1), sace.Field(rate=0, diffusion=2, noise=noise)
    problem = sace.Problem(sace.UnitInterval(2), sace.System({"a": a, "b": b}), ONE_MODE)
    observables = {"ab": "integral(a*b)", "bb": "integral(b^2)"}
    how = {"step": 0.25, "end": 1, "samples": 4000, "observables": observables}
    result = sace.simulate(problem, {"a": 0, "b": 0}, **how)
    assert_near(result.final("ab"), covariance)
    assert_near(result.final("bb"), 4)


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("scheme", ["midpoint", "euler", pytest.param("heun", marks=slow)])
def test_a_rotation_by_shared_noise_in_both_calculi(scheme, calculus):
    """In Stratonovich's, a = cos W has the mean exp(−t/2). In Itô's the mean stays 1."""
    a, b = sace.Field(rate=0, diffusion="-b"), sace.Field(rate=0, diffusion="a", noise="a")
    system = sace.System({"a": a, "b": b}, calculus=calculus)
    problem = sace.Problem(sace.UnitInterval(2), system, ONE_MODE, scheme=scheme)
    how = {"step": 2**-6, "end": 1, "samples": 2000, "observables": {"a": "integral(a)"}}
    result = sace.simulate(problem, {"a": 1, "b": 0}, error_check=False, **how)
    assert_near(result.final(), 1 if calculus == "ito" else math.exp(-0.5))


@pytest.mark.parametrize("scheme", ["midpoint", pytest.param("euler", marks=slow)])
def test_conserved_noise_in_stratonovich_calculus_is_transport(scheme):
    """The solution of dc = ∂x(c ∘ dW) is c(x + W), and so a cosine's mean falls like exp(−t/2)."""
    field = sace.Field(rate="0.1*laplace(c)", conserved_noise="c")
    system, ring = sace.System({"c": field}, calculus="stratonovich"), sace.Box([2 * math.pi], [32])
    how = {"step": 2**-7, "end": 1, "samples": 1000, "observables": {"c": "c(0)"}}
    if scheme == "euler":
        with pytest.raises(sace.InputError, match="midpoint"):
            sace.Problem(ring, system, ONE_MODE, scheme=scheme, boundary="periodic")
        return
    problem = sace.Problem(ring, system, ONE_MODE, scheme=scheme, boundary="periodic")
    result = sace.simulate(problem, {"c": "cos(x)"}, error_check=False, **how)
    assert_near(result.final(), math.exp(-0.6))


@slow
@pytest.mark.parametrize("dim", [1, 2])
def test_coarse_meshes_get_the_conserved_noise_of_the_finest(dim):
    """A coarse level has a plain run's law, and nearly the fine level's long waves."""
    observables = {"wave": "integral(c*cos(pi*x/4))^2"}
    how = {"step": 2**-5, "end": 1, "samples": 1000, "observables": observables}
    problem = cook(sace.Box([4] * dim, [4] * dim), "neumann")
    levels = {"refinements": [0, 1], "reference_refinements": 2}
    weak = sace.converge_in_space(problem, {"c": 0}, **levels, **how).tables["weak"]
    coarse, fine = weak["stderr"][weak["time"] == 1]
    plain = sace.simulate(problem, {"c": 0}, error_check=False, **how)
    assert fine < 0.6 * coarse < 0.2 * plain.stderr()[-1]
