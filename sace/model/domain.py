"""What all domains share, and boxes. They are plain descriptions; `sace.fem` builds on them."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np

from sace.model import inputs, simplices
from sace.model.expression import ONE, Expr, symbol
from sace.model.inputs import Number
from sace.model.locator import Locator
from sace.model.meshes.cells import SIMPLICES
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
