"""The discretisation by P2 elements, and its space.

Its nodes are those of the mesh refined once. So that finer mesh is the space's `domain`, and has
its `cells`: whatever only stores, moves or counts nodal values need not know of P2.
"""

import functools
from dataclasses import dataclass
from typing import Any, ClassVar

from mpi4py import MPI

import basix
import numpy as np
import ufl

from sace.fem.p1 import P1, MeshSpace
from sace.model import simplices
from sace.model.boundary import Boundary
from sace.model.data import CELLS
from sace.model.domain import Box, Domain
from sace.model.expression import ONE, Expr
from sace.model.geometry import node_numbers
from sace.model.mesh import Mesh
from sace.runtime.errors import InputError


def mass_degree(domain: Domain) -> int:
    """Return the degree of a rule that is exact for the mass matrix."""
    return 6 if domain.symmetry else 4


@dataclass(frozen=True)
class P2:
    """Continuous quadratic elements on straight cells, with a rule for the right-hand side."""

    rule_degree: int
    order: ClassVar[int] = 3
    """The power of h in the L2 error of a smooth solution."""
    is_lumped: ClassVar[bool] = False

    @classmethod
    def read(cls, linear: P1, domain: Domain) -> "P2":
        """Take over the keys of the `linear` elements, but no rule that would spoil the order."""
        if linear.is_lumped:
            reason = "P2 elements have no positive lumped mass matrix; remove this key"
            raise InputError("scheme.mass", reason)
        if domain.is_surface:
            reason = 'flat triangles limit the order on a surface to 2; use space = "P1"'
            raise InputError("scheme.space", reason)
        return cls(max(linear.quadrature_degree, mass_degree(domain)))

    def describe(self) -> dict[str, object]:
        """Return the discretisation's keys of the [scheme] table."""
        return {"space": "P2", "quadrature_degree": self.rule_degree}


def node_pairs(dim: int) -> np.ndarray:
    """Return for each of a cell's nodes, in Basix's order, the two corners that it lies between."""
    vertices, edges = basix.topology(getattr(basix.CellType, CELLS[dim]))[:2]
    return np.array([*(2 * list(vertex) for vertex in vertices), *edges])


def in_order(pairs: np.ndarray, dim: int) -> list[int]:
    """Return the places among a cell's nodes of those between these `pairs` of corners."""
    return simplices.places_in(np.sort(node_pairs(dim)), np.sort(pairs.reshape(-1, 2))).tolist()


class QuadraticSpace(MeshSpace):
    """The P2 space on the mesh of `domain`."""

    degree = 2

    def __init__(
        self, domain: Domain, comm: MPI.Intracomm, boundary: Boundary, diffusivity: Expr = ONE
    ) -> None:
        super().__init__(domain, comm, False, boundary, diffusivity)
        self.facet_degree, self.pointwise_weight = 2 + mass_degree(domain), domain.weight

    def _find_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        coarse, geometry = self.meshed, self.mesh.geometry
        self.domain = coarse.refined(1)
        ends = np.empty((self.size, 2), int)
        ends[self.V.dofmap.list] = geometry.dofmaps[0][:, node_pairs(self.dim)]
        points = geometry.x[ends, : self.dim].mean(axis=1)
        if isinstance(self.domain, Box):
            return points, node_numbers(self.domain, self.domain.grid_index(points))
        assert isinstance(coarse, Mesh)
        ids = np.asarray(geometry.input_global_indices)[ends]
        return points, simplices.midpoints_after(coarse.arrays()[1], ids)

    @functools.cached_property
    def cells(self) -> np.ndarray:  # type: ignore[override]
        pieces = self.elements[:, in_order(simplices.children(self.dim), self.dim)]
        return pieces.reshape(-1, self.dim + 1)

    def shape_functions(self, weights: np.ndarray) -> np.ndarray:
        first, second = node_pairs(self.dim).T
        a, b = weights[..., first], weights[..., second]
        return np.where(first == second, a * (2 * a - 1), 4 * a * b)

    def element_scales(self, corners: np.ndarray) -> np.ndarray:
        return simplices.scales(self.points, corners)

    @functools.cached_property
    def weight(self) -> Any:
        return self.in_ufl(self.domain.weight)

    @property
    def stiffness_measure(self) -> ufl.Measure:
        return self.dx(mass_degree(self.domain))

    def _in_cells(self, coefficient: Expr) -> Any:
        return self.in_ufl(coefficient)
