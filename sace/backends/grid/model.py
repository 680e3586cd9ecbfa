"""The matrix near M + τK that transforms invert: its boundary conditions, and how near it is.

It has one κ, one Robin coefficient on each side, and the mean of the mesh's mirror images. A box
that is periodic in all but its last axis needs no mirrors, and keeps the mesh's own mass matrix.
"""

import math
from dataclasses import dataclass

import numpy as np

from sace.backends.grid.lines import LONGEST_DENSE, Line
from sace.model.boundary import Boundary, Side
from sace.model.domain import Box
from sace.model.expression import ZERO, Expr
from sace.model.geometry import sample_points, sample_points_on

TOLERANCE, MASS_TOLERANCE = 1e-11, 1e-14
"""The tolerances of the residual, relative to the right-hand side."""

_FEW_NODES = 1 << 16  # a pass over so many takes no longer than the calls that would save it

# Nanoseconds a node on a recent server: an iteration's own work, and transforms along one axis.
_ITERATION, _TRANSFORMS = 2.5, 4.5


@dataclass(frozen=True)
class Model:
    """The model of M + τK. It costs next to nothing, so that a layout can be chosen by it."""

    box: Box
    boundary: Boundary
    duration: float
    is_lumped: bool
    diffusivities: tuple[float, float]
    """The least and the greatest κ, as far as some thousand nodes show."""
    is_uniform: bool
    """Whether κ is a number."""

    @classmethod
    def of(
        cls, box: Box, boundary: Boundary, diffusivity: Expr, is_lumped: bool, duration: float
    ) -> "Model":
        values = np.ones(1)
        if duration:
            points = box.origin[None] if diffusivity.is_number else sample_points(box)
            values = diffusivity.at(points)
        extremes = (float(values.min()), float(values.max()))
        is_uniform = diffusivity.is_number or not duration
        return cls(box, boundary, duration, is_lumped, extremes, is_uniform)

    @property
    def diffusivity(self) -> float:
        return math.sqrt(self.diffusivities[0]) * math.sqrt(self.diffusivities[1])

    @property
    def couplings(self) -> np.ndarray:
        """τκ / h² along each axis."""
        return self.duration * self.diffusivity / self.box.spacing**2

    @property
    def lines(self) -> list[Line]:
        lines = []
        for axis, cells in enumerate(self.box.cells):
            ends = () if axis in self.boundary.periodic else (0, 1)
            lines.append(Line(cells, tuple(self._leak(Side(axis, end)) for end in ends)))
        return lines

    def _leak(self, side: Side) -> float | None:
        condition, box = self.boundary.on(side), self.box
        assert condition
        if condition.is_dirichlet:
            return None
        if condition.robin == ZERO or not self.duration or self._is_too_long(side.axis):
            return 0.0
        robin = np.median(np.nan_to_num(condition.robin.at(sample_points_on(box, side))))
        return float(max(robin, 0) * box.spacing[side.axis] / self.diffusivity)

    def _is_too_long(self, axis: int) -> bool:
        return axis < self.box.dim - 1 and self.box.cells[axis] > LONGEST_DENSE

    @property
    def _robins(self) -> list[Expr]:
        conditions = self.boundary.conditions if self.duration else []
        return [condition.robin for condition in conditions if condition.robin != ZERO]

    @property
    def keeps_own_mass(self) -> bool:
        leading = range(self.box.dim - 1)
        return not self.is_lumped and all(axis in self.boundary.periodic for axis in leading)

    @property
    def _edge_nodes(self) -> int:
        """The number of nodes where two free sides meet: the mesh differs from its mirror there."""
        lines, total = self.lines, 0
        for axis in range(len(lines) if len(lines) == 3 else 1):
            others = lines[:axis] + lines[axis + 1 :] if len(lines) == 3 else lines
            along = lines[axis].size if len(lines) == 3 else len(lines) - 1
            total += along * math.prod(len(line.free_ends) for line in others)
        return total

    @property
    def corrects_edges(self) -> bool:
        """Whether edges get a dense correction. Only lumped masses and a 3D K differ much there."""
        differs = self.is_lumped or (self.box.dim == 3 and self.duration > 0)
        is_affordable = 0 < self._edge_nodes**2 <= max(8 * self.box.num_nodes, 1e6)
        return differs and is_affordable and self.is_uniform and not self._robins

    @property
    def is_exact(self) -> bool:
        if not self.is_uniform or not all(robin.is_number for robin in self._robins):
            return False
        if not self.is_lumped:
            return self.keeps_own_mass and (self.box.dim == 1 or not self._robins)
        drops_robin = self._robins and any(map(self._is_too_long, range(self.box.dim)))
        return not drops_robin and (self._edge_nodes == 0 or self.corrects_edges)

    @property
    def is_diagonal(self) -> bool:
        return self.is_lumped and not self.duration

    @property
    def is_direct(self) -> bool:
        return self.is_diagonal or self.is_exact

    @property
    def takes_spectra(self) -> bool:
        """Whether a right-hand side may have a part that is given in Fourier modes."""
        box = self.box
        is_periodic = box.dim > 1 and len(self.boundary.periodic) == box.dim
        return is_periodic and self.is_exact and not self.is_diagonal and box.num_nodes > _FEW_NODES

    @property
    def tolerance(self) -> float:
        return TOLERANCE if self.duration else MASS_TOLERANCE

    @property
    def prefers_jacobi(self) -> bool:
        """Whether Jacobi is cheaper, as it is for time steps that are short for the mesh."""
        return self.is_diagonal or self._cost(by_jacobi=True) < self._cost(by_jacobi=False)

    @property
    def iterations(self) -> float:
        """The estimated number of iterations; 1 for a direct solve."""
        return 1 if self.is_direct else self._iterations(self.prefers_jacobi)

    @property
    def nanoseconds(self) -> float:
        """The estimated time of a solve, for each node."""
        return 1 if self.is_diagonal else self._cost(self.prefers_jacobi)

    def _cost(self, by_jacobi: bool) -> float:
        if by_jacobi:
            return (_ITERATION + 0.5) * self._iterations(by_jacobi)
        inverse = 1 + _TRANSFORMS * max(self.box.dim - 1, 1)
        return inverse if self.is_exact else (_ITERATION + inverse) * self._iterations(by_jacobi)

    def _iterations(self, by_jacobi: bool) -> float:
        """Estimate the iterations by CG's bound, from the shortest and the longest modes."""
        dim = self.box.dim
        masses = 1 if self.is_lumped else dim + 2
        low, high = (4 * self.couplings.sum() * k / self.diffusivity for k in self.diffusivities)
        if by_jacobi:
            longest = max(self.box.cells) ** 2 if self.boundary.is_fixed else high
            condition = masses + min(high, longest)
        else:
            shear = 0 if self.is_lumped else 0.7 * (dim - 1) ** 2 / (1 + low / dim)
            on_boundary = 0.3 * bool(self._robins or (self._edge_nodes and not self.corrects_edges))
            condition = (1 + masses * high) / (1 + masses * low) * (1 + shear + on_boundary)
        root = math.sqrt(condition) + 1e-6
        return math.ceil(math.log(0.1 / self.tolerance) / math.log1p(2 / (root - 1)))
