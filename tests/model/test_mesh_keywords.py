"""What changes the geometry in a mesh file is read or refused by name, and is never damage."""

import contextlib

from mpi4py import MPI

import dolfinx
import h5py
import meshio
import netCDF4
import numpy as np
import pytest

import sace

NODES = "1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n"
QUAD = "*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n"


def abaqus(folder, text):
    (folder / "nodes.txt").write_text(NODES)
    (folder / "m.inp").write_text(text)
    return sace.Mesh(folder / "m.inp")


@pytest.mark.parametrize(
    ("text", "extent"),
    [
        (f"*SYSTEM\n5, 6\n*NODE\n{NODES}{QUAD}", [[5, 7], [6, 7]]),
        (f"*SYSTEM\n1, 0, 0, 1, 3, 0\n*NODE\n{NODES}{QUAD}", [[0, 1], [0, 2]]),
        (f"*SYSTEM\n0, 0, 0, 1, 0, 0\n4, -1, 0\n*NODE\n{NODES}{QUAD}", [[0, 2], [-1, 0]]),
        (f"*SYSTEM\n5, 6\n*SYSTEM\n*NODE\n{NODES}{QUAD}", [[0, 2], [0, 1]]),
        (f"*NODE, SYSTEM=C\n1, 1, 0\n2, 3, 0\n3, 3, 90\n4, 1, 90\n{QUAD}", [[0, 3], [0, 3]]),
        (f"*NODE, NSET=all,\n INPUT=nodes.txt\n{QUAD}", [[0, 2], [0, 1]]),
        (f"*NODE,\n{NODES}*NODE\n3, 0.3D1, 1.d0\n*ELEMENT,\nTYPE=CPS4\n1,1,2,3,4",
         [[0, 3], [0, 1]]),
        ("*NODE\n1, 0\n2, 1\n3, 2\n*ELEMENT, TYPE=T2D3\n1, 1, 2, 3\n", [[0, 2]]),
        ("*NODE\n1, 0\n2, 1\n3, 2\n4, 0, 1\n*ELEMENT, TYPE=B32\n1, 1, 2, 3, 4\n", [[0, 2]]),
        ("*NODE\n1, 0\n2, 1\n3, 2\n4, 0, 1\n*ELEMENT, TYPE=B31\n1, 1, 2, 4\n2, 2, 3, 4\n",
         [[0, 2]]),
    ],
)  # fmt: skip
def test_abaqus_keywords_are_read(text, extent, tmp_path):
    np.testing.assert_allclose(abaqus(tmp_path, text).facts()["extent"], extent, atol=1e-15)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        (f"*NODE\n{NODES}*NMAP, NSET=all, TYPE=SCALE\n0, 0, 0\n2, 2, 2\n{QUAD}", "NMAP"),
        (f"*NODE\n{NODES}{QUAD}*NCOPY, OLD SET=a, CHANGE NUMBER=9, SHIFT\n1, 0, 0\n", "NCOPY"),
        (f"*NODE\n{NODES}{QUAD}*Imperfection\n1, 0.1, 0\n", "IMPERFECTION"),
        (f"*NODE, SYSTEM=S\n{NODES}{QUAD}", "SYSTEM=S"),
        (f"*PARAMETER\nw = 2\n*NODE\n{NODES.replace('2, 2', '2, <w>')}{QUAD}", "PARAMETER"),
        (f"*NODE, INPUT=gone.txt\n{QUAD}", "gone.txt is missing"),
    ],
)
def test_the_others_are_refused_by_name(text, named, tmp_path):
    with pytest.raises(sace.InputError, match=named):
        abaqus(tmp_path, text)


def test_a_coordinate_system_of_nastran_is_refused(tmp_path):
    grids = "".join(f"GRID,{n},7,{x}.,{y}.,0.\n" for n, x, y in [(1, 0, 0), (2, 1, 0), (3, 0, 1)])
    (tmp_path / "m.bdf").write_text(f"BEGIN BULK\n{grids}CTRIA3,1,1,1,2,3\nENDDATA\n")
    with pytest.raises(sace.InputError, match="coordinate system"):
        sace.Mesh(tmp_path / "m.bdf")


def test_a_shell_of_six_nodes_is_a_triangle(tmp_path):
    with netCDF4.Dataset(tmp_path / "m.e", "w") as file:
        for name, size in {"nodes": 6, "cells": 1}.items():
            file.createDimension(name, size)
        file.createVariable("coordx", float, "nodes")[:] = [0, 2, 0, 1, 1, 0]
        file.createVariable("coordy", float, "nodes")[:] = [0, 0, 2, 0, 1, 1]
        cells = file.createVariable("connect1", int, ("cells", "nodes"))
        cells[:], cells.elem_type = np.arange(1, 7), "SHELL6"
    assert sace.Mesh(tmp_path / "m.e").measure == 2


@pytest.mark.parametrize("slits", [False, True])
@pytest.mark.parametrize("size", [1, 1e-9])
def test_nodes_that_are_repeated_for_each_cell_are_merged(size, slits, tmp_path):
    square = sace.Mesh(([[0, 0], [1, 0], [1, 1], [0, 1]], [[0, 1, 2], [0, 2, 3]])).refined(2)
    points, cells = square.arrays()
    repeated = np.pad(size * points[cells.ravel()], [(0, 0), (0, 1)])
    own = [("triangle", np.arange(cells.size).reshape(-1, 3))]
    meshio.write_points_cells(tmp_path / "m.vtu", repeated, own)
    mesh = sace.Mesh(tmp_path / "m.vtu", slits=slits)
    assert mesh.num_nodes == 25 and not mesh.warnings and "merged" in mesh.notes[0]


@pytest.mark.parametrize("holder", ["h5py", "h5py writing", "dolfinx", "dolfinx writing"])
def test_a_mesh_that_is_open_elsewhere(holder, tmp_path):
    path, comm = tmp_path / "m.xdmf", MPI.COMM_SELF
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(dolfinx.io.XDMFFile(comm, path, "w"))
        file.write_mesh(dolfinx.mesh.create_unit_square(comm, 3, 3))
        if holder != "dolfinx writing":
            stack.close()
        if holder == "dolfinx":
            stack.enter_context(dolfinx.io.XDMFFile(comm, path, "r"))
        elif holder.startswith("h5py"):
            stack.enter_context(h5py.File(tmp_path / "m.h5", "r" if holder == "h5py" else "a"))
        try:
            assert sace.Mesh(path).num_nodes == 16
        except sace.InputError as error:  # part of it may not be on the disk yet
            assert holder == "dolfinx writing" and "still being written" in str(error)
