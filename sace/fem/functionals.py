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


class Functionals:
    """The `terms` of observables, each with the key to name in an error."""

    def __init__(self, space: Space, terms: Mapping[Expr, str]) -> None:
        self._space = space
        self._binders = [self._prepare(term, key) for term, key in terms.items()]
        self._reductions = [MPI.MAX if term.op == "max_norm" else MPI.SUM for term in terms]

    def bind(self, u: np.ndarray, out: np.ndarray) -> list[Action]:
        """Calls that put each term of the field `u` into its row of `out`."""
        actions = []
        for binder, op, row in zip(self._binders, self._reductions, out, strict=True):
            actions += [binder(u, row), *self._space.bind_reduction(row, op)]
        return actions

    def _prepare(self, term: Expr, key: str) -> Binder:
        space = self._space
        if term.op == "max_norm":
            return lanes.bind_largest
        if term.op == "point":
            return functools.partial(lanes.bind_multiply, self._point(term, key))
        (integrand,) = term.args
        if integrand in (U**2, U * U):
            return functools.partial(lanes.bind_quadratic, lanes.folded(space.mass))
        degree = min(max(degree_on_cell(integrand), 2), 12)
        if is_linear(integrand):
            degree = max(degree, quadrature.smooth_degree(space))
            weights = quadrature.load(space, at_points(integrand), degree)
            return functools.partial(lanes.bind_multiply, sparse.csr_array(weights.T))
        source, numbers = c_function(integrand, ("u", *GRADIENT, *COORDINATES), "COUNT")
        source += c_rule(*quadrature.rule(space.dim, degree))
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
