"""Domains that are given by their nodes and cells: a user's mesh, and the sphere."""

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
from sace.model.domain import Domain
from sace.model.inputs import Number
from sace.model.meshes.checked import checked_mesh
from sace.model.meshes.parts import AXIS, Part, refuse_parts
from sace.model.meshes.periodic import Seams, join, shift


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
        periodic: Whether hexahedra, prisms and pyramids are split so that opposite sides match, as
            periodic boundary conditions need. A problem file with such conditions implies it.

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
        periodic: bool = False,
    ) -> None:
        self._name = "given in Python"
        if isinstance(source, str | os.PathLike):
            self._name = Path(source).name.encode(errors="replace").decode()  # for run.json
        slits = inputs.boolean("domain.slits", slits)
        periodic = inputs.boolean("periodic", periodic)
        mesh = checked_mesh(source, slits, periodic, parts, cell_tags)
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

    def seams(self, facets: np.ndarray) -> Seams:
        """Join `facets` as the file's periodic section does, or else across the bounding box."""
        ends = self.in_space(np.vstack([0 * self.size, np.diag(self.size)]))
        motions = [*self._motions, *map(shift, ends[1:] - ends[0])]
        return join(self.in_space(self.nodes()), facets, motions)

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
        self.origin, self.size = np.full(3, -self.radius), np.full(3, 2 * self.radius)
        self.notes = ()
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
