"""Bodies with an axial or a spherical symmetry."""

import math

import numpy as np
import pytest
from geometries import halves, last, order
from support import SIGMAS, assert_same

import sace

slow = pytest.mark.slow
BODIES = [("spherical", 1), pytest.param("axial", 1, marks=slow), ("axial", 2)]


@pytest.mark.parametrize("space", ["P1", pytest.param("P2", marks=slow)])
@pytest.mark.parametrize(("symmetry", "dim"), BODIES)
def test_the_order(symmetry, dim, space):
    """In n radial dimensions, the Laplacian of exp(−r²) is (4r² − 2n) times that."""
    n, along = (3 if symmetry == "spherical" else 2), "*cos(y)" * (dim - 1)
    exact = f"exp(-t - x^2){along}"
    equation = sace.Equation(f"({2 * n + dim - 2} - 4*x^2)*{exact} + ({exact})^3 - u^3")
    boundary = {"x_max": {"flux": f"-{exact}", "robin": 1}, "all": {"value": exact}}

    def make(level):
        box = sace.Box([1] * dim, 2 ** (level + 2), symmetry=symmetry)
        return sace.Problem(box, equation, boundary=boundary, scheme="midpoint", space=space)

    assert order(make, exact, (1, 2), steps=64) == pytest.approx(int(space[1]) + 1, abs=0.15)


@pytest.mark.parametrize(
    ("domain", "expected"),
    [
        (
            sace.Box([2], 16, symmetry="spherical"),
            np.pi * np.array([32 / 3, 16, 4 / 3, 4]) * [1, 1, 1.1**3, 1.21],
        ),
        (halves(8, symmetry="axial"), np.pi * np.array([4, 12, 1.21, 2.2])),
    ],
)
def test_integrals_are_over_the_whole_body(domain, expected):
    names = ["integral(1)", "boundary_integral(1)", "volume(u < 1.1)", "interface(u < 1.1)"]
    problem = sace.Problem(domain, sace.Equation(0), boundary="neumann")
    result = sace.simulate(problem, "x", step=1, end=1, observables={it: it for it in names})
    found = np.array([result.mean(name)[0] for name in names])
    np.testing.assert_allclose(found[[0, 1, 3]], expected[[0, 1, 3]], rtol=1e-12)
    assert found[2] == pytest.approx(expected[2], rel=0.01)
    assert domain.measure == pytest.approx(expected[0])


@pytest.mark.parametrize("space", ["P1", pytest.param("P2", marks=slow)])
def test_white_noise_is_that_of_the_ball(space):
    """The stationary E‖u‖² sums 1 / 2λ over the radial modes, whose λ is (kπ)²."""
    ball = sace.Box([1], 64, symmetry="spherical")
    problem = sace.Problem(ball, sace.Equation(0, 1), sace.WhiteNoise(), scheme="heun", space=space)
    observables = {"l2": "integral(u^2)", "centre": "u(0)"}
    samples = 2000 if space == "P1" else 100
    result = sace.simulate(
        problem, 0, step=2**-8, end=0.5, samples=samples, observables=observables
    )
    assert abs(result.mean("l2")[-1] - 1 / 12) < SIGMAS * result.stderr("l2")[-1]
    assert any("spherical symmetry too" in note for note in result.notes)
    (warning,) = result.warnings
    assert "observables.centre has no limit" in warning


@slow
@pytest.mark.parametrize("mass", ["consistent", "lumped"])
@pytest.mark.parametrize(
    "noise", [sace.WhiteNoise(lattice=True), sace.SineNoise(3, "1/k", projection="l2")]
)
def test_both_assemblers_agree(noise, mass):
    box = sace.Box([1, 2], 6, symmetry="axial")
    boundary = {"y": "periodic", "x": {"flux": "1 - u"}}
    equation = sace.Equation("u - u^3 - integral(u)", "1 + u/2")
    problem = sace.Problem(box, equation, noise, boundary=boundary, mass=mass)
    how = {"step": 0.01, "end": 0.05, "samples": 3, "observables": {"it": "integral(x*u^3)"}}
    assert_same(
        *(sace.simulate(problem, "x", assembler=it, **how) for it in ("batched", "assembled"))
    )


@slow
def test_the_barrier_of_a_spherical_nucleus():
    """A large nucleus has the classical barrier 16πσ³ / 3Δ², to second order in its width."""
    ball = sace.Box([60], 600, symmetry="spherical")
    problem = sace.Problem(ball, sace.Equation("(u + 0.04)*(1 - u^2)"), boundary="neumann")
    result = sace.saddle(problem, {"from": -1, "to": 1})
    classical = 16 * math.pi * (8 / 9) ** 1.5 / (3 * (0.16 / 3) ** 2)
    assert result.barrier == pytest.approx(classical, rel=0.005)


def test_the_axis_is_no_boundary():
    """The slowest mode of a disk decays like the square of the first zero of J0."""
    problem = sace.Problem(sace.Box([1], 64, symmetry="axial"), sace.Equation(0), scheme="heun")
    early, late = (last(problem, "1 - x^2", "u(0)", step=2**-8, end=end) for end in (1, 2))
    assert math.log(early / late) == pytest.approx(2.404826**2, rel=1e-3)


@pytest.mark.parametrize(
    ("make", "key", "words"),
    [
        (lambda: sace.Box([2], 4, [-1], symmetry="axial"), "domain.symmetry", "cannot be negative"),
        (lambda: sace.Box([1, 1], 4, symmetry="spherical"), "domain.symmetry", "in 1D"),
        (lambda: sace.Box([1], 4, symmetry="radial"), "domain.symmetry", "unknown choice"),
        (lambda: under({"x_min": "dirichlet"}), "boundary.x_min", "inside the body"),
        (lambda: under({"left": {"flux": 1}}, halves(symmetry="axial")), "boundary.left", "inside"),
        (
            lambda: under("periodic", sace.Box([1], 4, [1], symmetry="axial")),
            "boundary.all",
            "radius",
        ),
        (lambda: under(None, space="spectral"), "domain.symmetry", "spectral"),
    ],
)
def test_bad_input(make, key, words):
    with pytest.raises(sace.InputError, match=words) as error:
        make()
    assert error.value.key == key


def under(boundary, domain=None, **how):
    domain = domain or sace.Box([1], 4, symmetry="axial")
    return sace.Problem(domain, sace.Equation(0), boundary=boundary, **how)
