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

from sace.model import inputs
from sace.model.inputs import Number
from sace.model.meshes import given, simplices
from sace.model.meshes.cells import SIMPLICES
from sace.model.meshes.cleaning import cleaned
from sace.model.meshes.files import read_mesh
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
    """The length, area or volume."""
    warnings: tuple[str, ...] = ()
    """Signs that the mesh is not the domain that was meant."""
    notes: tuple[str, ...] = ()
    """What was changed to make a simplex mesh of it."""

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

    def in_space(self, points: np.ndarray) -> np.ndarray:
        """`points` with three coordinates, where the mesh that was given has them."""
        return np.pad(points, [(0, 0), (0, 3 - self.dim)])

    def facts(self) -> dict[str, object]:
        """What tells at a glance whether this is the domain that was meant."""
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
        return (
            f"{self.dim}D, {self.num_cells} cells ({SIMPLICES[self.dim].plural}) in {extent}, "
            f"{('length', 'area', 'volume')[self.dim - 1]} {self.measure:.6g}"
        )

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
        self.measure = math.prod(lengths)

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
    """A mesh of intervals, triangles or tetrahedra; other cells are split into these.

    `source` is a mesh file, a DOLFINx mesh, or a pair (points, cells) of simplices. Parts that
    touch without sharing nodes have a wall between them, which is refused unless `slits` is true.
    """

    def __init__(self, source: str | os.PathLike[str] | Any, *, slits: bool = False) -> None:
        self._name = "given in Python"
        if isinstance(source, str | os.PathLike):
            self._name = Path(source).name
            raw = read_mesh(Path(source))
        elif hasattr(source, "topology"):
            raw = given.from_dolfinx(source)
        else:
            raw = given.from_arrays(*inputs.listed("domain.mesh", source, 2))
        mesh = cleaned(raw, inputs.boolean("domain.slits", slits))
        self._points, self._cells = mesh.points, mesh.cells
        self._axes, self._anchor = mesh.axes, mesh.anchor
        self.warnings, self.notes = mesh.warnings, mesh.notes
        self._refinements = 0
        self.origin, self.size = self._points.min(axis=0), np.ptp(self._points, axis=0)
        self.num_nodes, self.num_cells = len(self._points), len(self._cells)
        parallelepipeds = np.abs(simplices.determinants(self._points, self._cells))
        self.measure = float(parallelepipeds.sum()) / math.factorial(self.dim)
        self.spacing = np.full(self.dim, parallelepipeds.mean() ** (1 / self.dim))

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and cells. Refinement waits until here, after the memory check."""
        points, cells = self._points, self._cells
        for _ in range(self._refinements):
            points, cells = simplices.refine(points, cells)
        return points, cells

    def in_space(self, points: np.ndarray) -> np.ndarray:
        placed = np.tile(self._anchor, (len(points), 1))
        placed[:, self._axes] = points
        return placed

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
