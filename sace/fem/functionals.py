"""Measure integrals, point values and the maximum norm of every lane."""

import functools
from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem import lanes, quadrature
from sace.fem.codegen import c_function, c_rule
from sace.fem.space import Space
from sace.fem.transfer import evaluation
from sace.model.expression import COORDINATES, GRADIENT, Expr, U, degree_on_cell, is_linear
from sace.runtime.errors import InputError
from sace.runtime.native import Action, bind, indices, library

type Binder = Callable[[np.ndarray, np.ndarray], Action]


def at_points(expr: Expr) -> quadrature.PointFunction:
    """`expr` as a function of position, with u = 1."""
    return lambda points: expr(u=1.0, **dict(zip(COORDINATES, points.T, strict=False)))


def degree_for(space: Space, integrand: Expr) -> int:
    """The degree of an integral's rule. A linear one's weights are made once, so it gets more."""
    least = quadrature.smooth_degree(space) if is_linear(integrand) else 2
    return min(max(degree_on_cell(integrand), least), 12)


class Functionals:
    """The `terms` of observables, each with the key to name in an error.

    ‖u‖² and the linear integrals share one pass over u. Every other term has its own.
    """

    def __init__(self, space: Space, terms: Mapping[Expr, str]) -> None:
        self._space = space
        self._reductions = [MPI.MAX if term.op == "max_norm" else MPI.SUM for term in terms]
        integrands = {i: term.args[0] for i, term in enumerate(terms) if term.op == "integral"}
        self._square = next((i for i, f in integrands.items() if f in (U**2, U * U)), None)
        self._linear = [i for i, f in integrands.items() if is_linear(f)]
        empty = sparse.csr_array((space.size, space.size))
        self._mass = empty if self._square is None else lanes.folded(space.mass)
        self._weights = np.empty((space.size, len(self._linear)))
        for column, i in zip(self._weights.T, self._linear, strict=True):
            degree = degree_for(space, integrands[i])
            column[:] = quadrature.load(space, at_points(integrands[i]), degree)[:, 0]
        self._others = {
            i: self._prepare(term, key)
            for i, (term, key) in enumerate(terms.items())
            if i not in (self._square, *self._linear)
        }

    def bind(self, u: np.ndarray, out: np.ndarray, size: np.ndarray | None = None) -> list[Action]:
        """Calls that put each term of the field `u` into its row of `out`.

        `size` gets this rank's max |u|, which comes nearly free.
        """
        square = np.empty(u.shape[1]) if self._square is None else out[self._square]
        actions = [lanes.bind_survey(self._mass, self._weights, self._linear, u, square, out, size)]
        actions += [binder(u, out[i]) for i, binder in self._others.items()]
        for row, op in zip(out, self._reductions, strict=True):
            actions += self._space.bind_reduction(row, op)
        return actions

    def _prepare(self, term: Expr, key: str) -> Binder:
        space = self._space
        if term.op == "max_norm":
            return lanes.bind_largest
        if term.op == "point":
            return functools.partial(lanes.bind_multiply, self._point(term, key))
        (integrand,) = term.args
        source, numbers = c_function(integrand, ("u", *GRADIENT, *COORDINATES), "COUNT")
        source += c_rule(*quadrature.rule(space.dim, degree_for(space, integrand)))
        mesh = (len(space.cells), indices(space.cells), np.ascontiguousarray(space.points))
        return lambda u, out: bind(
            library("fem/integrate.c", u.shape[1], source).integrate, *mesh, numbers, u, out
        )

    def _point(self, term: Expr, key: str) -> sparse.csr_array:
        comm = self._space.comm
        weights = evaluation(self._space, np.array([[arg.value for arg in term.args]]))
        owner = comm.allreduce(comm.rank if weights.nnz else comm.size, MPI.MIN)
        if owner == comm.size:
            raise InputError(key, f"the point of {term} lies outside the domain")
        return weights * float(owner == comm.rank)
