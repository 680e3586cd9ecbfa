"""Domains with their meshes. They are plain descriptions; `sace.fem` builds on them."""

from __future__ import annotations

import copy
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sace.model import inputs
from sace.model.inputs import Number
from sace.model.meshes import simplices
from sace.model.meshes.cells import SIMPLICES
from sace.model.meshes.checked import checked_mesh
from sace.model.meshes.parts import Part, refuse_parts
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
    measure: float
    """The length, area or volume of the domain."""
    warnings: tuple[str, ...] = ()
    """Warnings that the mesh may not be the intended domain."""
    notes: tuple[str, ...] = ()
    """Notes on what was changed to turn the source into a simplex mesh."""

    @property
    def dim(self) -> int:
        """The dimension of the domain: 1, 2 or 3."""
        return len(self.size)

    @property
    def h(self) -> float:
        """The mesh size, which is 1 / cells on the unit square."""
        return float(self.spacing.max())

    @property
    def box_eigenvalue(self) -> float:
        """The first Dirichlet eigenvalue λ1 of the bounding box, a lower bound for the domain."""
        return float(np.sum((np.pi / self.size) ** 2))

    def nodes(self) -> np.ndarray:
        """Return the coordinates of all nodes, shaped (num_nodes, dim), ordered by node number.

        In a box, x varies fastest, then y, then z.
        """
        raise NotImplementedError

    def grid_index(self, points: np.ndarray) -> np.ndarray:
        """Return the nearest indices in a grid of the mesh's spacing, shaped (axis, node)."""
        return np.rint((points - self.origin) / self.spacing).astype(np.int64).T

    def in_space(self, points: np.ndarray) -> np.ndarray:
        """Return `points` with three coordinates, placed as in the mesh that was given."""
        return np.pad(points, [(0, 0), (0, 3 - self.dim)])

    def facts(self) -> dict[str, object]:
        """Return the dimension, the numbers of cells and nodes, the extent and the measure."""
        return {
            "dimension": self.dim,
            "cells": self.num_cells,
            "nodes": self.num_nodes,
            "extent": np.column_stack([self.origin, self.origin + self.size]).tolist(),
            "measure": self.measure,
        }

    def __str__(self) -> str:
        ends = zip(self.origin, self.origin + self.size, strict=True)
        extent = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in ends)
        cells = f"{self.num_cells} cells ({SIMPLICES[self.dim].plural})"
        measure = {1: "length", 2: "area", 3: "volume"}[self.dim]
        return f"{self.dim}D, {cells} in {extent}, {measure} {self.measure:.6g}"

    def refined(self, times: int = 1) -> Domain:
        """Return the same domain with every edge halved, `times` times over."""
        raise NotImplementedError

    def describe(self) -> dict[str, object]:
        """Return the domain as the [domain] table of a problem file."""
        raise NotImplementedError


class Box(Domain):
    """An interval, a rectangle or a cuboid, with a regular mesh.

    Every rectangle or cuboid of the grid is cut into simplices that share the diagonal from its
    lowest corner.

    Args:
        size: The lengths of the box's 1, 2 or 3 sides.
        cells: The number of cells along each side, at least 2. Give one number for all sides, or
            one for each side.
        origin: The lowest corner of the box. By default it is the origin of the coordinates.

    Example:
        >>> print(sace.Box([2, 1], [16, 8], origin=[-1, 0]))
        2D, 256 cells (triangles) in [-1, 1] x [0, 1], area 2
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
        per_side = cells if inputs.is_list(cells) else [cells] * dim
        counts = inputs.listed("domain.cells", per_side, dim)
        corner = inputs.listed("domain.origin", [0] * dim if origin is None else origin, dim)
        self._as_read = lengths, [inputs.number("domain.origin", x) for x in corner]
        self.size, self.origin = map(np.array, self._as_read)
        self.cells = tuple(inputs.integer("domain.cells", n, 2) for n in counts)
        self.spacing = self.size / self.cells
        self.num_nodes = math.prod(n + 1 for n in self.cells)
        self.num_cells = math.prod(self.cells) * math.factorial(dim)
        self.measure = math.prod(lengths)

    def with_cells(self, cells: int | Sequence[int]) -> Box:
        """Return the same box with another number of `cells` per side."""
        return Box(self.size.tolist(), cells, self.origin.tolist())

    def refined(self, times: int = 1) -> Box:
        return self.with_cells([n * 2**times for n in self.cells])

    def nodes(self) -> np.ndarray:
        sides = zip(self.origin, self.size, self.cells, strict=True)
        axes = [np.linspace(low, low + length, n + 1) for low, length, n in sides]
        grids = np.meshgrid(*axes, indexing="ij")
        return np.column_stack([grid.ravel(order="F") for grid in grids])

    def node_grid(self, points: np.ndarray) -> np.ndarray:
        """Return the index in `points` of each node of the grid, or −1 where it is missing."""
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
    """The interval (0, 1), divided into `cells` cells of equal length."""

    def __init__(self, cells: int) -> None:
        super().__init__([1], cells)


class UnitSquare(Box):
    """The square (0, 1)², with `cells` squares per side, each cut from lower left to upper right.

    Example:
        >>> sace.UnitSquare(32).h
        0.03125
    """

    def __init__(self, cells: int) -> None:
        super().__init__([1, 1], cells)


class UnitCube(Box):
    """The cube (0, 1)³, with `cells` cubes per side, each cut into six tetrahedra."""

    def __init__(self, cells: int) -> None:
        super().__init__([1, 1, 1], cells)


class Mesh(Domain):
    """A domain given by a mesh of intervals, triangles or tetrahedra.

    Cells of other shapes are split into simplices. Boundary conditions can be set on parts of the
    boundary, which are the groups of facets in the source, such as Gmsh's physical groups. A mesh
    whose cells overlap is refused, and disconnected pieces cause a warning.

    Args:
        source: A mesh file in the format of Gmsh, XDMF, VTU, Abaqus, MED, Medit or Exodus; a
            DOLFINx mesh, or the MeshData that its Gmsh reader returns; or a pair (points, cells) of
            arrays, with a row for each node and for each simplex.
        slits: Whether boundaries inside the domain are intended. By default, a mesh whose parts
            touch without sharing their nodes is refused.
        parts: Further parts of the boundary, which replace the source's parts of the same name or
            number. Give either the MeshTags of a DOLFINx mesh's facets, or a dict that maps names
            or numbers to facets. In the dict, facets are given by a function or by node numbers. A
            function takes points x shaped (dim, n) and returns n booleans, and it selects the
            boundary facets at all of whose nodes it is true. np.isclose has an absolute tolerance
            of 1e-8, so on a tiny mesh the function must pass it a smaller `atol`. Node numbers come
            as a table with a row for each facet. They are the node tags in a Gmsh or Abaqus file,
            and the input_global_indices of a DOLFINx mesh; otherwise they count from 0.

    Attributes:
        parts: The groups of facets, each with a `name`, a `number` or both.
        cell_groups: The names of the groups that have another dimension than facets, and their
            numbers as text.

    Example:
        >>> points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]]
        >>> cells = [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
        >>> print(sace.Mesh((points, cells)).refined(2))
        2D, 64 cells (triangles) in [0, 1] x [0, 1], area 1
        >>> mesh = sace.Mesh((points, cells), parts={"left": lambda x: x[0] == 0})
        >>> mesh.facets(mesh.parts[0]).tolist()
        [[0, 3]]
    """

    def __init__(
        self, source: str | os.PathLike[str] | Any, *, slits: bool = False, parts: Any = None
    ) -> None:
        self._name = "given in Python"
        if isinstance(source, str | os.PathLike):
            self._name = Path(source).name.encode(errors="replace").decode()  # for run.json
        mesh = checked_mesh(source, inputs.boolean("domain.slits", slits), parts)
        self._mesh, self._digest = mesh.clean, mesh.digest
        self.warnings, self.notes = mesh.clean.warnings, mesh.clean.notes
        self._refinements = 0
        self.origin, self.size = mesh.extent[0], mesh.extent[1] - mesh.extent[0]
        self.num_nodes, self.num_cells = len(mesh.clean.points), len(mesh.clean.cells)
        self.measure = mesh.determinants / math.factorial(self.dim)
        self.spacing = np.full(self.dim, (mesh.determinants / self.num_cells) ** (1 / self.dim))
        self.parts: tuple[Part, ...] = tuple(mesh.parts)
        self.cell_groups = mesh.cell_groups
        self._facets = {0: list(mesh.parts.values())}
        """Each part's facets, for the numbers of refinements that were asked for."""

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and the cells. The mesh is refined only here, after the memory check."""
        points, cells = self._mesh.points, self._mesh.cells
        for _ in range(self._refinements):
            points, cells = simplices.refine(points, cells)
        return points, cells

    def nodes(self) -> np.ndarray:
        return self.arrays()[0]

    def facets(self, part: Part) -> np.ndarray:
        """Return the boundary facets of `part`, as sorted rows of node numbers of `arrays`."""
        if part not in self.parts:
            known = ", ".join(map(str, self.parts)) or "none"
            refuse_parts(f"{part!r} is not a Part of this mesh; choose one of its parts: {known}")
        times = self._refinements
        if times not in self._facets:
            self._facets[times] = simplices.facets_after(self._mesh.cells, self._facets[0], times)
        return self._facets[times][self.parts.index(part)].copy()

    def in_space(self, points: np.ndarray) -> np.ndarray:
        placed = np.tile(self._mesh.anchor, (len(points), 1))
        placed[:, self._mesh.axes] = points
        return placed

    def is_covered_by(self, parts: Sequence[Part]) -> bool:
        """Return whether these `parts` together cover the whole boundary."""
        facets = np.concatenate([self._facets[0][self.parts.index(part)] for part in parts])
        return len(simplices.distinct(facets)) == len(self._mesh.boundary)

    def unrefined_boundary(self) -> np.ndarray:
        """Return all boundary facets of the `unrefined` mesh, as sorted rows of node numbers."""
        return self._mesh.boundary

    def unrefined(self) -> Mesh:
        """The mesh as it was given, before any refinement."""
        return self.refined(-self._refinements) if self._refinements else self

    def refined(self, times: int = 1) -> Mesh:
        finer = copy.copy(self)
        finer._refinements += times
        finer.spacing = self.spacing / 2**times
        finer.num_cells = len(self._mesh.cells) * 2 ** (self.dim * finer._refinements)
        finer.num_nodes = simplices.nodes_after(self._mesh.cells, finer._refinements)
        return finer

    def describe(self) -> dict[str, object]:
        return {"mesh": self._name, "sha256": self._digest, "refine": self._refinements}


def check_nested(coarse: Domain, fine: Domain, key: str) -> None:
    """Refuse boxes whose meshes cannot nest; refined meshes always do."""
    if isinstance(coarse, Box) and isinstance(fine, Box):
        ratio, *others = {n / m for n, m in zip(fine.cells, coarse.cells, strict=True)}
        if others or not ratio.is_integer() or ratio < 2:
            raise InputError(
                key,
                f"a mesh of {coarse.describe()['cells']} cells does not nest in the reference mesh "
                f"of {fine.describe()['cells']} cells: the reference must be finer by a whole "
                "factor",
            )
