"""The step for many paths side by side, with its load compiled from the same formulas."""

import contextlib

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
        scale = factor = 1.0  # of u and dW at a point, and of the integrand
        if (space.dim, problem.quadrature_degree) == (2, 2):
            # The rule is exact for the mass matrix, so an edge's entry is a quarter of its weight.
            edges = sparse.tril(space.mass, -1).tocoo()
            edges.data[~space.interior[edges.col]] = 0  # both ends are on the boundary
            edges = edges.tocsr()
            edges.eliminate_zeros()
            mesh: tuple = (indices(edges.indptr), indices(edges.indices), 2 * edges.data)
            equal = isinstance(space.domain, Box)
            rule, scale = defines(EDGE_MIDPOINTS=True, EQUAL_WEIGHTS=equal), 0.5
            factor = float(np.prod(space.domain.spacing)) / 6 if equal else 1.0
        else:
            cells = space.cells[np.argsort(space.cells.min(axis=1), kind="stable")]
            mesh = (len(cells), indices(cells), np.abs(determinants(space.points, cells)))
            rule = c_rule(*quadrature.rule(space.dim, problem.quadrature_degree))
            rule += defines(CORNER_POINTS=(space.dim, problem.quadrature_degree) == (3, 2))
        noise = scale * problem.equation.diffusion * symbol("dW")
        integrand = rearranged(noise + problem.explicit_part(step), scale, factor)
        source, numbers = c_function(integrand, ("u", "dW"))
        self._source = rule + defines(NUMBERS=len(numbers)) + source
        self._tables = (space.size, *mesh, numbers)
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
