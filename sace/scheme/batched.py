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
from sace.model.simplices import determinants
from sace.runtime.native import Action, bind, defines, indices, library
from sace.scheme.problem import Problem


class BatchedStep:
    """(Y, v) + τ (∇Y, ∇v) = load, for every lane."""

    def __init__(self, space: Space, problem: Problem, step: float, solver: Solver) -> None:
        degree = problem.quadrature_degree
        rule = _on_edges(space) if (space.dim, degree) == (2, 2) else _on_cells(space, degree)
        noise = rule.scale * problem.equation.diffusion * symbol("dW")
        integrand = rearranged(noise + problem.explicit_part(step), rule.scale, rule.weight)
        source, numbers = c_function(integrand, ("u", "dW"))
        self._source = rule.source + defines(NUMBERS=len(numbers)) + source
        self._tables = (space.size, *rule.tables, numbers)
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
        return {"load": load, "solve": self.solver.bind(work, u, resources)}


class _Rule(NamedTuple):
    """A quadrature rule as load.c takes it."""

    source: str
    tables: tuple
    scale: float = 1.0
    """From what the kernel passes for u and dW to their values at the point."""
    weight: float = 1.0
    """What all points' weights have in common, and the kernel leaves to the integrand."""


def _on_edges(space: Space) -> _Rule:
    # The rule is exact for the mass matrix, so an edge's entry is a quarter of its weight.
    edges = sparse.tril(space.mass, -1).tocoo()
    edges.data[~space.interior[edges.col]] = 0  # both ends are on the boundary
    edges = edges.tocsr()
    edges.eliminate_zeros()
    equal = isinstance(space.domain, Box)
    return _Rule(
        defines(EDGE_MIDPOINTS=True, EQUAL_WEIGHTS=equal),
        (indices(edges.indptr), indices(edges.indices), 2 * edges.data),
        scale=0.5,
        weight=float(np.prod(space.domain.spacing)) / 6 if equal else 1.0,
    )


def _on_cells(space: Space, degree: int) -> _Rule:
    cells = space.cells[np.argsort(space.cells.min(axis=1), kind="stable")]
    shape = defines(CORNER_POINTS=True) if (space.dim, degree) == (3, 2) else ""
    return _Rule(
        shape + c_rule(*quadrature.rule(space.dim, degree)),
        (len(cells), indices(cells), np.abs(determinants(space.points, cells))),
    )
