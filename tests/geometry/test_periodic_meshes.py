"""Meshes whose sides are joined by a shift or a rotation."""

import math

import gmsh_shapes
import pytest
from geometries import halves, order
from gmsh_shapes import SLANTED, joining, polygon
from support import assert_same

import sace

slow = pytest.mark.slow
QUARTER = polygon([(0, 0), (1, 0), (1, 1), (0, 1)]), joining((4, 1, math.pi / 2, (0, 0)))


def write(folder, shape, before, **options):
    return sace.Mesh(gmsh_shapes.write(folder / "a.msh", shape, 0.25, before, **options))


@pytest.mark.parametrize(
    ("options", "space"),
    [
        ({}, "P1"),
        pytest.param({"Binary": 1}, "P2", marks=slow),
        pytest.param({"MshFileVersion": 2.2, "Binary": 1}, "P1", marks=slow),
    ],
)
def test_the_order_in_a_slanted_cell(options, space, tmp_path):
    mesh, exact = write(tmp_path, *SLANTED, **options), "exp(-t)*sin(pi*(2*x - y) + 0.4)"
    equation = sace.Equation(f"(5*pi^2 - 1)*{exact}")

    def make(level):
        how = {"boundary": "periodic", "scheme": "midpoint", "space": space}
        return sace.Problem(mesh.refined(level), equation, **how)

    assert order(make, exact, (1, 2), steps=32) == pytest.approx(int(space[1]) + 1, abs=0.15)


@slow
def test_the_order_under_a_rotation(tmp_path):
    """The solution has the fourfold symmetry, but no mirror."""
    mesh, exact = write(tmp_path, *QUARTER), "exp(-t)*(1 + x^3*y - x*y^3)"
    boundary = {1: "periodic", 4: "periodic", "all": {"value": exact}}

    def make(level):
        return sace.Problem(
            mesh.refined(level), sace.Equation("-u"), boundary=boundary, scheme="heun"
        )

    assert order(make, exact, (1, 2)) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("assembler", ["batched", pytest.param("assembled", marks=slow)])
def test_a_periodic_mesh_equals_the_box(assembler):
    def run(domain, boundary):
        equation, noise = sace.AllenCahn(0.5, "1 + u/2"), sace.MaternNoise(0.5, 2.5, modes=5)
        terms = {
            "l2": "integral(u^2)",
            "count": "particles(u > 0.3)",
            "rim": "boundary_integral(u)",
        }
        how = {"step": 0.01, "end": 0.03, "samples": 3, "observables": terms, "error_check": False}
        problem = sace.Problem(domain, equation, noise, boundary=boundary | {"all": {"value": "x"}})
        return sace.simulate(problem, sace.Uniform(-1, 1), assembler=assembler, **how)

    on_mesh = run(halves(), {"left": "periodic", "right": "periodic"})
    assert_same(on_mesh, run(sace.Box([2, 1], [8, 4]), {"x": "periodic"}), 1e-10)


def layers(occ):
    polygon([(0, 0), (1, 0), (1, 1), (0, 1)])(occ)
    occ.extrude([(2, 1)], 0, 0, 1, [4], recombine=True)


@pytest.mark.parametrize("options", [pytest.param({}, marks=slow), {"RecombineAll": 1}])
def test_opposite_sides_of_solids_are_split_alike(options, tmp_path):
    """In prisms and in hexahedra, a wave keeps its mean and decays at the periodic rate."""
    path = gmsh_shapes.write(tmp_path / "a.msh", layers, 0.25, **options)
    with pytest.raises(sace.InputError, match="periodic=True"):
        sace.Problem(sace.Mesh(path), sace.Equation(0), boundary="periodic")
    file = tmp_path / "problem.toml"
    file.write_text(
        'domain = { mesh = "a.msh", refine = 1 }\nboundary = { all = "Periodic" }\n'
        'equation = { drift = 0 }\nscheme = { method = "midpoint" }\n'
        'initial = { a = "1 + sin(2*pi*x + 1)" }\ntime = { step = 0.001, end = 0.01 }\n'
        'observables = { mass = "integral(u)", wave = "integral(u*sin(2*pi*x + 1))" }\n'
    )
    result = sace.load_problem(file).simulate()
    mass, wave = result.mean("mass"), result.mean("wave")
    assert mass[-1] == pytest.approx(mass[0], abs=1e-10)
    rate = 4 * math.pi**2 * (1 + (2 * math.pi / 8) ** 2 / 12)  # that of P1 with h = 1/8
    assert wave[-1] / wave[0] == pytest.approx(math.exp(-0.01 * rate), rel=0.02)


def test_sides_that_do_not_match_are_refused(tmp_path):
    mesh, equation = write(tmp_path, *SLANTED), sace.Equation(0, 1)
    for boundary, key in (({2: "periodic"}, "2"), ({1: "neumann", "all": "periodic"}, "all")):
        with pytest.raises(sace.InputError, match="match none on another") as error:
            sace.Problem(mesh, equation, sace.WhiteNoise(), boundary=boundary)
        assert error.value.key == f"boundary.{key}"
    with pytest.raises(sace.InputError, match="both ends of the periodic side"):
        boundary = {1: "periodic", 4: "periodic", 2: "neumann"}
        sace.Problem(write(tmp_path, *QUARTER), sace.Equation(0), boundary=boundary)
    with pytest.raises(sace.InputError, match="Matérn noise can be periodic only"):
        problem = sace.Problem(mesh, equation, sace.MaternNoise(1, 1), boundary="periodic")
        sace.simulate(problem, 0, step=1, end=1, samples=2)


def test_an_unused_periodic_section_is_named(tmp_path):
    result = sace.simulate(
        sace.Problem(write(tmp_path, *SLANTED), sace.Equation(0)), 0, step=1, end=1
    )
    (warning,) = result.warnings
    assert "periodic section" in warning
