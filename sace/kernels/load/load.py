"""The right-hand side of a time step for many paths at once, and the integrals in it."""

from collections.abc import Callable, Mapping

from mpi4py import MPI

import numpy as np
from scipy import sparse

from sace.fem.space import Space
from sace.kernels.codegen import c_function, with_given
from sace.kernels.lanes import bind_largest, bind_multiply
from sace.kernels.load import rules
from sace.kernels.load.horner import rearranged
from sace.kernels.load.table import Table
from sace.kernels.load.taming_series import with_series
from sace.kernels.native import bind, defines, lane_array, library, structure
from sace.model.expression import GRADIENT, ZERO, Expr, constant, symbol
from sace.runtime.action import Action


class Load:
    """The integrals of ``explicit + noise dW`` against the basis, by a rule of `degree`.

    `usual_size` is a guess at the largest |u| that paths dwell on. Only the speed depends on it.
    Unless it is wanted `everywhere`, a fixed row is not assembled, and u may be overwritten.
    `fields` has the nodal values of any symbols that stand for known P1 functions.
    """

    def __init__(
        self,
        space: Space,
        explicit: Expr,
        noise: Expr,
        degree: int,
        usual_size: float = 1.0,
        everywhere: bool = False,
        fields: Mapping[Expr, np.ndarray] | None = None,
    ) -> None:
        def integral(formula: Expr) -> float:
            return space.comm.allreduce(space.load_of(formula, degree).sum())

        explicit, noise = (with_known_integrals(f, integral) for f in (explicit, noise))
        self._rule = rule = _rule(space, degree, explicit, noise, everywhere)
        integrand = rule.scale * noise * symbol("dW") + explicit

        coefficients, terms = integrand.coefficients(), integrand.functionals()
        slopes = [symbol(name) for name in GRADIENT[: space.dim]] if has_slopes(integrand) else []
        points = rule.at_points(space.points) if coefficients else np.empty((0, space.dim))
        entries = [(coefficient, points) for coefficient in coefficients]
        for field, nodal in (fields or {}).items():
            if field.name in integrand.symbols():  # its values take the place of a coordinate
                coefficients.append(field)
                entries.append((symbol("x"), rule.at_points(nodal[:, None])))
        self._table = Table(entries)
        self._global_terms = [GlobalTerm(space, term, degree) for term in terms]
        integrand = with_given(integrand, [*coefficients, *terms, *slopes])

        integrand = rearranged(integrand, rule.scale, rule.factor, rule.unit)
        integrand = with_series(integrand, usual_size / rule.scale)
        functions = [
            c_function(integrand, ("u", "dW", "given"), at_once, name)
            for name, at_once in rule.integrands.items()
        ]
        self._numbers = functions[0].numbers
        counts = defines(
            NUMBERS=len(self._numbers),
            TABLES=len(coefficients),
            GLOBALS=len(terms),
            SLOPES=len(slopes),
        )
        self._source = rule.source + counts + "".join(function.source for function in functions)
        self.replaces_state = rule.replaces_state
        """Whether the right-hand side ends up in u. Otherwise it is in the work array."""

    def bind(
        self, u: np.ndarray, increment: np.ndarray, work: np.ndarray, time: Callable[[], float]
    ) -> list[Action]:
        global_terms = lane_array(len(self._global_terms), u.shape[1])
        actions: list[Action] = []
        for term, row in zip(self._global_terms, global_terms, strict=True):
            actions += term.bind(u, row, work, time)
        if self._table.changes:
            actions.append(lambda: self._table.go_to(time()))
        kernel = library("load/load.c", u.shape[1], self._source).load
        stride = self._table.starts[1] if len(self._table.starts) > 1 else 0
        given = structure(stride, self._table.values, global_terms)
        return [
            *actions,
            bind(kernel, *self._rule.tables, self._numbers, given, u, increment, work),
        ]


class GlobalTerm:
    """An integral or the maximum norm of each lane.

    An integral is the sum of a load vector. So it has the time step's own quadrature, and a drift
    from which its mean is taken conserves mass to rounding.
    """

    def __init__(self, space: Space, term: Expr, degree: int) -> None:
        self._space, self._load = space, None
        if term.op == "integral":
            self._load = Load(space, term.args[0], ZERO, degree, everywhere=True)

    def bind(
        self, u: np.ndarray, out: np.ndarray, work: np.ndarray, time: Callable[[], float]
    ) -> list[Action]:
        space = self._space
        if self._load is None:
            return [bind_largest(u, out), *space.bind_reduction(out, MPI.MAX)]
        total = bind_multiply(sparse.csr_array(np.ones((1, space.size))), work, out[None])
        return [*self._load.bind(u, u, work, time), total, *space.bind_reduction(out)]


def with_known_integrals(formula: Expr, integral: Callable[[Expr], float]) -> Expr:
    """Return `formula` with numbers for the integrals that depend on neither u nor t."""
    known = {
        term: constant(integral(term.args[0]))
        for term in formula.functionals()
        if term.args[0].is_given and "t" not in term.symbols()
    }
    return formula.replaced(known) if known else formula


def has_slopes(formula: Expr) -> bool:
    """Return whether `formula` holds derivatives of u outside of integrals."""
    outside = formula.replaced(dict.fromkeys(formula.functionals(), symbol("global_term")))
    return not outside.symbols().isdisjoint(GRADIENT)


def _rule(space: Space, degree: int, explicit: Expr, noise: Expr, everywhere: bool) -> rules.Rule:
    is_sloped, integrand = has_slopes(explicit + noise), explicit + noise
    takes_edges = (space.cell_dim, degree) == (2, 2) and not (is_sloped or integrand.data)
    if everywhere or not (takes_edges and rules.has_room_for_grid(space)):
        return rules.on_any_mesh(space, degree, is_sloped, [integrand], everywhere)
    return rules.on_grid(space, float(noise(u=0.0)) if noise.is_local else 0.0)
