"""Measure the terms of observables on one path on a grid."""

import functools
from collections.abc import Callable, Mapping

import numpy as np

from sace.backends.grid.kernels.load import GridGlobalTerm
from sace.backends.grid.space import GridSpace
from sace.fem import quadrature
from sace.fem.integrals import Binder, assembled_binder
from sace.kernels.lanes import bind_largest
from sace.kernels.measure.functionals import SQUARED_NORMS, integral_binder, nodal_binder
from sace.model.degrees import is_linear
from sace.model.expression import INTEGRALS, Expr, U, apply
from sace.runtime.action import Action, in_turn


class GridFunctionals:
    """Measures terms on a grid, by the same rules as `Functionals` on a mesh."""

    def __init__(self, space: GridSpace, terms: Mapping[Expr, str]) -> None:
        self._binders = [_binder(space, term, key) for term, key in terms.items()]

    def bind(
        self,
        u: np.ndarray,
        out: np.ndarray,
        size: np.ndarray | None = None,
        time: Callable[[], float] = lambda: 0.0,
    ) -> list[Action]:
        actions = [binder(u, row, time) for binder, row in zip(self._binders, out, strict=True)]
        return actions if size is None else [*actions, bind_largest(u, size)]


def _binder(space: GridSpace, term: Expr, key: str) -> Binder:
    if term.op == "boundary_integral":
        return assembled_binder(space, term, key)
    if term.data:
        return integral_binder(space, term)
    if term.op not in INTEGRALS:
        return nodal_binder(space, term, key)
    (integrand,) = term.args
    if term in SQUARED_NORMS:
        return lambda u, out, _: space.mass_stencil.bind_square(u, out)
    degree = quadrature.degree_for(space, term)
    if is_linear(integrand):
        weights = space.node_volumes if integrand == U else space.load_of(integrand, degree)
        return lambda u, out, _: functools.partial(np.dot, weights, u, out)
    integral = GridGlobalTerm(space.grid, apply("integral", integrand), degree)
    return lambda u, out, time: in_turn(integral.bind(u, out, None, time))
