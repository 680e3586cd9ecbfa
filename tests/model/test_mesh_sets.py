"""The boundary sets of Exodus, Abaqus, Netgen and FreeFEM become parts."""

import meshio
import netCDF4
import numpy as np
import pytest
from gmsh_shapes import measure, shown

import sace

SQUARE = np.array([[0, 0], [2, 0], [2, 1], [0, 1], [1, 0.5]])
FAN = np.array([[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]])
BASE = [[0, 0, 0], [2, 0, 0], [2, 3, 0], [0, 3, 0]]
CELLS = {  # the corners; the nodes of each side in the manuals of Exodus and of Abaqus
    ("TETRA4", "C3D4"): ([*BASE[:2], BASE[3], [0, 0, 5]], "124 234 143 132", "123 142 243 341"),
    ("PYRAMID5", "C3D5"): ([*BASE, [0, 0, 5]], "125 235 345 154 1432", "1234 152 253 354 451"),
    ("WEDGE6", "C3D6"): (
        [[x, y, z] for z in (0, 5) for x, y in ((0, 0), (2, 0), (0, 3))],
        "1254 2365 1463 132 456",
        "123 465 1452 2563 3641",
    ),
    ("HEX8", "C3D8"): (
        [[x, y, z] for z in (0, 5) for x, y, _ in BASE],
        "1265 2376 3487 1584 1432 5678",
        "1234 5876 1562 2673 3784 4851",
    ),
    ("QUAD4", "CPS4"): ([it[:2] for it in BASE], "12 23 34 41", "12 23 34 41"),
}


def exodus(path, points, blocks, side_sets=(), node_sets=()):
    with netCDF4.Dataset(path, "w") as file:

        def put(name, values):
            values = np.asarray(values)
            axes = [file.createDimension(f"{name}{i}", n).name for i, n in enumerate(values.shape)]
            file.createVariable(name, values.dtype, axes)[:] = values

        put("coord", np.transpose(points).astype(float))
        for place, (kind, cells) in blocks.items():
            put(f"connect{place}", np.add(cells, 1))
            file[f"connect{place}"].elem_type = kind
        for kind, sets in (("ss", side_sets), ("ns", node_sets)):
            for place, (_, _, *tables) in enumerate(sets, 1):
                for name, table in zip(
                    ["elem", "side"] if tables[1:] else ["node"], tables, strict=True
                ):
                    put(f"{name}_{kind}{place}", table)
            if sets:
                put(f"{kind}_prop1", [it[1] for it in sets])
                put(f"{kind}_names", np.array([it[0] for it in sets], "S9")[:, None].view("S1"))
    return sace.Mesh(path)


def abaqus(path, points, kind, cells, sets, around="{}{}"):
    def table(rows):
        return "".join(f"{10 * i}, {', '.join(map(str, it))}\n" for i, it in enumerate(rows, 1))

    mesh = f"*NODE\n{table(points)}*ELEMENT, TYPE={kind}\n{table(10 * np.add(cells, 1))}"
    path.write_text(around.format(mesh, sets))
    return sace.Mesh(path)


def corners(mesh):
    return [set(np.ravel(mesh.facets(part) + 1).tolist()) for part in mesh.parts]


@pytest.mark.parametrize("kinds", CELLS)
def test_every_side_of_every_cell(tmp_path, kinds):
    points, *sides = CELLS[kinds]
    cell, numbers = [range(len(points))], range(1, len(sides[0].split()) + 1)
    surfaces = "".join(f"*SURFACE, NAME=s{n}\n10, S{n}\n" for n in numbers)
    meshes = (
        exodus(
            tmp_path / "a.e", points, {1: (kinds[0], cell)}, [("", n, [1], [n]) for n in numbers]
        ),
        abaqus(tmp_path / "a.inp", points, kinds[1], cell, surfaces),
    )
    for mesh, own in zip(meshes, sides, strict=True):
        assert corners(mesh) == [set(map(int, side)) for side in own.split()]


@pytest.mark.parametrize(
    ("kind", "z", "first"), [("TRI3", 0, 1), ("TRI3", 1, 1), ("TRI3", 1, 3), ("TRISHELL3", 1, 3)]
)
def test_exodus_counts_through_its_blocks_and_prefers_side_sets(tmp_path, kind, z, first):
    points, turned = np.pad(SQUARE, [(0, 0), (0, z)]), np.roll(FAN, 1, axis=1)
    blocks = {2: (kind, turned[2:]), 1: (kind, FAN[:2])}
    side_sets = [("right", 7, [2], [first]), ("", 8, [3, 4], [first + 1] * 2)]
    node_sets = [("right", 1, [1, 4]), ("floor", 7, [1, 2]), ("body", 9, [1, 2, 5])]
    mesh = exodus(tmp_path / "a.e", points, blocks, side_sets, node_sets)
    assert shown(mesh) == ["'right' (7)", "8", "'floor'"]
    assert corners(mesh) == [{2, 3}, {1, 3, 4}, {1, 2}]
    with pytest.raises(sace.InputError, match="holds no facets"):
        sace.Problem(mesh, sace.Equation(0), boundary={"body": "neumann"})


def test_the_sets_of_an_abaqus_part_and_of_its_assembly(tmp_path):
    part = "*Nset, nset=Set-1\n10, 40\n*Elset, elset=top\n30\n*Surface, name=lid\nTOP, S1\n"
    assembly = """*Node\n10, 5, 5\n*Nset, nset=point\n10,
        *Nset, nset=Set-1, instance=P-1, generate\n20, 30, 10
        *Elset, elset=_S1, internal, instance=P-1\n10,
        *Surface, type=ELEMENT, name=both\n_S1, S1\nP-1.top, S1
        *Surface, type=NODE, name=corner\nP-1.Set-1, 1.\nP-1.20, 1.
        *Surface, type=SEGMENTS, name=tool\nSTART, 0, 0\n"""
    around = "*Part, name=P\n{}{}*End Part\n*Instance, name=P-1, part=P\n*End Instance\n" + assembly
    mesh = abaqus(tmp_path / "a.inp", SQUARE, "CPS3", FAN, part, around)
    lengths = {part.name: measure(mesh, part) for part in mesh.parts}
    assert lengths == pytest.approx(
        {"lid": 2, "Set-1": 1, "both": 4, "corner": 3, "assembly.Set-1": 1}
    )
    assert corners(mesh)[-1] == {2, 3}


EDGES = [[0, 1], [1, 2], [2, 3], [3, 0]]


def test_netgen_labels_that_share_a_name(tmp_path):
    labels = {"netgen:index": [np.ones(4, int), np.arange(1, 5)]}
    mesh = meshio.Mesh(SQUARE, {"triangle": FAN, "line": EDGES}, cell_data=labels)
    meshio.write(path := tmp_path / "a.vol", mesh)
    names = "bcnames\n4\n1\twall\n2\tout let\n3\twall\n4\n\nendmesh"
    path.write_text(path.read_text().partition("bcnames")[0] + names)
    mesh = sace.Mesh(path)
    lengths = {part.name or part.number: measure(mesh, part) for part in mesh.parts}
    assert lengths == pytest.approx({1: 2, 2: 1, 3: 2, 4: 1, "wall": 4, "out let": 1})


def test_freefem_through_vtk(tmp_path):
    labels = {"Label": [np.zeros(4, int), np.array([3, 5, 3, 0])]}
    points = np.pad(SQUARE, [(0, 0), (0, 1)])
    meshio.Mesh(points, {"triangle": FAN, "line": EDGES}, cell_data=labels).write(
        tmp_path / "a.vtk"
    )
    mesh = sace.Mesh(tmp_path / "a.vtk")
    assert shown(mesh) == ["3", "5"] and corners(mesh) == [{1, 2, 3, 4}, {2, 3}]
    (tmp_path / "a.msh").write_text("3 1 0\n0 0 1\n1 0 1\n0 1 1\n1 2 3 0\n")
    with pytest.raises(sace.InputError, match="savevtk"):
        sace.Mesh(tmp_path / "a.msh")
