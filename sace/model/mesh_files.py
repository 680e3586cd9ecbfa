"""Read Gmsh and XDMF files into arrays. Every rank reads for itself, so none can wait in vain."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from sace.model.simplices import check_cell_type, refuse
from sace.runtime.errors import InputError

_SHAPES = {
    "line": "interval", "polyline": "interval", "edge": "interval",
    "tetra": "tetrahedron", "quad": "quadrilateral", "wedge": "prism",
}  # fmt: skip


def read_mesh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The points of a mesh file, and its cells of the highest dimension."""
    readers = {".msh": _read_gmsh, ".xdmf": _read_xdmf, ".xmf": _read_xdmf}
    if path.suffix.lower() not in readers:
        refuse(f"{path}: only Gmsh (.msh) and XDMF (.xdmf) files can be read")
    if not path.is_file():
        refuse(f"{path} does not exist")
    try:
        return readers[path.suffix.lower()](path)
    except InputError as error:
        refuse(f"{path}: {error.reason}")
    except Exception as error:  # the readers raise all sorts for a damaged file
        refuse(f"{path} is truncated, damaged or unreadable; export it again ({error!r})")


def _check(kind: str, cells: np.ndarray) -> None:
    shape = kind.lower().rstrip("0123456789_")
    check_cell_type(_SHAPES.get(shape, shape), cells.shape[1])


def _read_gmsh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    import meshio.gmsh

    data = path.read_bytes().removeprefix(b"\xef\xbb\xbf")
    if b"$MeshFormat" not in data:
        refuse("this is no Gmsh mesh of format 2.2 or 4.1")
    if b"$EndElements" not in data:
        refuse("the file is truncated: its list of elements does not end. Export it again")
    # Groups play no part here, and meshio fails where only some entities belong to one.
    data = re.sub(rb"(?s)\$(Entities|PhysicalNames)\r?\n.*?\$End\1\r?\n", b"", data)
    with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
        copy.write(data)
        copy.flush()
        with contextlib.redirect_stderr(io.StringIO()):
            mesh = meshio.gmsh.read(copy.name)
    dim = max((block.dim for block in mesh.cells), default=0)
    if dim == 0:
        refuse("the file holds no cells; generate the mesh before saving it")
    blocks = [block for block in mesh.cells if block.dim == dim]
    for block in blocks:
        _check(block.type, block.data)
    return mesh.points, np.concatenate([block.data for block in blocks])


def _read_xdmf(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The first grid. meshio refuses files with more, which is how DOLFINx stores tags."""
    import h5py

    def values(element: ElementTree.Element) -> np.ndarray:
        item = next(element.iter("DataItem"))
        text = (item.text or "").strip()
        if item.get("Format", "XML") == "XML":
            shape = [int(n) for n in item.attrib["Dimensions"].split()]
            return np.array(text.split(), float).reshape(shape)
        name, _, dataset = text.rpartition(":")
        if not (path.parent / name).is_file():
            refuse(f"its data file {name} is missing")
        with h5py.File(path.parent / name, "r", locking=False) as file:
            return file[dataset][()]

    root = ElementTree.parse(path)
    topology, geometry = root.find(".//Topology"), root.find(".//Geometry")
    if topology is None or geometry is None:
        refuse("the file holds no mesh")
    kind = topology.get("TopologyType") or topology.get("Type", "unknown")
    cells = values(topology).astype(np.int64)
    _check(kind, cells.reshape(len(cells), -1))
    return values(geometry), cells
