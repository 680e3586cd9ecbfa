"""Curved surfaces: the sphere, and meshes of triangles in 3D."""

import math

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from geometries import folded, halves, last, order
from gmsh_shapes import write
from support import SIGMAS, assert_same

import sace
from sace.fem.eigen import eigenpairs
from sace.kernels.native import lane_array

slow = pytest.mark.slow


def test_the_eigenvalues_of_the_sphere():
    degrees = np.repeat(np.arange(4), 2 * np.arange(4) + 1)
    errors = []
    for refine in (2, 3):
        problem = sace.Problem(sace.Sphere(2, refine), sace.Equation(0))
        values, _ = eigenpairs(problem.mesh_space(MPI.COMM_SELF, False), 16)
        errors.append(abs(values - degrees * (degrees + 1) / 4).max())
    assert errors[0] / errors[1] == pytest.approx(4, abs=0.1)
    np.testing.assert_allclose(np.linalg.norm(problem.domain.nodes(), axis=1), 2)


@pytest.mark.parametrize("is_system", [False, pytest.param(True, marks=slow)])
def test_the_order_on_the_sphere(is_system):
    exact = "exp(-t)*(x*y + z)"  # of the degrees 2 and 1
    drift = f"exp(-t)*(5*x*y + z) + ({exact})^3 - u^3"
    equation = sace.System({"u": f"laplace(u) + {drift}"}) if is_system else sace.Equation(drift)

    def make(level):
        return sace.Problem(sace.Sphere(1, level), equation, scheme="midpoint")

    assert order(make, exact, (2, 3)) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("assembler", ["batched", pytest.param("assembled", marks=slow)])
def test_a_folded_sheet_equals_the_flat_one(assembler):
    def run(domain, along, point):
        p = sace.Parameters({"s": along, "k": {1: 1, 2: 0.3}}, domain)
        equation = sace.Equation(p("u - u^3 - k*grad(u)^2"), p("s"), diffusivity=p("k"))
        boundary = {"left": {"value": "y"}, "right": {"flux": "-u^3"}, "all": "periodic"}
        noise = sace.WhiteNoise(lattice=True)
        terms = ["integral(s*grad(u)^2)", "volume(u > 0.4)", "interface(u > 0.4)"]
        terms += ["particles(u > 0.4)", "boundary_integral(u^2)", point]
        observables = {str(i): p(term) for i, term in enumerate(terms)}
        how = {"step": 0.001, "end": 0.005, "samples": 3, "observables": observables}
        problem = sace.Problem(domain, equation, noise, boundary=boundary)
        return sace.simulate(problem, p("s/2"), assembler=assembler, **how)

    assert_same(run(folded(), "x + z", "u(1, 0.3, 0.6)"), run(halves(), "x", "u(1.6, 0.3)"), 1e-7)


@pytest.mark.parametrize(
    ("noise", "spectrum"),
    [
        (sace.WhiteNoise(), [1, 1, 1]),
        pytest.param(sace.EigenNoise(16, "1/(1 + lambda)"), [1, 1 / 3, 1 / 7], marks=slow),
        pytest.param(sace.MaternNoise(1, 2.5), None, marks=slow),
    ],
)
def test_the_spectrum_of_the_noise(noise, spectrum):
    """A harmonic of degree l is an Ornstein–Uhlenbeck process with the rate 1 + l (l + 1)."""
    harmonics = ["1", "sqrt(3)*x", "sqrt(15)*y*z"]
    if spectrum is None:  # by the Funk–Hecke formula, from the covariance at the chord's length
        cosines, weights = np.polynomial.legendre.leggauss(40)
        r = np.sqrt(5 * (2 - 2 * cosines))
        covariance = (1 + r + r**2 / 3) * np.exp(-r)
        spectrum = 2 * np.pi * (weights * covariance) @ np.polynomial.legendre.legvander(cosines, 2)
    observables = {it: f"integral({it}*u)^2/(4*pi)" for it in harmonics}
    problem = sace.Problem(sace.Sphere(1, 3), sace.Equation("-u", 1), noise, scheme="heun")
    how = {"step": 2**-5, "end": 1, "samples": 800, "error_check": False}
    result = sace.simulate(problem, 0, observables=observables, **how)
    for name, q, rate in zip(harmonics, spectrum, (1, 3, 7), strict=True):
        expected = q * (1 - math.exp(-2 * rate)) / (2 * rate)
        assert abs(result.mean(name)[-1] - expected) < SIGMAS * result.stderr(name)[-1]
    assert not result.warnings


@pytest.mark.parametrize("domain", [sace.Sphere(1, 1), sace.Box([1, 1], 3, symmetry="axial")])
@pytest.mark.parametrize("space", ["P1", "P2"])
def test_coarse_white_noise_has_its_own_law(domain, space):
    if space == "P2" and domain.is_surface:
        domain = halves(2)
    problems = (
        sace.Problem(it, sace.Equation(0), space=space) for it in (domain, domain.refined(2))
    )
    spaces = [problem.mesh_space(MPI.COMM_SELF, False) for problem in problems]
    increment = sace.WhiteNoise().fields(spaces)[0]
    normals, root = (lane_array(rows, 32) for rows in (increment.rows, spaces[0].size))
    actions, covariance = increment.bind(normals, root), 0
    for first in range(0, increment.rows, 32):
        normals[:] = np.eye(increment.rows, 32, -first)
        for action in actions:
            action()
        covariance += root @ root.T
    np.testing.assert_allclose(covariance, spaces[0].mass.toarray(), atol=1e-13)


def test_mass_is_conserved_on_a_surface():
    equation = sace.CahnHilliard(0.2, temperature=0.01, mobility="1 + z/2")
    problem = sace.Problem(sace.Sphere(1, 2), equation, sace.WhiteNoise(lattice=True))
    observables = {"mass": "integral(c)", "square": "integral(c^2)"}
    how = {"step": 0.002, "end": 0.04, "samples": 2, "observables": observables}
    result = sace.simulate(problem, {"c": "0.2 + x*y"}, **how)
    np.testing.assert_allclose(result.final("mass"), result.mean("mass")[0], rtol=1e-12)
    assert np.ptp(result.final("square")) > 1e-3


@slow
def test_phases_and_error_bars_on_the_sphere():
    """The set z² > 1/4 is two caps. Since z² − 1/3 decays at the rate 6, it shrinks to z² > s²."""
    s = math.sqrt(1 / 3 + (0.25 - 1 / 3) * math.exp(6 * 0.1))
    expected = {
        "volume(u > 0.25)": 4 * math.pi * (1 - s),
        "interface(u > 0.25)": 4 * math.pi * math.sqrt(1 - s**2),
        "u(0, 0.6, 0.8)": 1 / 3 + (0.64 - 1 / 3) * math.exp(-0.6),
        "particles(u > 0.25)": 2,
    }
    problem = sace.Problem(sace.Sphere(1, 4), sace.Equation(0), scheme="heun")
    how = {"observables": {it: it for it in expected}, "error_check": True}
    result = sace.simulate(problem, "z^2", step=0.005, end=0.1, **how)
    for name, value in expected.items():
        assert abs(result.mean(name)[-1] - value) <= sum(result.error_bars(name).values()) < 0.2
    with pytest.raises(sace.InputError, match="outside the domain"):
        last(problem, 0, "u(0, 0, 0.9)", step=1, end=1)


@slow
def test_a_surface_from_a_file_is_drawn_and_read_back(tmp_path, renderer):
    points, cells = sace.Sphere(1, 2).arrays()
    meshio.Mesh(points * [2, 1, 1], {"triangle": cells}).write(tmp_path / "egg.stl")
    problem = sace.Problem(sace.Mesh(tmp_path / "egg.stl"), sace.AllenCahn(0.5))
    how = {"samples": 1, "paths": 1, "output": tmp_path / "a"}
    first = sace.simulate(problem, sace.Seeds(2, 0.8), step=0.01, end=0.02, **how)
    first.draw_paths()
    assert list((tmp_path / "a" / "pictures").glob("*.png"))
    assert any("surface in 3D" in note for note in first.notes)
    finer = sace.Problem(problem.domain.refined(), problem.equation)
    second = sace.simulate(finer, first.path(), step=0.01, end=0.01)
    assert second.mean()[0] == pytest.approx(first.mean()[-1])


def saddle_on_a_sphere(folder, force="0.1", **terms):
    equation = sace.Equation(f"(u + {force})*(1 - u^2)", "sqrt(0.2)", **terms)
    noise = sace.WhiteNoise(lattice=True)
    problem = sace.Problem(sace.Sphere(4, 3), equation, noise, mass="lumped")
    result = sace.saddle(problem, {"from": -1, "to": 1}, output=folder)
    return result, result.state().values(-1)


def test_a_nucleus_slides_over_the_whole_sphere(tmp_path):
    """The rate is Langer's, here from the cotangent formula and dense eigenvalues."""
    result, u = saddle_on_a_sphere(tmp_path)
    points, cells = sace.Sphere(4, 3).arrays()
    stiffness, mass = np.zeros((len(u), len(u))), np.zeros(len(u))
    for cell in cells:
        sides = np.roll(points[cell], 1, axis=0) - np.roll(points[cell], 2, axis=0)
        area = np.linalg.norm(np.cross(sides[0], sides[1])) / 2
        stiffness[np.ix_(cell, cell)] += sides @ sides.T / (4 * area)
        mass[cell] += area / 3
    well, top = (
        np.linalg.eigvalsh(stiffness / np.sqrt(np.outer(mass, mass)) + np.diag(curvature))
        for curvature in (np.full(len(u), 1.8), 3 * u**2 + 0.2 * u - 1)
    )
    orbit = 4 * math.pi * 4**2 * (u @ stiffness @ u) / 2
    ratio = np.log(well).sum() - np.log(abs(np.delete(top, [1, 2]))).sum()
    prefactor = -top[0] / (2 * math.pi) * orbit / (2 * math.pi * 0.1) * math.exp(ratio / 2)
    # The two sizes of the orbit differ by O(h²), and here h is 0.4 of the interface's width.
    assert result.rate == pytest.approx(prefactor * math.exp(-result.barrier / 0.1), rel=0.1, abs=0)
    assert result.run["summary"]["zero_modes"] == ["φ", "θ"]


@slow
@pytest.mark.parametrize(
    ("terms", "modes"),
    [
        ({"force": "0.1 + z/100"}, []),
        ({"force": "0.15 - z^2/200"}, ["φ"]),
        ({"diffusivity": [[1, 0, 0], [0, 1.5, 0], [0, 0, 2]]}, []),
    ],
)
def test_a_nucleus_slides_only_as_the_problem_allows(terms, modes, tmp_path):
    result, _ = saddle_on_a_sphere(tmp_path, **terms)
    assert result.run["summary"]["zero_modes"] == modes


@slow
def test_a_nucleus_finds_its_place_where_only_the_mesh_breaks_the_symmetry(tmp_path):
    def search(mesh):
        problem = sace.Problem(mesh, sace.Equation("(u + 0.1)*(1 - u^2)"), boundary="neumann")
        return sace.saddle(problem, {"from": -1, "to": 1})

    sphere = sace.Sphere(4, 3)
    assert search(sace.Mesh(sphere.arrays())).barrier == pytest.approx(search(sphere).barrier, 1e-3)
    coarse, fine = (
        search(sace.Mesh(write(tmp_path / "a.msh", lambda it: it.addDisk(0, 0, 0, 8, 8), h)))
        for h in (0.55, 0.4)
    )
    assert 0 < coarse.barrier - fine.barrier < coarse.error_bar() < 0.02 * fine.barrier


PYRAMID = [
    [0, 0, 0],
    [1, 0, 0],
    [0, 1, 0],
    [0, 0, 1],
    [0, -1, 1],
    [-1, 0, 1],
    [1, 0, 0],
    [0.5, 0, 0],
]


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([[0, 1, 2], [0, 1, 3], [0, 1, 4]], "no manifold: more than two cells"),
        ([[0, 1, 2], [0, 4, 5]], r"no manifold: two sheets touch at the node \(0, 0, 0\)"),
        ([[0, 1, 2], [0, 2, 3], [0, 3, 6]], "seam"),
        ([[0, 1, 2], [0, 2, 3], [0, 3, 7]], "seam"),
    ],
)
def test_bad_surfaces_are_refused(cells, words):
    with pytest.raises(sace.InputError, match=words) as error:
        sace.Mesh((PYRAMID, cells))
    assert error.value.key == "domain.mesh"


@pytest.mark.parametrize(
    ("radius", "how", "key"),
    [
        (-1, {}, "domain.radius"),
        (1, {"boundary": "dirichlet"}, "boundary.all"),
        (1, {"space": "P2"}, "scheme.space"),
    ],
)
def test_bad_input(radius, how, key):
    with pytest.raises(sace.InputError) as error:
        sace.Problem(sace.Sphere(radius), sace.Equation(0), **how)
    assert error.value.key == key
