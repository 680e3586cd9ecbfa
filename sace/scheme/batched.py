"""The step for many paths side by side, with its load compiled from the same formulas."""

import contextlib

import numpy as np
from scipy import sparse

from sace.fem import quadrature
from sace.fem.codegen import c_function, c_rule, horner
from sace.fem.solvers import Solver
from sace.fem.space import Space
from sace.model.expression import symbol
from sace.model.simplices import determinants
from sace.runtime.native import Action, bind, indices, library
from sace.scheme.problem import Problem


class BatchedStep:
    """(Y, v) + τ (∇Y, ∇v) = load, for every lane."""

    def __init__(self, space: Space, problem: Problem, step: float, solver: Solver) -> None:
        if (space.dim, problem.quadrature_degree) == (2, 2):
            # The rule is exact for the mass matrix, so an edge's entry is a quarter of its weight.
            edges = sparse.tril(space.mass, -1).tocoo()
            edges.data[~space.interior[edges.col]] = 0  # both ends are on the boundary
            edges = edges.tocsr()
            edges.eliminate_zeros()
            mesh: tuple = (indices(edges.indptr), indices(edges.indices), 2 * edges.data)
            rule, scale = "#define EDGE_MIDPOINTS\n", 0.5
        else:
            cells = space.cells[np.argsort(space.cells.min(axis=1), kind="stable")]
            mesh = (len(cells), indices(cells), np.abs(determinants(space.points, cells)))
            rule, scale = c_rule(*quadrature.rule(space.dim, problem.quadrature_degree)), 1.0
        reaction, g = problem.explicit_part(step), scale * problem.equation.diffusion
        integrand = horner(reaction, scale) + horner(g, scale) * symbol("dW")
        source, numbers = c_function(integrand, ("u", "dW"))
        self._source, self._tables = rule + source, (space.size, *mesh, numbers)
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
