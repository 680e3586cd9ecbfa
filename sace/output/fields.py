"""A stored field, read back as NumPy arrays and DOLFINx Functions."""

import functools
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from sace.fem.space import create_mesh
from sace.output.paraview import read_frame, read_index


class FieldSeries:
    """One field over `times`, on the mesh of `points` and `cells`. Frames are read on demand."""

    def __init__(self, index: Path, name: str) -> None:
        times, self._files = zip(*read_index(index), strict=True)
        self.name, self.times = name, np.array(times)
        self.points, self.cells, _ = read_frame(self._files[0], name)

    def values(self, frame: int = -1) -> np.ndarray:
        """The values at `points`, at ``times[frame]``."""
        return read_frame(self._files[frame], self.name)[2]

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
