"""Ordinary files of every format and cell type give the domain that they describe."""

import itertools

from mpi4py import MPI

import dolfinx
import gmsh_shapes as shapes
import meshio
import netCDF4
import numpy as np
import pytest

import sace
from sace.fem.p1 import MeshSpace

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
FAN = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


def assert_fills_box(mesh, size):
    """No face is left unmatched inside, as one would be if neighbours cut it differently."""
    assert mesh.measure == pytest.approx(np.prod(size)) and not mesh.warnings
    space = MeshSpace(mesh, MPI.COMM_SELF)
    on_wall = np.isclose(space.points, 0) | np.isclose(space.points, size)
    np.testing.assert_array_equal(space.unknowns.is_fixed, on_wall.any(axis=1))


def rectangle(occ):
    occ.addRectangle(0, 0, 0, 2, 1)


def sparse_tags(model):
    tags = model.mesh.getNodes()[0]
    model.mesh.renumberNodes(tags, 10**6 - 7 * tags)


@pytest.mark.parametrize("parametric", [0, 1])
@pytest.mark.parametrize(
    ("version", "binary"), [(1, 0), (2.2, 0), (2.2, 1), (3, 0), (3, 1), (4, 0), (4.1, 0), (4.1, 1)]
)
def test_every_version_of_gmsh(tmp_path, version, binary, parametric):
    expected = sace.Mesh(shapes.write(tmp_path / "a.msh", shapes.brick, 0.45))
    options = {"MshFileVersion": version, "Binary": binary, "SaveParametric": parametric}
    options |= {"FirstNodeTag": 100, "after": sparse_tags if version > 3 else None}
    mesh = sace.Mesh(shapes.write(tmp_path / "b.msh", shapes.brick, 0.45, **options))
    (points, cells), (same_points, same_cells) = mesh.arrays(), expected.arrays()
    np.testing.assert_allclose(points[cells], same_points[same_cells], atol=1e-14)


@pytest.mark.parametrize("version", ["2.2", "4.0", "4.1"])
def test_binary_gmsh_from_meshio(tmp_path, version):
    meshio.gmsh.write(tmp_path / "a.msh", meshio.Mesh(SQUARE, {"triangle": FAN}), version)
    assert sace.Mesh(tmp_path / "a.msh").measure == 1


def test_gmsh_with_comments_and_in_partitions(tmp_path):
    path = shapes.write(tmp_path / "a.msh", rectangle, after=lambda model: model.mesh.partition(3))
    path.write_text("$Comments\nnot $Nodes\n$EndComments\n\n" + path.read_text())
    assert_fills_box(sace.Mesh(path), [2, 1])


@pytest.mark.parametrize(
    ("suffix", "order"),
    [("msh2", 1), ("msh4", 1), ("mesh", 1), *itertools.product(["vtk", "inp", "med"], [1, 2])],
)
def test_what_gmsh_exports(tmp_path, suffix, order):
    path = shapes.write(tmp_path / f"a.{suffix}", shapes.brick, 0.45, ElementOrder=order)
    assert_fills_box(mesh := sace.Mesh(path), [2, 1, 1])
    assert any("corners" in note for note in mesh.notes) == (order == 2)


@pytest.mark.parametrize("options", [{}, {"RecombineAll": 1, "ElementOrder": 2}])
@pytest.mark.parametrize("suffix", ["xdmf", "vtu", "exo"])
def test_what_meshio_converts_with_its_boundary_lines(tmp_path, suffix, options):
    source = meshio.gmsh.read(shapes.write(tmp_path / "a.msh", rectangle, **options))
    meshio.write(tmp_path / f"a.{suffix}", meshio.Mesh(source.points, source.cells))
    assert_fills_box(sace.Mesh(tmp_path / f"a.{suffix}"), [2, 1])


def test_exodus_with_cells_called_tet(tmp_path):
    points, cells = sace.Mesh(shapes.write(tmp_path / "a.msh", shapes.brick, 0.45)).arrays()
    meshio.write(tmp_path / "a.exo", meshio.Mesh(points, {"tetra": cells}))
    with netCDF4.Dataset(tmp_path / "a.exo", "a") as file:
        file["connect1"].elem_type = "TET"
    assert_fills_box(sace.Mesh(tmp_path / "a.exo"), [2, 1, 1])


def test_xdmf_with_references_and_raw_data(tmp_path):
    (FAN + 1).astype(">i4").tofile(tmp_path / "cells.bin")
    axes = (" ".join(map(str, axis)) for axis in SQUARE.T)
    (tmp_path / "a.xdmf").write_text(
        """<Xdmf><Domain>
        <DataItem Name="fan" Format="Binary" NumberType="Int" Endian="Big" Dimensions="12">
          cells.bin</DataItem>
        <Geometry GeometryType="X_Y">
          <DataItem Dimensions="5">{}</DataItem><DataItem Dimensions="5">{}</DataItem></Geometry>
        <Grid><Geometry Reference="/Xdmf/Domain/Geometry[1]"/>
          <Topology TopologyType="Triangle" BaseOffset="1">
          <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="fan"]</DataItem></Topology>
        </Grid></Domain></Xdmf>""".format(*axes)
    )
    assert_fills_box(sace.Mesh(tmp_path / "a.xdmf"), [1, 1])


def test_abaqus_with_parts_and_includes(tmp_path):
    (tmp_path / "centre.inp").write_text("*Node, nset=centre\n50, .5, .5\n")
    text = (
        "*Part, name=A\n*Node\n1, 0., 0.\n2, 1., 0.\n** 25 °C\n3, 1., 1.\n4, 0., 1.\n"
        "*Include, input=centre.inp\n*Element, type=DC2D3\n1, 1, 2, 50\n2, 2, 3,\n50\n"
        "*Element, type=CPE4R\n3, 3, 4, 1, 50\n*End Part\n*Assembly\n*Instance, part=A\n{}"
        "*End Instance\n*Node\n1, 9., 9., 0.\n*End Assembly\n"
    )
    (tmp_path / "a.inp").write_text(text.format(""), "cp1252")
    assert_fills_box(sace.Mesh(tmp_path / "a.inp"), [1, 1])
    (tmp_path / "a.inp").write_text(text.format("3., 0., 0.\n"))
    with pytest.raises(sace.InputError, match="moves its part"):
        sace.Mesh(tmp_path / "a.inp")


def extruded(occ):
    occ.extrude([(2, occ.addRectangle(0, 0, 0, 2, 1))], 0, 0, 1, [3], recombine=True)


def quadrilateral_faces(model):
    for _, face in model.getEntities(2):
        model.mesh.setRecombine(2, face)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("shape", "options", "name"),
    [
        (rectangle, {"RecombineAll": 1, "RecombinationAlgorithm": 0}, "quadrilaterals"),
        (extruded, {}, "prisms"),
        (extruded, {"RecombineAll": 1}, "hexahedra"),
        (shapes.brick, {"SubdivisionAlgorithm": 2}, "hexahedra"),
        (shapes.brick, {"before": quadrilateral_faces}, "pyramids"),
    ],
)
def test_other_cells_are_split_conformingly(tmp_path, shape, options, name, order):
    path = shapes.write(tmp_path / "a.msh", shape, 0.4, ElementOrder=order, **options)
    assert_fills_box(mesh := sace.Mesh(path), [2, 1, 1][: mesh.dim])
    assert name in mesh.notes[0] and len(mesh.notes) == order


@pytest.mark.parametrize("seed", range(4))
def test_hexahedra_in_any_numbering_even_with_dents(tmp_path, seed):
    points = np.indices((4, 4, 4)).reshape(3, -1).T.astype(float)
    points[(points[:, 0] == 1) & (points[:, 1] == 1), :2] = 0.4
    lowest = np.flatnonzero((np.indices((4, 4, 4)) < 3).all(axis=0))
    cells = lowest[:, None] + [0, 16, 20, 4, 1, 17, 21, 5]
    shuffled = np.random.default_rng(seed).permutation(64)
    mesh = meshio.Mesh(points[np.argsort(shuffled)], {"hexahedron": shuffled[cells]})
    meshio.write(tmp_path / "a.vtu", mesh)
    assert_fills_box(sace.Mesh(tmp_path / "a.vtu"), [3, 3, 3])


@pytest.mark.parametrize("cell", ["quadrilateral", "hexahedron"])
def test_dolfinx_meshes_of_other_cells(cell):
    kind = getattr(dolfinx.mesh.CellType, cell)
    if cell == "quadrilateral":
        mesh = sace.Mesh(dolfinx.mesh.create_unit_square(MPI.COMM_SELF, 3, 2, kind))
    else:
        mesh = sace.Mesh(dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 3, 2, 2, kind))
    assert_fills_box(mesh, [1] * mesh.dim)


@pytest.mark.parametrize("normal", [0, 1, 2])
def test_output_lies_where_the_mesh_lay(tmp_path, normal):
    noise = 1e-9 * np.random.default_rng(0).normal(size=5)
    points = np.insert(SQUARE, normal, 3.7 + noise, axis=1)
    mesh = sace.Mesh((points, FAN))
    assert bool(mesh.notes) == (normal < 2)
    problem = sace.Problem(mesh, sace.Equation(1, 0), sace.SineNoise(1, 0))
    result = sace.simulate(problem, 0, step=1, end=1, samples=1, paths=1, output=tmp_path)
    np.testing.assert_array_equal(result.path(0).points, SQUARE)
    written = meshio.read(tmp_path / "paraview/sample_0/000001.vtu")
    np.testing.assert_allclose(
        written.points, points[written.point_data["sace node id"].ravel()], atol=1e-8
    )


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.msh", "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n", "generate the mesh"),
        ("a.msh", "$MeshFormat\n5 0 8\n$EndMeshFormat\n", "too new"),
        ("a.msh", "Rectangle(1) = {0, 0, 0, 1, 1};", "not a Gmsh mesh"),
        ("a.geo", "Rectangle(1) = {0, 0, 0, 1, 1};", "mesh it first"),
        ("a.docx", "words", "suffix"),
        ("a.vtu", "", "is empty"),
        ("a.vtu", "<VTKFile type='ImageData' version='1.0'/>", "meshio cannot read"),
        ("a.inp", "*NODE\n1, 0, 0\n*ELEMENT, TYPE=GK2D2\n1, 1, 1\n", "GK2D2"),
    ],
)
def test_only_a_damaged_file_is_called_damaged(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(sace.InputError, match=cause) as caught:
        sace.Mesh(tmp_path / name)
    assert "truncated" not in (reason := str(caught.value).replace(str(tmp_path), ""))
    assert "damaged" not in reason
