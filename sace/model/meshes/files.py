"""Read a mesh file of any format. Every rank reads for itself, so none can wait in vain."""

import contextlib
import io
import os
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sace.model.meshes import abaqus, cells, gmsh, xdmf
from sace.model.meshes.cells import Block, RawMesh, refuse, refuse_cell_type, shape_named
from sace.runtime.errors import InputError

_GEOMETRY = (".geo", ".step", ".stp", ".iges", ".igs", ".brep")
_MED_SHAPES = {
    "PO": cells.POINT, "SE": cells.INTERVAL, "TR": cells.TRIANGLE, "QU": cells.QUADRILATERAL,
    "TE": cells.TETRAHEDRON, "T": cells.TETRAHEDRON, "PY": cells.PYRAMID,
    "PE": cells.PRISM, "P": cells.PRISM, "HE": cells.HEXAHEDRON, "H": cells.HEXAHEDRON,
}  # fmt: skip


def read_mesh(path: Path) -> RawMesh:
    if not path.is_file():
        refuse(f"{path} is a folder" if path.is_dir() else f"{path} does not exist")
    if not os.access(path, os.R_OK):
        refuse(f"{path} may not be read; check its permissions")
    if not path.stat().st_size:
        refuse(f"{path} is empty; export it again")
    if path.suffix.lower() in _GEOMETRY:
        refuse(f"{path} is a geometry, not a mesh; mesh it first, as with gmsh -2 or gmsh -3")
    try:
        return _reader(path)(path)
    except InputError as error:
        refuse(f"{path}: {error.reason}")
    except MemoryError:
        raise
    except Exception as error:  # the readers raise all sorts for a damaged file
        refuse(f"{path} is truncated or damaged; export it again ({error!r})")


def _reader(path: Path) -> Callable[[Path], RawMesh]:
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(64).lstrip()
    is_fluent = start.startswith(b"(")  # its files are called .msh too
    if start.startswith((b"$MeshFormat", b"$NOD")) or (suffix.startswith(".msh") and not is_fluent):
        return gmsh.read
    if suffix in (".xdmf", ".xmf"):
        return xdmf.read
    if suffix == ".inp":
        return abaqus.read
    if suffix in (".e", ".exo", ".ex2", ".exii", ".g", ".gen"):
        return _read_exodus
    if suffix in (".med", ".rmed"):
        return _read_med
    return _through_meshio


def _read_exodus(path: Path) -> RawMesh:
    """meshio knows few of the names that Exodus has for each cell type."""
    import netCDF4

    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        variables = file.variables
        if "coord" in variables:
            points = variables["coord"][:].T
        else:
            axes = [name for name in ("coordx", "coordy", "coordz") if name in variables]
            points = np.column_stack([variables[name][:] for name in axes])
        blocks = [
            Block(shape_named(nodes.elem_type, nodes.shape[-1]), nodes[:] - 1)
            for name, nodes in variables.items()
            if name.startswith("connect")
        ]
    return RawMesh(points, blocks)


def _read_med(path: Path) -> RawMesh:
    """meshio fails on the groups in Gmsh's files."""
    import h5py

    with h5py.File(path, "r", locking=False) as file:
        meshes = list(file.get("ENS_MAA", {}).values())
        if len(meshes) != 1:
            refuse(f"it holds {len(meshes)} meshes in MED's format 3 or 4; export just one")
        mesh = meshes[0] if "NOE" in meshes[0] else next(iter(meshes[0].values()))  # a time step

        def table(dataset: h5py.Dataset) -> np.ndarray:
            return dataset[()].reshape(dataset.attrs["NBR"], -1, order="F")

        blocks = []
        for name, group in mesh.get("MAI", {}).items():
            if (prefix := name.rstrip("0123456789")) not in _MED_SHAPES:
                refuse_cell_type(name)
            nodes = table(group["NOD"]) - 1
            is_pyramid = name == "P13"
            blocks.append(Block(cells.PYRAMID if is_pyramid else _MED_SHAPES[prefix], nodes))
        return RawMesh(table(mesh["NOE/COO"]), blocks)


def _through_meshio(path: Path) -> RawMesh:
    import meshio

    _complete_meshio()
    name = path.name.lower()
    formats = meshio.extension_to_filetypes
    kinds = [formats[suffix][0] for suffix in formats if name.endswith(suffix)]
    if not kinds or kinds[0] not in meshio._helpers.reader_map:
        refuse(
            f"sace knows no mesh format with the suffix {path.suffix!r}. It reads .msh, .xdmf, "
            ".vtu, .vtk, .inp, .med, .mesh, .exo and whatever else meshio does"
        )
    kind, said = kinds[0], io.StringIO()
    try:
        # Not meshio.read, which ends the process if it fails.
        with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
            mesh = meshio._helpers.reader_map[kind](str(path))
    except MemoryError:
        raise
    except Exception as error:
        refuse(
            f"meshio cannot read it as {kind} ({error!r}). If the file is complete, export the "
            "mesh in another format, such as Gmsh's"
        )
    if skipped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", said.getvalue()):
        refuse_cell_type(f"{skipped[1]} (in VTK's numbering)")
    blocks = []
    for block in mesh.cells:
        if len(block.data):
            blocks.append(Block(shape_named(block.type, len(block.data[0])), block.data))
    return RawMesh(mesh.points, blocks)


def _complete_meshio() -> None:
    """Add the second-order cells that meshio's tables lack."""
    import meshio

    meshio._mesh.topological_dimension.update(wedge15=3, pyramid13=3, triangle7=2)
    meshio._common.num_nodes_per_cell.update(wedge15=15, pyramid13=13, triangle7=7)
