"""Domains with their meshes. They are plain descriptions; `sace.fem` builds on them."""

from __future__ import annotations

import copy
import hashlib
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sace.model import inputs, simplices
from sace.model.inputs import Number
from sace.model.mesh_files import read_mesh
from sace.runtime.errors import InputError

UNIT_SHAPES = ("interval", "square", "cube")


class Domain:
    """A simplex mesh inside the bounding box from `origin` to `origin + size`."""

    origin: np.ndarray
    size: np.ndarray
    spacing: np.ndarray
    """The typical distance between nodes along each axis."""
    num_nodes: int
    num_cells: int

    @property
    def dim(self) -> int:
        return len(self.size)

    @property
    def h(self) -> float:
        """The mesh size: 1 / cells on the unit square."""
        return float(self.spacing.max())

    @property
    def box_eigenvalue(self) -> float:
        """λ1 of the bounding box, which is at most λ1 of the domain."""
        return float(np.sum((np.pi / self.size) ** 2))

    def grid_index(self, points: np.ndarray) -> np.ndarray:
        """The nearest position in a grid of the mesh's spacing, shaped (axis, node)."""
        return np.rint((points - self.origin) / self.spacing).astype(np.int64).T

    def refined(self, times: int = 1) -> Domain:
        """The same domain with every edge halved, `times` times."""
        raise NotImplementedError

    def describe(self) -> dict[str, object]:
        """The domain as a problem file's table."""
        raise NotImplementedError


class Box(Domain):
    """A box with the side lengths `size`, and `cells` per side: one count, or one for each side.

    Every rectangle or brick is cut into simplices that share its diagonal from the lowest corner.
    """

    def __init__(
        self,
        size: Sequence[Number],
        cells: int | Sequence[int],
        origin: Sequence[Number] | None = None,
    ) -> None:
        lengths = [inputs.positive("domain.size", s) for s in inputs.listed("domain.size", size)]
        dim = len(lengths)
        if dim not in (1, 2, 3):
            raise InputError("domain.size", f"a box has 1, 2 or 3 side lengths, not {dim}")
        counts = inputs.listed(
            "domain.cells", cells if inputs.is_list(cells) else [cells] * dim, dim
        )
        corner = inputs.listed("domain.origin", [0] * dim if origin is None else origin, dim)
        self.size = np.array(lengths)
        self.origin = np.array([inputs.number("domain.origin", x) for x in corner])
        self.cells = tuple(inputs.integer("domain.cells", n, 2) for n in counts)
        self.spacing = self.size / self.cells
        self.num_nodes = math.prod(n + 1 for n in self.cells)
        self.num_cells = math.prod(self.cells) * math.factorial(dim)

    def with_cells(self, cells: int | Sequence[int]) -> Box:
        return Box(self.size.tolist(), cells, self.origin.tolist())

    def refined(self, times: int = 1) -> Box:
        return self.with_cells([n << times for n in self.cells])

    def node_grid(self, points: np.ndarray) -> np.ndarray:
        """For each position in the grid, which of `points` lies there; −1 if none does."""
        grid = np.full([n + 1 for n in self.cells], -1)
        grid[*self.grid_index(points)] = np.arange(len(points))
        return grid

    def describe(self) -> dict[str, object]:
        cells = self.cells[0] if len(set(self.cells)) == 1 else list(self.cells)
        if np.all(self.size == 1) and not self.origin.any():
            return {"shape": UNIT_SHAPES[self.dim - 1], "cells": cells}
        size, origin = self.size.tolist(), self.origin.tolist()
        return {"shape": "box", "size": size, "origin": origin, "cells": cells}


class UnitInterval(Box):
    """(0, 1) in `cells` equal parts."""

    def __init__(self, cells: int) -> None:
        super().__init__([1], cells)


class UnitSquare(Box):
    """(0, 1)² with `cells` squares per side, each cut from lower left to upper right."""

    def __init__(self, cells: int) -> None:
        super().__init__([1, 1], cells)


class UnitCube(Box):
    """(0, 1)³ with `cells` cubes per side, each cut into six tetrahedra."""

    def __init__(self, cells: int) -> None:
        super().__init__([1, 1, 1], cells)


class Mesh(Domain):
    """A mesh of intervals, triangles or tetrahedra.

    `source` is a Gmsh ``.msh`` or an ``.xdmf`` file, a DOLFINx mesh, or a pair (points, cells).
    """

    def __init__(self, source: str | os.PathLike[str] | Any) -> None:
        self._name = "given in Python"
        if isinstance(source, str | os.PathLike):
            self._name = Path(source).name
            points, cells = read_mesh(Path(source))
        elif hasattr(source, "topology"):
            points, cells = _from_dolfinx(source)
        else:
            points, cells = inputs.listed("domain.mesh", source, 2)
        self._points, self._cells = simplices.cleaned(np.asarray(points, float), np.asarray(cells))
        self._refinements = 0
        self.origin, self.size = self._points.min(axis=0), np.ptp(self._points, axis=0)
        self.num_nodes, self.num_cells = len(self._points), len(self._cells)
        parallelepiped = np.abs(simplices.determinants(self._points, self._cells)).mean()
        self.spacing = np.full(self.dim, parallelepiped ** (1 / self.dim))

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and cells. Refinement waits until here, after the memory check."""
        points, cells = self._points, self._cells
        for _ in range(self._refinements):
            points, cells = simplices.refine(points, cells)
        return points, cells

    def refined(self, times: int = 1) -> Mesh:
        finer = copy.copy(self)
        finer._refinements += times
        finer.spacing = self.spacing / 2**times
        finer.num_cells = self.num_cells << self.dim * times
        finer.num_nodes = simplices.nodes_after(self._cells, finer._refinements)
        return finer

    def describe(self) -> dict[str, object]:
        digest = hashlib.sha256(self._points.tobytes() + self._cells.tobytes()).hexdigest()
        return {"mesh": self._name, "sha256": digest, "refine": self._refinements}


def _from_dolfinx(mesh: Any) -> tuple[np.ndarray, np.ndarray]:
    """The whole mesh in its input numbering, which no partition affects."""
    topology, geometry = mesh.topology, mesh.geometry
    owned = topology.index_map(topology.dim).size_local
    ids, local = np.asarray(geometry.input_global_indices), geometry.dofmaps[0][:owned]
    simplices.check_cell_type(topology.cell_type.name, local.shape[1])
    piece = (ids, geometry.x, np.asarray(topology.original_cell_index[:owned]), ids[local])
    ids, x, order, cells = map(np.concatenate, zip(*mesh.comm.allgather(piece), strict=True))
    points = np.zeros((ids.max() + 1, 3))
    points[ids] = x
    return points, cells[np.argsort(order)]


def check_nested(coarse: Domain, fine: Domain, key: str) -> None:
    """Refuse boxes whose meshes cannot nest; refined meshes always do."""
    if isinstance(coarse, Box) and isinstance(fine, Box):
        ratios = [n / m for n, m in zip(fine.cells, coarse.cells, strict=True)]
        if ratios[0] % 1 or ratios[0] < 2 or any(a != b for a, b in itertools.pairwise(ratios)):
            raise InputError(
                key,
                f"a mesh of {coarse.describe()['cells']} cells does not nest in the reference of "
                f"{fine.describe()['cells']}: the reference must be finer by a whole factor",
            )
