"""A stored field, read back as NumPy arrays and DOLFINx Functions."""

import contextlib
import functools
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import ParseError

from mpi4py import MPI

import dolfinx
import numpy as np

from sace.fem.space import create_mesh
from sace.output.paraview import read_frame, read_index
from sace.runtime.errors import InputError


@contextlib.contextmanager
def _named_if_damaged(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ParseError, zlib.error, ValueError, KeyError) as error:
        reason = f"{path} is damaged: it is missing, cut short or changed since the run wrote it"
        raise InputError("", reason) from error


class FieldSeries:
    """One field over `times`, on the mesh of `points` and `cells`. Frames are read on demand."""

    def __init__(self, index: Path, name: str, verify: Callable[[], None] = lambda: None) -> None:
        """`verify` raises if the files are no longer those of the run that is meant."""
        with _named_if_damaged(index):
            times, self._files = zip(*read_index(index), strict=True)
        self.name, self.times, self._verify = name, np.array(times), verify
        self.points, self.cells, _ = self._read(0)

    def _read(self, frame: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        path = self._files[frame]
        self._verify()
        with _named_if_damaged(path):
            return read_frame(path, self.name)

    def values(self, frame: int = -1) -> np.ndarray:
        """The values at `points`, at ``times[frame]``."""
        return self._read(frame)[2]

    def function(self, frame: int = -1) -> dolfinx.fem.Function:
        """The same as a P1 Function, on a mesh that this rank holds whole."""
        V = self._space
        function = dolfinx.fem.Function(V, name=self.name)
        nodes = np.asarray(V.mesh.geometry.input_global_indices)[V.mesh.geometry.dofmaps[0]]
        function.x.array[V.dofmap.list] = self.values(frame)[nodes]
        return function

    @functools.cached_property
    def _space(self) -> dolfinx.fem.FunctionSpace:
        mesh = create_mesh(MPI.COMM_SELF, self.points, self.cells)
        return dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
