"""Parts that DOLFINx tags, or that the user gives in Python."""

from pathlib import Path

from mpi4py import MPI

import dolfinx
import dolfinx.io.gmsh
import gmsh_shapes as shapes
import numpy as np
import pytest
from gmsh_shapes import (
    INLET,
    apart,
    assert_covers,
    assert_ends,
    shown,
    write_box,
)
from support import python

import sace
from sace.fem.p1 import MeshSpace
from sace.model.meshes.parts import Part

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
FAN = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])


def dolfinx_box(cell, comm=MPI.COMM_SELF):
    kind = getattr(dolfinx.mesh.CellType, cell)
    if cell == "interval":
        return dolfinx.mesh.create_interval(comm, 6, [0, 2])
    if cell in ("triangle", "quadrilateral"):
        return dolfinx.mesh.create_rectangle(comm, [[0, 0], [2, 1]], [4, 3], kind)
    return dolfinx.mesh.create_box(comm, [[0, 0, 0], [2, 1, 1]], [3, 2, 2], kind)


def tagged(mesh, places, name="facets"):
    dim = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dim, dim + 1)
    values = {}
    for number, p in places.items():
        found = dolfinx.mesh.locate_entities_boundary(mesh, dim, lambda x, p=p: np.isclose(x[0], p))
        values.update(dict.fromkeys(found, number))
    facets = np.array(sorted(values), np.int32)
    tags = dolfinx.mesh.meshtags(mesh, dim, facets, np.array([values[f] for f in facets], np.int32))
    tags.name = name
    return tags


def write_xdmf(path, mesh, *tags, second=None):
    with dolfinx.io.XDMFFile(mesh.comm, path, "w") as file:
        file.write_mesh(mesh)
        if second:
            second.name = "second"
            file.write_mesh(second)
        for own in tags:
            file.write_meshtags(own, (second or mesh).geometry)
    return path


CELLS = ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]


@pytest.mark.parametrize("cell", CELLS)
def test_meshtags_given_and_in_xdmf(tmp_path, cell):
    source = dolfinx_box(cell)
    tags = tagged(source, {0: 0, 7: 2})
    path = write_xdmf(tmp_path / "a.xdmf", source, tags)
    for mesh in (sace.Mesh(source, parts=tags), sace.Mesh(path)):
        assert shown(mesh) == ["0", "7"]
        assert_ends(mesh)


def test_xdmf_tags_are_not_mixed_up(tmp_path):
    source, other = dolfinx_box("triangle"), dolfinx_box("quadrilateral")
    both = tagged(source, {1: 0}, "in"), tagged(source, {1: 2}, "out")
    mesh = sace.Mesh(write_xdmf(tmp_path / "a.xdmf", source, *both))
    assert shown(mesh) == ["'in:1'", "'out:1'"]
    assert_ends(mesh)
    path = write_xdmf(tmp_path / "b.xdmf", source, tagged(other, {1: 0}), second=other)
    assert not sace.Mesh(path).parts


@pytest.mark.slow
def test_meshtags_on_several_ranks():
    folders = [str(Path(file).parent) for file in (__file__, shapes.__file__)]
    script = (
        f"import sys; sys.path[:0] = {folders}\n"
        "from test_mesh_parts_given import *\n"
        "for cell in CELLS:\n"
        "    source = dolfinx_box(cell, MPI.COMM_WORLD)\n"
        "    for places in ({1: 0}, {1: 0, 7: 2}):\n"
        "        mesh = sace.Mesh(source, parts=tagged(source, places))\n"
        "        assert len(mesh.parts) == len(places)\n"
        "        assert_ends(mesh)\n"
    )
    python("-c", script, ranks=2)


def right_half(comm):
    whole = dolfinx.mesh.create_unit_square(comm, 6, 4)
    right = dolfinx.mesh.locate_entities(whole, 2, lambda x: x[0] > 0.49)
    half = dolfinx.mesh.create_submesh(whole, 2, right)[0]
    return sace.Mesh(half, parts={"cut": lambda x: x[0] < 0.51})


@pytest.mark.slow
def test_a_submesh_is_the_same_on_any_ranks():
    serial = right_half(MPI.COMM_SELF)
    assert serial.measure == pytest.approx(0.5) and len(serial.facets(serial.parts[0])) == 4
    folders = [str(Path(file).parent) for file in (__file__, shapes.__file__)]
    script = (
        f"import sys; sys.path[:0] = {folders}\n"
        "from test_mesh_parts_given import *\n"
        f"assert right_half(MPI.COMM_WORLD).describe() == {serial.describe()}\n"
    )
    python("-c", script, ranks=3)


@pytest.mark.parametrize(("dim", "order"), [(1, 1), (2, 2), (3, 1), (3, 2)])
def test_mesh_data(tmp_path, dim, order):
    path = write_box(tmp_path / "a.msh", dim, apart, ElementOrder=order)
    mesh = sace.Mesh(dolfinx.io.gmsh.read_from_msh(path, MPI.COMM_SELF, gdim=dim))
    assert shown(mesh) == [f"'{INLET}' (1)", "7"] and mesh.cell_groups == ("body", "1")
    assert_ends(mesh)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_functions_add_to_a_files_parts_and_replace_them(tmp_path, dim):
    path = write_box(tmp_path / "a.msh", dim, apart)
    mesh = sace.Mesh(
        path, parts={"ends": lambda x: abs(x[0] - 1) > 0.999, 1: lambda x: x[0] < 1e-9}
    )
    assert shown(mesh) == ["1", "7", "'ends'"] and mesh.describe() == sace.Mesh(path).describe()
    assert_ends(mesh)


def test_node_numbers_are_those_of_the_source():
    source = (np.vstack([[9, 9], SQUARE]), FAN + 1)
    mesh = sace.Mesh(source, parts={"left": [[4, 1], [1, 4], [1, 5], [0, 1]], 3: [[2, 3]]})
    assert mesh.parts == (Part(None, 3, 0), Part("left", None, 2))
    assert_covers(mesh, mesh.parts[0], 1)
    assert_covers(mesh, mesh.parts[1], 0)
    assert mesh.refined(40).parts == mesh.parts  # nothing is refined yet
    with pytest.raises(sace.InputError, match="its parts: 3, 'left'"):
        mesh.facets("left")


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ([[0, 1]], "or a dict"),
        ({1.5: [[0, 1]]}, "cannot name"),
        ({"": [[0, 1]]}, "cannot name"),
        ({"a": []}, "is empty"),
        ({"a": [0, 1]}, r"shaped \(n, 2\)"),
        ({"a": [[0, 1], [2]]}, "not a table"),
        ({"a": [[0.5, 1]]}, "whole node numbers"),
        ({"a": "x < 1"}, "function of x"),
        ({"a": [[0, 5]]}, "node 5.*between 0 and 4"),
        ({"a": [[0, -1]]}, "node -1"),
        ({"a": lambda x: x[2] == 0}, r"IndexError.*\(2, n\)"),
        ({"a": lambda x: x[0]}, "returned float64"),
        ({"a": lambda x: x == 0}, r"shaped \(2, 4\)"),
        ({"a": lambda x: x[0] > 5}, "selects no boundary facet"),
    ],
)
def test_bad_parts(parts, cause):
    with pytest.raises(sace.InputError, match=cause) as caught:
        sace.Mesh((SQUARE, FAN), parts=parts)
    assert caught.value.key == "domain.parts"


def test_bad_meshtags():
    mesh, first = dolfinx_box("triangle"), np.array([0], np.int32)
    good = tagged(mesh, {1: 0})
    for source, tags, cause in [
        ((SQUARE, FAN), good, "their DOLFINx mesh"),
        (dolfinx_box("triangle"), good, "another mesh"),
        (mesh, dolfinx.mesh.meshtags(mesh, 2, first, 1), "tag facets"),
        (mesh, dolfinx.mesh.meshtags(mesh, 1, first, 0.5), "not whole"),
        (mesh, dolfinx.mesh.meshtags(mesh, 1, first + 999, 1), "does not exist"),
    ]:
        with pytest.raises(sace.InputError, match=f"domain.parts: .*{cause}"):
            sace.Mesh(source, parts=tags)


@pytest.mark.parametrize("dim", [1, 2, 3, "mesh"])
def test_nodes_are_in_the_order_of_their_ids(dim):
    if dim == "mesh":
        domain = sace.Mesh((SQUARE, FAN)).refined(1)
    else:
        domain = sace.Box([2, 1, 3][:dim], [3, 2, 4][:dim], [-1, 0.5, 2][:dim])
    space = MeshSpace(domain, MPI.COMM_SELF)
    assert domain.nodes().shape == (domain.num_nodes, domain.dim)
    np.testing.assert_allclose(domain.nodes()[space.ids], space.points, atol=1e-14)
