"""A stored field, read back as NumPy arrays and DOLFINx Functions."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from mpi4py import MPI

import dolfinx
import numpy as np

from sace.fem.meshes import create_mesh
from sace.fem.p2 import in_order
from sace.output.paraview import NODE_IDS, vtk_nodes
from sace.runtime.errors import InputError


class FieldSeries:
    """One field over time, as `Simulation.path`, `mean_field` and `variance_field` return it.

    A frame is the field at one of the saved times. Frames stay on disk, and are read on demand.

    Attributes:
        name: The name of the field in the files for ParaView.
        times: The times of the frames.
        points: The coordinates of the nodes, with a row for each node.
        cells: The node numbers of the cells, with a row for each cell. For P2 the corners come
            first, and then the midpoints of the edges in the order of VTK.
        noise_seeds: The seeds of the noise that produced this field. A run that takes the field as
            its initial condition avoids these seeds.
    """

    noise_seeds: tuple[int, ...] = ()

    def __init__(self, index: Path, name: str, verify: Callable[[], None] = lambda: None) -> None:
        """Open the field `name` of the .pvd file `index`.

        `verify` is a function that raises an error if a later run has replaced that file.
        """
        self.name, self._verify = name, verify
        with _named_if_damaged(index):
            entries = list(ElementTree.parse(index).iter("DataSet"))
            self.times = np.array([float(entry.attrib["timestep"]) for entry in entries])
            self._files = [index.parent / entry.attrib["file"] for entry in entries]
            if not entries:
                raise ValueError("it lists no frame")
        first = self._read(0)
        self.points, self.cells = first.points, first.cells

    def _read(self, frame: int) -> "_Frame":
        path = self._files[frame]
        self._verify()
        with _named_if_damaged(path):
            return _read_frame(path, self.name)

    def values(self, frame: int = -1) -> np.ndarray:
        """Return the values at `points` at the time ``times[frame]``, by default the last."""
        return self._read(frame).values

    def function(self, frame: int = -1) -> dolfinx.fem.Function:
        """Return `frame` as a DOLFINx Function, on a copy of the whole mesh on this rank."""
        V = self._space
        function = dolfinx.fem.Function(V, name=self.name)
        # DOLFINx may reorder the cells, but keeps the order of each one's corners.
        dim, cells = V.mesh.topology.dim, self.cells[V.mesh.topology.original_cell_index]
        dofs = V.dofmap.list[:, in_order(vtk_nodes(dim)[: cells.shape[1]], dim)]
        function.x.array[dofs] = self.values(frame)[cells]
        function.noise_seeds = self.noise_seeds
        return function

    @functools.cached_property
    def _space(self) -> dolfinx.fem.FunctionSpace:
        is_quadratic = self.cells.shape[1] > self.points.shape[1] + 1
        corners = self.cells[:, : self.points.shape[1] + 1]
        used, corners = np.unique(corners, return_inverse=True)
        mesh = create_mesh(MPI.COMM_SELF, self.points[used], corners)
        return dolfinx.fem.functionspace(mesh, ("Lagrange", 1 + is_quadratic))


class _Frame(NamedTuple):
    points: np.ndarray
    cells: np.ndarray
    values: np.ndarray


@contextlib.contextmanager
def _named_if_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # the readers raise all sorts for a damaged file
        reason = f"{path} is damaged: it is missing, cut short or changed since the run wrote it"
        raise InputError("", reason) from error


def _read_frame(path: Path, field: str) -> _Frame:
    """Read a frame, with the ranks' pieces joined and the nodes in input order."""
    import meshio

    pieces = [meshio.vtu.read(file) for file in _files_with_cells(path)]
    ids = [piece.point_data[NODE_IDS].ravel() for piece in pieces]
    cells = [own[piece.cells[0].data] for own, piece in zip(ids, pieces, strict=True)]
    _, order = np.unique(np.concatenate(ids), return_index=True)
    points = np.concatenate([piece.points for piece in pieces])[order]
    values = np.concatenate([piece.point_data[field].ravel() for piece in pieces])[order]
    own_axes = np.ptp(points, axis=0) > 0  # a flat mesh is constant in the others
    return _Frame(points[:, own_axes], np.concatenate(cells), values)


def _files_with_cells(frame: Path) -> list[Path]:
    """List the pieces with cells. On a tiny mesh one may be empty, which meshio cannot read."""
    if frame.suffix == ".vtu":
        return [frame]
    pieces = ElementTree.parse(frame).iter("Piece")
    files = [frame.parent / piece.attrib["Source"] for piece in pieces]
    return [file for file in files if _count_cells(file) > 0]


def _count_cells(file: Path) -> int:
    with file.open("rb") as stream:
        starts = (element for _, element in ElementTree.iterparse(stream, ["start"]))
        piece = next(element for element in starts if element.tag == "Piece")
        return int(piece.attrib["NumberOfCells"])
