"""A mesh's parts are the pieces of its boundary that its file puts in groups."""

import gmsh_shapes as shapes
import meshio
import pytest
from gmsh_shapes import (
    INLET,
    apart,
    assert_covers,
    assert_ends,
    at,
    ends,
    extruded,
    measure,
    rectangle,
    shown,
    write_box,
)

import sace
from sace.model.meshes.parts import Part

VERSIONS = [(1, 0), (2.2, 0), (2.2, 1), (3, 0), (3, 1), (4, 0), (4.1, 0), (4.1, 1)]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("version", "binary"), VERSIONS)
def test_gmsh_groups_even_reversed_and_overlapping(tmp_path, version, binary, dim):
    options = {"MshFileVersion": version, "Binary": binary}
    mesh = sace.Mesh(write_box(tmp_path / "a.msh", dim, lambda model: ends(model, -1), **options))
    assert shown(mesh) == ([f"'{INLET}' (1)", "7", "'ends' (8)"] if version > 1 else list("178"))
    assert mesh.cell_groups == (("body", "1") if version > 1 else ("1",))
    assert_ends(mesh)


@pytest.mark.parametrize(("version", "binary"), [(2.2, 0), (2.2, 1), (4, 0), (4.1, 0), (4.1, 1)])
def test_gmsh_partitions(tmp_path, version, binary):
    options = {"MshFileVersion": version, "Binary": binary, "PartitionCreateGhostCells": 1}
    path = write_box(tmp_path / "a.msh", 3, after=lambda model: model.mesh.partition(3), **options)
    mesh = sace.Mesh(path)
    assert len(mesh.parts) == 3
    assert_ends(mesh)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("cells", ["quadrilaterals", "prisms", "hexahedra", "pyramids"])
def test_faces_are_cut_as_their_cells_are(tmp_path, cells, order):
    def before(model):
        ends(model)
        if cells == "pyramids":
            for _, face in model.getEntities(2):
                model.mesh.setRecombine(2, face)

    shape = {"quadrilaterals": rectangle, "pyramids": shapes.brick}.get(cells, extruded)
    options = {"ElementOrder": order, "RecombineAll": cells in ("quadrilaterals", "hexahedra")}
    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", shape, 0.7, before, **options))
    assert cells in mesh.notes[0] and len(mesh.parts) == 3
    assert_ends(mesh)


def test_facets_inside_or_off_the_mesh_are_counted(tmp_path):
    def squares(occ):
        occ.fragment(*([(2, occ.addRectangle(x, 0, 0, 1, 1))] for x in (0, 1)))
        occ.addLine(occ.addPoint(3, 0, 0), occ.addPoint(3, 1, 0))

    def groups(model):
        model.addPhysicalGroup(2, [1, 2], 1)
        model.addPhysicalGroup(1, at(model, 0) + at(model, 1), 2)
        model.addPhysicalGroup(1, at(model, 3), 3)
        model.addPhysicalGroup(0, [1], 4, "corner")

    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", squares, 0.25, groups))
    assert mesh.parts == (Part(None, 2, 4), Part(None, 3, 4))
    assert set(mesh.cell_groups) == {"1", "corner", "4"}
    assert_covers(mesh, mesh.parts[0], 0)
    assert mesh.refined(1).facets(mesh.parts[1]).shape == (0, 2)


def test_inner_quadrilaterals_count_as_their_triangles(tmp_path):
    def bricks(occ):
        for z in (0, 1):
            occ.extrude([(2, occ.addRectangle(0, 0, z, 2, 1))], 0, 0, 1, [1], recombine=True)
        occ.removeAllDuplicates()

    def groups(model):
        model.addPhysicalGroup(3, [tag for _, tag in model.getEntities(3)])
        for z in (0, 1):
            ((_, face),) = model.getEntitiesInBoundingBox(-1, -1, z - 0.1, 3, 2, z + 0.1, 2)
            model.addPhysicalGroup(2, [face])

    mesh = sace.Mesh(shapes.write(tmp_path / "a.msh", bricks, 0.7, groups, RecombineAll=1))
    bottom, middle = mesh.parts
    assert middle.inner == len(mesh.facets(bottom)) and not len(mesh.facets(middle))


def test_damaged_groups_leave_the_mesh(tmp_path):
    whole = sace.Mesh(path := write_box(tmp_path / "a.msh", 2))
    path.write_bytes(path.read_bytes().replace(b"$Entities\n4 4 1", b"$Entities\n4 40 1"))
    assert not sace.Mesh(path).parts and sace.Mesh(path).describe() == whole.describe()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("a.vtk", {}, ["1", "7"]),
        ("a.vtk", {"SaveAll": 1}, ["1", "7"]),
        ("a.mesh", {"SaveElementTagType": 2}, ["1", "7"]),
        ("a.med", {}, ["7", f"'{INLET}'"]),
    ],
)
def test_what_gmsh_exports(tmp_path, name, options, expected, dim):
    mesh = sace.Mesh(write_box(tmp_path / name, dim, apart, **options))
    assert shown(mesh) == expected
    for part in mesh.parts:
        assert_covers(mesh, part, 2 if part.number == 7 else 0)


@pytest.mark.parametrize("suffix", ["vtk", "med"])
def test_a_group_that_gmsh_exports_ambiguously_is_left_out(tmp_path, suffix):
    def groups(model):
        model.addPhysicalGroup(2, [1])
        model.addPhysicalGroup(1, [1, -2], 1, "corner")

    assert not sace.Mesh(write_box(tmp_path / f"a.{suffix}", 2, groups)).parts


@pytest.mark.parametrize("dim", [2, 3])
def test_abaqus_from_gmsh(tmp_path, dim):
    mesh = sace.Mesh(write_box(tmp_path / "a.inp", dim))
    parts = {part.name: part for part in mesh.parts}
    assert_covers(mesh, parts["Einlaß_links"], 0)
    assert_covers(mesh, parts["ends"], 0, 2)
    assert "body" in mesh.cell_groups


def test_abaqus_sets_in_ranges_and_of_sets(tmp_path):
    (tmp_path / "a.inp").write_text(
        "*Node\n10, 0, 0\n20, 1, 0\n30, 1, 1\n40, 0, 1\n*Element, type=CPS4\n1, 10, 20, 30, 40\n"
        "*Element, type=T2D2\n2, 10, 20\n3, 20, 30\n4, 30, 40\n5, 40, 10\n"
        '*Elset, elset="Two sides", generate\n3, 5, 2\n*Elset, elset=More\n"TWO SIDES"\n'
        "*Elset, elset=MORE\n2,\n"
    )
    mesh = sace.Mesh(tmp_path / "a.inp", parts={"top": [[30, 40]]})
    assert shown(mesh) == ["'Two sides'", "'More'", "'top'"]
    assert_covers(mesh, mesh.parts[0], 0, 1)
    assert measure(mesh, mesh.parts[1]) == 3 and mesh.facets(mesh.parts[2]).tolist() == [[2, 3]]


@pytest.mark.parametrize(
    ("suffix", "key"), [("xdmf", "gmsh:physical"), ("xdmf", "marks"), ("vtu", "gmsh:physical")]
)
def test_what_meshio_converts(tmp_path, suffix, key):
    source = meshio.gmsh.read(write_box(tmp_path / "a.msh", 3, apart))
    source.cell_data[key] = source.cell_data.pop("gmsh:physical")
    path = tmp_path / f"a.{suffix}"
    meshio.write(path, meshio.Mesh(source.points, source.cells, cell_data=source.cell_data))
    if suffix == "vtu":
        names = '<DataArray type="Int32" Name="in" format="ascii">1 2</DataArray>'
        path.write_text(path.read_text().replace("<Piece", f"<FieldData>{names}</FieldData><Piece"))
    mesh = sace.Mesh(path)
    assert shown(mesh) == ["'in' (1)" if suffix == "vtu" else "1", "7"]
    assert_ends(mesh)


def test_cell_sets_of_flac3d(tmp_path):
    (tmp_path / "a.f3grid").write_text(
        "G 1 0 0 0\nG 2 1 0 0\nG 3 0 1 0\nG 4 0 0 1\nZ T4 1 1 2 3 4\n"
        'ZGROUP "rock" SLOT 1\n1\n* FACES\nF T3 1 1 2 3\nF T3 2 1 3 4\nFGROUP "left" SLOT 1\n2\n'
    )
    mesh = sace.Mesh(tmp_path / "a.f3grid")
    (part,), (other,) = mesh.parts, mesh.cell_groups
    assert "left" in part.name and "rock" in other and mesh.facets(part).tolist() == [[0, 2, 3]]
