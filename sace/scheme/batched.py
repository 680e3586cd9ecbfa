"""The step for many paths side by side, with its load compiled from the same formulas."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sace.fem import quadrature
from sace.fem.codegen import c_function, c_rule
from sace.fem.horner import rearranged
from sace.fem.solvers import Solver
from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.expression import symbol
from sace.model.meshes.simplices import determinants
from sace.runtime.native import Action, bind, defines, indices, library
from sace.scheme.problem import Problem
from sace.scheme.taming import usual_size, with_series


class BatchedStep:
    """(Y, v) + τ (∇Y, ∇v) = load, for every lane."""

    def __init__(self, space: Space, problem: Problem, step: float, solver: Solver) -> None:
        rule = _rule(space, problem)
        noise = rule.scale * problem.equation.diffusion * symbol("dW")
        integrand = rearranged(noise + problem.explicit_part(step), rule.scale, rule.factor)
        integrand = with_series(integrand, usual_size(problem) / rule.scale)
        source, numbers = c_function(integrand, ("u", "dW"), rule.at_once)
        self._source = rule.source + defines(NUMBERS=len(numbers)) + source
        self._tables = (*rule.tables, numbers)
        self._in_place = rule.in_place
        self.solver, self.description = solver, solver.description

    def bind(
        self,
        u: np.ndarray,
        increment: np.ndarray,
        work: np.ndarray,
        resources: contextlib.ExitStack,
    ) -> dict[str, Action]:
        kernel = library("scheme/load.c", u.shape[1], self._source).load
        load = bind(kernel, *self._tables, u, increment, work)
        return {
            "load": load,
            "solve": self.solver.bind(u if self._in_place else work, u, resources),
        }


class _Rule(NamedTuple):
    """A quadrature rule as load.c takes it."""

    source: str
    tables: tuple
    at_once: str
    """How many vectors the kernel passes to the integrand."""
    scale: float = 1.0
    """From what the kernel passes for u and dW to their values at the point."""
    factor: float = 1.0
    """The integrand is to be multiplied by this, which the tables make up for."""
    in_place: bool = False
    """Whether the right side replaces u."""


def _rule(space: Space, problem: Problem) -> _Rule:
    if (space.dim, problem.quadrature_degree) != (2, 2):
        return _on_cells(space, problem.quadrature_degree)
    if isinstance(space.domain, Box):
        return _on_grid(space.domain, space.points, float(problem.equation.diffusion(u=0.0)))
    return _on_edges(space)


def _on_grid(box: Box, points: np.ndarray, g_at_zero: float) -> _Rule:
    # The factor makes dW's coefficient 1, which saves a multiplication on every edge.
    factor = 2 / g_at_zero if 1e-10 < abs(g_at_zero) < 1e10 else 1.0
    nodes, weight = box.node_grid(points).T, float(np.prod(box.spacing)) / 6
    tables = (*nodes.shape, indices(nodes), weight / factor)
    return _Rule(defines(GRID_EDGES=True), tables, "3", 0.5, factor, in_place=True)


def _on_edges(space: Space) -> _Rule:
    # The rule is exact for the mass matrix, so an edge's entry is a quarter of its weight.
    edges = sparse.tril(space.mass, -1).tocoo()
    edges.data[~space.interior[edges.col]] = 0  # both ends are on the boundary
    edges = edges.tocsr()
    edges.eliminate_zeros()
    tables = (space.size, indices(edges.indptr), indices(edges.indices), 2 * edges.data)
    return _Rule(defines(EDGES=True), tables, "COUNT", 0.5)


def _on_cells(space: Space, degree: int) -> _Rule:
    cells = space.cells[np.argsort(space.cells.min(axis=1), kind="stable")]
    corners = (space.dim, degree) == (3, 2)
    return _Rule(
        defines(CORNER_POINTS=corners) + c_rule(*quadrature.rule(space.dim, degree)),
        (space.size, len(cells), indices(cells), np.abs(determinants(space.points, cells))),
        "NODES" if corners else "1",
    )
