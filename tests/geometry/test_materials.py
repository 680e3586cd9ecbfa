"""Coefficients by group of cells, as arrays and Functions, and tensors."""

from mpi4py import MPI

import dolfinx
import gmsh_shapes
import meshio
import numpy as np
import pytest
import ufl
from geometries import halves, last, order
from support import assert_same

import sace

slow = pytest.mark.slow
IN_SERIES = """\
[parameters]
kappa = { steel = 1, 8 = "3*better" }
better = 1
steel = { STEEL = 1, all = 0 }
[domain]
mesh = "halves.msh"
[boundary]
left = { value = 1 }
right = "dirichlet"
all = "neumann"
[equation]
drift = 0
diffusivity = "kappa"
[initial]
cold = "steel"
[time]
step = 10
end = 200
[observables]
joint = "u(1, 0.3)"
heat = "boundary_integral(-kappa*ux, right)"
in_steel = "integral(steel*u)"
square = "integral(steel*u^2)"
"""


def in_series(folder, overrides=None, **options):
    gmsh_shapes.write(
        folder / "halves.msh", gmsh_shapes.two_halves, 0.3, gmsh_shapes.name_halves, **options
    )
    (folder / "p.toml").write_text(IN_SERIES)
    return sace.load_problem(folder / "p.toml", overrides)


@pytest.mark.parametrize(
    ("overrides", "options"),
    [
        ({}, {}),
        pytest.param({"domain.refine": 1}, {"RecombineAll": 1}, marks=slow),
        pytest.param({"scheme.space": "P2"}, {"MshFileVersion": 2.2}, marks=slow),
    ],
)
def test_two_materials_in_series_are_exact(overrides, options, tmp_path):
    result = in_series(tmp_path, overrides, **options).simulate()
    found = [result.mean(name)[-1] for name in ("joint", "heat", "in_steel", "square")]
    np.testing.assert_allclose(found, [1 / 4, 3 / 4, 5 / 8, 7 / 16], rtol=1e-9)
    assert not result.warnings


@slow
def test_one_group_can_be_swept(tmp_path):
    swept = in_series(tmp_path).sweep({"parameters.kappa.steel": [1, 3]})
    np.testing.assert_allclose(swept.mean("joint", "cold", "final"), [1 / 4, 1 / 2], rtol=1e-9)


@pytest.mark.parametrize(
    ("value", "key", "words"),
    [
        ({"stel": 1, "all": 2}, "kappa.stel", r"groups are: all, 'steel' \(7\), 'copper' \(8\)"),
        ({"left": 1, "all": 2}, "kappa.left", "no such group of cells"),
        ({"steel": 1}, "kappa", "cells have no value.*'copper'"),
        ({"steel": 1, "7": 2, "all": 1}, "kappa.7", "another value"),
        ({"steel": "u", "all": 1}, "kappa.steel", "cannot depend on u"),
        ([1, 2], "kappa", "not a list"),
    ],
)
def test_bad_groups_are_refused(value, key, words, tmp_path):
    with pytest.raises(sace.InputError, match=words) as error:
        in_series(tmp_path, {"parameters.kappa": value})
    assert error.value.key == f"parameters.{key}"


def manufactured(level, space="P1", mass="consistent", is_system=False):
    """The slope of u jumps by a factor of 4 at x = 1, and the reaction and the source jump too."""
    mesh = halves(2).refined(level)
    p = sace.Parameters(
        {
            "kappa": {1: 1, 2: 4},
            "rate": {1: -3, "all": 2},
            "k": {1: 2, 2: 0.5},
            "exact": "exp(-t)*sin(k*(x - 1))*(2 + cos(y))",
            "source": "(kappa*k^2 - 1 - rate)*exact + kappa*exp(-t)*sin(k*(x - 1))*cos(y)",
        },
        mesh,
    )
    equation = sace.Equation(p("rate*u + source"), diffusivity=p("kappa"))
    if is_system:
        equation = sace.System({"u": p("div(kappa*grad(u)) + rate*u + source")})
    how = {"scheme": "midpoint", "space": space, "mass": mass}
    return sace.Problem(mesh, equation, boundary={"value": p("exact")}, **how), p


@pytest.mark.parametrize(
    ("how", "expected"),
    [
        ({}, 2),
        pytest.param({"mass": "lumped"}, 2, marks=slow),
        pytest.param({"is_system": True}, 2, marks=slow),
        pytest.param({"space": "P2"}, 3, marks=slow),
    ],
)
def test_the_order_with_jumps(how, expected):
    read = manufactured(0)[1]
    found = order(lambda n: manufactured(n, **how)[0], "exact", (1, 2), read=read, steps=32)
    assert found == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize("scheme", ["tamed", pytest.param("splitting", marks=slow)])
@pytest.mark.parametrize("mass", ["consistent", pytest.param("lumped", marks=slow)])
def test_both_assemblers_agree(scheme, mass):
    mesh = halves(3)
    p = sace.Parameters({"a": {1: 3, 2: "1 + y*t"}, "k": {1: 1, 2: 0.1}}, mesh)
    tensor = p([["k", "0.2*k*y"], ["0.2*k*y", 1]])
    equation = sace.Equation(p("a*u - u^3"), p("k + u/a"), diffusivity=tensor)
    boundary = {"low": {"flux": p("a - k*u")}, "high": {"flux": 0, "robin": p("k")}}
    noise = sace.MaternNoise(0.5, 2.5, modes=6)
    problem = sace.Problem(mesh, equation, noise, boundary=boundary, scheme=scheme, mass=mass)
    how = {"step": 0.01, "end": 0.05, "samples": 3, "observables": {"a": p("integral(a*u^3)")}}
    runs = [sace.simulate(problem, p("k"), assembler=it, **how) for it in ("batched", "assembled")]
    assert_same(*runs, 1e-7)


def test_a_jump_of_a_formula_along_edges_is_exact_beside_materials():
    """Triangles of one material share their quadrature points, but not across this jump."""
    mesh = halves(4)
    source = sace.Parameters({"a": {1: 3, 2: 1}}, mesh)("a*where(y < 0.25, 8, 0)")
    problem = sace.Problem(mesh, sace.Equation(source), boundary="neumann", scheme="euler")
    assert last(problem, 0, "integral(u)", step=1, end=1) == pytest.approx(8, rel=1e-12)


def on_a_square(diffusivity, drift="1", cells=4, **how):
    problem = sace.Problem(sace.UnitSquare(cells), sace.Equation(drift, diffusivity=diffusivity))
    return last(problem, 0, "integral(x*u^2)", step=0.05, end=0.1, **how)


def test_arrays_and_functions_equal_their_formulas():
    mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    curved, jumping = (
        dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, it)) for it in (("P", 2), ("DG", 0))
    )
    curved.interpolate(lambda x: 1 + x[0] * x[1])
    jumping.interpolate(lambda x: 1 + 2 * (x[0] > 0.5))
    by_brick = np.outer([1, 1, 3, 3], np.ones(4))
    at_nodes = np.add.outer(np.linspace(1, 2, 5), np.linspace(0, 3, 5))
    assert on_a_square(curved) == pytest.approx(on_a_square("1 + x*y"), rel=1e-9)
    assert on_a_square(at_nodes) == pytest.approx(on_a_square("1 + x + 3*y"), rel=1e-9)
    for given in (jumping, by_brick):
        assert on_a_square(given) == pytest.approx(on_a_square("where(x < 0.5, 1, 3)"), rel=1e-9)
    in_a_callable = on_a_square(1, lambda u: curved * (1 - u))
    assert in_a_callable == pytest.approx(on_a_square(1, "(1 + x*y)*(1 - u)"), rel=1e-7)
    with pytest.raises(sace.InputError, match="gradient"):
        sace.Equation(lambda u: ufl.grad(curved)[0] * u)
    with pytest.raises(sace.InputError, match=r"shape \(3, 4\).*\(25,\) or \(5, 5\)"):
        on_a_square(np.ones((3, 4)))


@slow
@pytest.mark.parametrize("how", [{"assembler": "grid"}, {"space": "spectral"}])
def test_an_array_weighs_an_observable_on_any_back_end(how):
    box = sace.UnitInterval(64)
    p = sace.Parameters({"w": np.linspace(0, 1, 65)}, box)
    space = {"space": how.pop("space")} if "space" in how else {}
    problem = sace.Problem(box, sace.Equation(0), **space)
    found, expected = (
        last(problem, p(f"{w}*sin(pi*x)"), p(f"integral({w}*u^2)"), step=0.1, end=0.1, **how)
        for w in "wx"
    )
    assert found == pytest.approx(expected, rel=1e-7)


def test_cell_tags_of_dolfinx_and_of_files(tmp_path):
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 4, 4, dolfinx.mesh.CellType.quadrilateral
    )
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < 0.3)
    tags = dolfinx.mesh.meshtags(mesh, 2, left, 5)
    with dolfinx.io.XDMFFile(mesh.comm, tmp_path / "tags.xdmf", "w") as file:
        file.write_mesh(mesh)
        file.write_meshtags(tags, mesh.geometry)
    points, cells = sace.UnitSquare(4).arrays()
    labels = {"material": [np.where(points[cells, 0].max(axis=1) < 0.3, 5, 6)]}
    labels["quality"] = [np.linspace(0, 1, len(cells))]
    names = ("data.xdmf", "data.vtu", "data.vtk")
    for name in names:
        meshio.Mesh(points, {"triangle": cells}, cell_data=labels).write(tmp_path / name)
    files = (sace.Mesh(tmp_path / name) for name in ("tags.xdmf", *names))
    for domain in (sace.Mesh(mesh, cell_tags=tags), *files):
        inside = sace.coefficient({5: 1, "all": 0}, domain)
        np.testing.assert_array_equal(inside(x=np.array([0.249, 0.251]), y=0.4), [1, 0])


def test_a_job_does_not_resume_with_other_data(tmp_path):
    on_a_square(np.ones((4, 4)), output=tmp_path)
    with pytest.raises(sace.InputError, match="diffusivity"):
        on_a_square(np.eye(4) + 1, output=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("dim", "space"),
    [(2, "P1"), pytest.param(3, "P1", marks=slow), pytest.param(2, "P2", marks=slow)],
)
def test_the_order_with_a_tensor(dim, space):
    """The wave vector k = (1, 2, 0) has K k = (3 + x, 2.5, …), and so k·K k = 8 + x."""
    tensor = [row[:dim] for row in [["2 + x", 0.5, 0], [0.5, 1, 0.2], [0, 0.2, 1]][:dim]]
    exact, slope = "exp(-t)*sin(x + 2*y)", "exp(-t)*cos(x + 2*y)"
    equation = sace.Equation(f"(7 + x)*{exact} - {slope}", diffusivity=tensor)
    boundary = {"x_max": {"flux": f"(3 + x)*{slope}"}, "all": {"value": exact}}

    def make(level):
        box = sace.Box([1] * dim, 2 ** (level + 1))
        return sace.Problem(box, equation, boundary=boundary, scheme="midpoint", space=space)

    assert order(make, exact, (1, 2), steps=32) == pytest.approx(int(space[1]) + 1, abs=0.15)


@pytest.mark.parametrize(
    ("tensor", "words"),
    [
        ([[1, 2], [2, 1]], "positive definite, but has the eigenvalue -1"),
        ([[1, "x"], ["x", 0.5]], "positive definite"),
        ([[1, 0.1], [0.2, 1]], "symmetric"),
        (np.eye(3) + 1, "2 rows of 2 entries"),
        ([[1, 0], [0]], "rows of"),
    ],
)
def test_bad_tensors_are_refused(tensor, words):
    with pytest.raises(sace.InputError, match=words) as error:
        on_a_square(tensor)
    assert error.value.key == "equation.diffusivity"
