"""Domains with their meshes. They are plain descriptions; `sace.fem` builds on them."""

from __future__ import annotations

import copy
import functools
import itertools
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sace.model import inputs, simplices
from sace.model.expression import ONE, Expr, symbol
from sace.model.inputs import Number
from sace.model.locator import Locator
from sace.model.meshes import periodic
from sace.model.meshes.cells import SIMPLICES
from sace.model.meshes.checked import checked_mesh
from sace.model.meshes.parts import AXIS, Part, refuse_parts
from sace.runtime.errors import InputError

UNIT_SHAPES = ("interval", "square", "cube")
_WEIGHTS = {
    None: ONE,
    "axial": 2 * math.pi * symbol("x"),
    "spherical": 4 * math.pi * symbol("x") ** 2,
}
_IN_A_BRICK = {1: "01", 2: "013 023", 3: "0137 0175 0574 0327 0647 0267"}


class Domain:
    """A simplex mesh inside the bounding box from `origin` to `origin + size`."""

    origin: np.ndarray
    size: np.ndarray
    spacing: np.ndarray
    """The typical distance between nodes along each axis."""
    num_nodes: int
    num_cells: int
    measure: float
    """The length, area or volume of the domain, or of the whole body if it has a symmetry."""
    symmetry: str | None = None
    """It is "axial" or "spherical" if x is a radius."""
    warnings: tuple[str, ...] = ()
    """Warnings that the mesh may not be the intended domain."""
    notes: tuple[str, ...] = ()
    """Notes on what was changed to turn the source into a simplex mesh."""

    @property
    def dim(self) -> int:
        """The number of coordinates: 1, 2 or 3."""
        return len(self.size)

    @property
    def cell_dim(self) -> int:
        """The dimension of the cells, which on a surface is less than `dim`."""
        return self.dim

    @property
    def is_surface(self) -> bool:
        """Whether the domain is a surface in 3D."""
        return self.cell_dim < self.dim

    @property
    def is_cartesian(self) -> bool:
        """Whether the domain is neither a surface nor the section of a body with a symmetry."""
        return not (self.is_surface or self.symmetry)

    @property
    def weight(self) -> Expr:
        """The factor in every integral: the length or area that the symmetry sweeps out."""
        return _WEIGHTS[self.symmetry]

    def mean_weights(self, radii: np.ndarray) -> np.ndarray:
        """Return the mean of the `weight` on simplices, given a row of x for each one's corners."""
        count, sums = radii.shape[1], radii.sum(axis=1)
        if self.symmetry == "spherical":
            return 4 * np.pi * (sums**2 + np.sum(radii**2, axis=1)) / (count * (count + 1))
        return 2 * np.pi * sums / count if self.symmetry else np.ones(len(radii))

    def scales(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the measures of `cells`, with the `weight`, over that of the reference cell."""
        flat = simplices.scales(points, cells)
        return flat * self.mean_weights(points[cells, 0]) if self.symmetry else flat

    @property
    def has_axis(self) -> bool:
        """Whether the domain reaches the axis or the centre of its symmetry."""
        return bool(self.symmetry and self.origin[0] <= 1e-9 * self.size[0])

    def _take_symmetry(self, symmetry: object) -> None:
        key = "domain.symmetry"
        self.symmetry = inputs.choice(key, symmetry, ("axial", "spherical"))
        if self.dim > (2 if self.symmetry == "axial" else 1):
            needs = "1D, or 2D with y along the axis" if self.symmetry == "axial" else "1D"
            raise InputError(key, f'"{self.symmetry}" needs a domain in {needs}')
        if self.origin[0] < -1e-9 * self.size[0]:
            reason = f"x is the radius, which cannot be negative, but it reaches {self.origin[0]:g}"
            raise InputError(key, f"{reason}; keep only the part with x ≥ 0")

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `nodes`, and the cells with a row of node numbers each."""
        raise NotImplementedError

    @functools.cached_property
    def locator(self) -> Locator:
        """The search for the cells in which points lie."""
        points, cells = self.arrays()
        return Locator(points[cells])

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
            "dimension": self.cell_dim,
            "cells": self.num_cells,
            "nodes": self.num_nodes,
            "extent": np.column_stack([self.origin, self.origin + self.size]).tolist(),
            "measure": self.measure,
        }

    def __str__(self) -> str:
        ends = zip(self.origin, self.origin + self.size, strict=True)
        extent = " x ".join(f"[{low:.6g}, {high:.6g}]" for low, high in ends)
        cells = f"{self.num_cells} cells ({SIMPLICES[self.cell_dim].plural})"
        of_body = {None: self.cell_dim, "axial": self.dim + 1, "spherical": 3}[self.symmetry]
        measure = {1: "length", 2: "area", 3: "volume"}[of_body]
        kind = "surface" if self.is_surface else f"{self.dim}D"
        kind += f" with {self.symmetry} symmetry" if self.symmetry else ""
        return f"{kind}, {cells} in {extent}, {measure} {self.measure:.6g}"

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
        symmetry: "axial" or "spherical", if the box is the section of a body and x is the radius.
            All integrals are then over the whole body.

    Example:
        >>> print(sace.Box([2, 1], [16, 8], origin=[-1, 0]))
        2D, 256 cells (triangles) in [-1, 1] x [0, 1], area 2
    """

    def __init__(
        self,
        size: Sequence[Number],
        cells: int | Sequence[int],
        origin: Sequence[Number] | None = None,
        *,
        symmetry: str | None = None,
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
        if symmetry is not None:
            self._take_symmetry(symmetry)
            radii = self.origin[0] + np.array([[0, lengths[0]]])
            self.measure *= float(self.mean_weights(radii)[0])

    def with_cells(self, cells: int | Sequence[int]) -> Box:
        """Return the same box with another number of `cells` per side."""
        return Box(self.size.tolist(), cells, self.origin.tolist(), symmetry=self.symmetry)

    def refined(self, times: int = 1) -> Box:
        return self.with_cells([n * 2**times for n in self.cells])

    def nodes(self) -> np.ndarray:
        sides = zip(self.origin, self.size, self.cells, strict=True)
        axes = [np.linspace(low, low + length, n + 1) for low, length, n in sides]
        grids = np.meshgrid(*axes, indexing="ij")
        return np.column_stack([grid.ravel(order="F") for grid in grids])

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the `nodes` and the cells. Bricks come in the order of their lowest nodes."""
        numbers = np.arange(self.num_nodes).reshape([n + 1 for n in self.cells], order="F")
        corners = numbers[(slice(2),) * self.dim].ravel(order="F")
        bricks = numbers[(slice(-1),) * self.dim].ravel(order="F")
        cells = np.add.outer(bricks, corners[brick_simplices(self.dim)])
        return self.nodes(), cells.reshape(-1, self.dim + 1)

    def node_grid(self, points: np.ndarray) -> np.ndarray:
        """Return the index in `points` of each node of the grid, or −1 where it is missing."""
        grid = np.full([n + 1 for n in self.cells], -1)
        grid[*self.grid_index(points)] = np.arange(len(points))
        return grid

    def describe(self) -> dict[str, object]:
        cells = self.cells[0] if len(set(self.cells)) == 1 else list(self.cells)
        symmetry = {"symmetry": self.symmetry} if self.symmetry else {}
        if np.all(self.size == 1) and not self.origin.any():
            return {"shape": UNIT_SHAPES[self.dim - 1], "cells": cells, **symmetry}
        size, origin = self.size.tolist(), self.origin.tolist()
        return {"shape": "box", "size": size, "origin": origin, "cells": cells, **symmetry}


def brick_simplices(dim: int) -> np.ndarray:
    """Return the corners of a brick's simplices, in DOLFINx's order, as rules and noise need."""
    return np.array([list(map(int, simplex)) for simplex in _IN_A_BRICK[dim].split()])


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
    """A domain given by a mesh of intervals, triangles or tetrahedra, or a surface of triangles.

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
        cell_tags: Groups of cells, which replace those of the source: the MeshTags of a DOLFINx
            mesh's cells, or an array with an integer for each cell of the source.
        symmetry: "axial" or "spherical", as for a `Box`.

    Attributes:
        parts: The groups of facets, each with a `name`, a `number` or both.
        regions: For each group of cells, the numbers of its cells before any refinement.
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
        self,
        source: str | os.PathLike[str] | Any,
        *,
        slits: bool = False,
        parts: Any = None,
        cell_tags: Any = None,
        symmetry: str | None = None,
    ) -> None:
        self._name = "given in Python"
        if isinstance(source, str | os.PathLike):
            self._name = Path(source).name.encode(errors="replace").decode()  # for run.json
        mesh = checked_mesh(source, inputs.boolean("domain.slits", slits), parts, cell_tags)
        self._mesh, self._digest = mesh.clean, mesh.digest
        self.warnings, self.notes = mesh.clean.warnings, mesh.clean.notes
        self._refinements = 0
        self.origin, self.size = mesh.extent[0], mesh.extent[1] - mesh.extent[0]
        self.num_nodes, self.num_cells = len(mesh.clean.points), len(mesh.clean.cells)
        self.measure = mesh.determinants / math.factorial(self.cell_dim)
        self.spacing = np.full(
            self.dim, (mesh.determinants / self.num_cells) ** (1 / self.cell_dim)
        )
        self.parts: tuple[Part, ...] = tuple(mesh.parts)
        self.regions, self.cell_groups, self._motions = mesh.regions, mesh.cell_groups, mesh.motions
        self._given, self._facets = self, {0: dict[Part | None, np.ndarray](mesh.parts.items())}
        """Each part's facets, for the numbers of refinements that were asked for."""
        if symmetry is not None:
            self._take_symmetry(symmetry)
            self.measure = float(self.scales(*self.arrays()).sum()) / math.factorial(self.dim)
            boundary = self._mesh.boundary
            is_on_axis = self._mesh.points[boundary, 0].max(axis=1) <= 1e-9 * self.size[0]
            self._facets[0][AXIS] = boundary[is_on_axis]

    @property
    def cell_dim(self) -> int:
        return self._mesh.cells.shape[1] - 1

    @property
    def refinements(self) -> int:
        """How many times the mesh has been refined."""
        return self._refinements

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and the cells. The mesh is refined only here, after the memory check."""
        points, cells = self._mesh.points, self._mesh.cells
        for _ in range(self._refinements):
            points, cells = simplices.refine(points, cells)
        return points, cells

    def nodes(self) -> np.ndarray:
        return self.arrays()[0]

    def facets(self, part: Part | None) -> np.ndarray:
        """Return the boundary facets of `part`, or all, as sorted rows of numbers of `nodes`."""
        given, times = self._facets[0], self._refinements
        if part is None:
            given[None] = self._mesh.boundary
        if part not in given:
            known = ", ".join(map(str, self.parts)) or "none"
            refuse_parts(f"{part!r} is not a Part of this mesh; choose one of its parts: {known}")
        if part not in self._facets.get(times, ()):
            tables = simplices.facets_after(self._mesh.cells, list(given.values()), times)
            self._facets[times] = dict(zip(given, tables, strict=True))
        return self._facets[times][part].copy()

    @property
    def states_periods(self) -> bool:
        """Whether the mesh file has a periodic section."""
        return bool(self._motions)

    def seams(self, facets: np.ndarray) -> periodic.Seams:
        """Join `facets` as the file's periodic section does, or else across the bounding box."""
        ends = self.in_space(np.vstack([0 * self.size, np.diag(self.size)]))
        motions = [*self._motions, *map(periodic.shift, ends[1:] - ends[0])]
        return periodic.join(self.in_space(self.nodes()), facets, motions)

    def in_space(self, points: np.ndarray) -> np.ndarray:
        placed = np.tile(self._mesh.anchor, (len(points), 1))
        placed[:, self._mesh.axes] = points
        return placed

    def is_covered_by(self, parts: Sequence[Part]) -> bool:
        """Return whether these `parts` together cover the whole boundary."""
        facets = np.concatenate([self._facets[0][part] for part in parts])
        return len(simplices.distinct(facets)) == len(self._mesh.boundary)

    def unrefined_boundary(self) -> np.ndarray:
        """Return all boundary facets of the `unrefined` mesh, as sorted rows of node numbers."""
        return self._mesh.boundary

    def unrefined(self) -> Mesh:
        """The mesh as it was given, before any refinement."""
        return self._given if self._refinements else self

    def refined(self, times: int = 1) -> Mesh:
        finer = copy.copy(self)
        vars(finer).pop("locator", None)
        finer._refinements += times
        finer.spacing = self.spacing / 2**times
        finer.num_cells = len(self._mesh.cells) * 2 ** (self.cell_dim * finer._refinements)
        finer.num_nodes = simplices.nodes_after(self._mesh.cells, finer._refinements)
        return finer

    def describe(self) -> dict[str, object]:
        symmetry = {"symmetry": self.symmetry} if self.symmetry else {}
        return {"mesh": self._name, "sha256": self._digest, "refine": self._refinements, **symmetry}


class Sphere(Mesh):
    """The surface of a sphere about the origin. Its nodes stay on it when it is refined.

    Args:
        radius: The radius; 1 by default.
        refine: How many times the 20 triangles of an icosahedron are split into four; 0 by default.

    Example:
        >>> sace.Sphere(2, refine=3).num_nodes
        642
    """

    def __init__(self, radius: Number = 1, refine: int = 0) -> None:
        self.radius = inputs.positive("domain.radius", radius)
        golden = (1 + math.sqrt(5)) / 2
        corners = [[0, a, b * golden] for a in (-1, 1) for b in (-1, 1)]
        points = np.concatenate([np.roll(corners, turn, axis=1) for turn in range(3)])
        triples = np.array(list(itertools.combinations(range(12), 3)))
        sides = np.linalg.norm(points[triples] - points[np.roll(triples, 1, axis=1)], axis=2)
        cells = triples[sides.max(axis=1) < 2.1]
        is_inward = np.linalg.det(points[cells]) < 0
        cells[is_inward] = cells[is_inward, ::-1]
        super().__init__((self._projected(points), cells))
        self.origin, self.size, self.notes = (
            np.full(3, -self.radius),
            np.full(3, 2 * self.radius),
            (),
        )
        vars(self).update(vars(self.refined(inputs.integer("domain.refine", refine, 0, 20))))
        vars(self).pop("measure")

    def _projected(self, points: np.ndarray) -> np.ndarray:
        return self.radius * points / np.linalg.norm(points, axis=1, keepdims=True)

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        points, cells = self._mesh.points, self._mesh.cells
        for _ in range(self._refinements):
            points, cells = simplices.refine(points, cells)
            points = self._projected(points)
        return points, cells

    @functools.cached_property
    def measure(self) -> float:  # type: ignore[override]
        """The area of the triangles, which is a little less than the sphere's."""
        return float(self.scales(*self.arrays()).sum()) / 2

    def unrefined(self) -> Mesh:
        """Return the mesh itself, since a coarser one is another surface."""
        return self

    def refined(self, times: int = 1) -> Mesh:
        finer = super().refined(times)
        vars(finer).pop("measure", None)
        return finer

    def describe(self) -> dict[str, object]:
        return {"shape": "sphere", "radius": self.radius, "refine": self._refinements}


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
