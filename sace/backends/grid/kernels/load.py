"""Load vectors and integrals of one path on a grid. Coefficients are computed as needed."""

import ctypes
import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from sace.backends.grid.kernels.calls import bind_lines, grid_library, over_bricks
from sace.backends.grid.nodes import Grid, low_ends
from sace.fem import brick, rules
from sace.kernels.codegen import c_function, c_table, with_given
from sace.kernels.lanes import bind_largest
from sace.kernels.load.horner import rearranged
from sace.kernels.load.load import has_slopes, with_known_integrals
from sace.kernels.load.taming_series import with_series
from sace.kernels.native import Argument, defines
from sace.model.domain import brick_simplices
from sace.model.expression import COORDINATES, GRADIENT, Expr, symbol
from sace.runtime.action import Action

_MOST_UNROLLED = 24  # points
_LONGEST_UNROLLED = 80  # distinct parts of a formula


class BrickRule(NamedTuple):
    """A quadrature rule on a brick of volume 1. Each array has a row for each point."""

    shape: np.ndarray
    """The corners' basis functions."""
    test: np.ndarray
    """The share of the integrand's value that each corner gets."""
    low_ends: np.ndarray
    """The corners at which the edges of the point's simplex start."""

    def merged(self) -> "BrickRule":
        """Merge the points that coincide. That does not do for derivatives, which jump."""
        _, first, same = np.unique(
            self.shape.round(14), axis=0, return_index=True, return_inverse=True
        )
        test = np.zeros((len(first), self.test.shape[1]))
        np.add.at(test, same.ravel(), self.test)
        return BrickRule(self.shape[first], test, self.low_ends[first])

    def totalled(self) -> "BrickRule":
        """Return the rule in which corner 0 gets the whole integral."""
        test = np.zeros_like(self.test)
        test[:, 0] = self.test.sum(axis=1)
        return self._replace(test=test)

    def along_edges(self, axis: int) -> "BrickRule":
        """Return the rule in which each simplex gives all to the start of its edge on `axis`."""
        is_start = self.low_ends[:, axis, None] == np.arange(self.test.shape[1])
        return self._replace(test=is_start * self.test.sum(axis=1, keepdims=True))

    def source(self, is_short: bool) -> str:
        """Return the rule's C tables. Only an integrand that `is_short` is unrolled by point."""
        points, dim = self.low_ends.shape
        unrolls = is_short and points <= _MOST_UNROLLED
        at_once = next(n for n in ((4, 5, 3, 2, 1) if unrolls else (2, 1)) if points % n == 0)
        return (
            defines(POINTS=points, UNROLLS=unrolls, AT_ONCE=at_once)
            + c_table("SHAPE", self.shape)
            + c_table("TEST", self.test)
            + c_table("OFFSET", self.shape @ brick.corners(dim))
            + c_table("LOW_END", self.low_ends)
        )


def on_brick(rule: tuple[np.ndarray, np.ndarray]) -> BrickRule:
    """Return the rule on a brick, from a simplex's barycentric points and their weights."""
    basis, weights = rule
    dim = basis.shape[1] - 1
    shape = np.concatenate([basis @ np.eye(2**dim)[own] for own in brick_simplices(dim)])
    test = np.resize(weights, len(shape))[:, None] * shape
    return BrickRule(shape, test, low_ends(dim).repeat(len(weights), axis=0))


class GridLoad:
    """The integrals of `integrand` against the basis, by a rule or by that of a degree.

    The integrand may hold dW besides all that a drift may. `usual_size` and `fields` are as for a
    `Load`. With `totals`, the result is instead the plain integral over each line of bricks.
    """

    def __init__(
        self,
        grid: Grid,
        integrand: Expr,
        rule: BrickRule | int,
        usual_size: float = 1.0,
        fields: Mapping[Expr, np.ndarray] | None = None,
        totals: bool = False,
    ) -> None:
        self._grid = grid

        def integral(formula: Expr) -> float:
            return float(GridLoad(grid, formula, rule, totals=True)()[: grid.lines].sum())

        integrand = with_known_integrals(integrand, integral)
        terms = integrand.functionals()
        self._global_terms = [GridGlobalTerm(grid, term, rule) for term in terms]
        self._fields = {f: v for f, v in (fields or {}).items() if f.name in integrand.symbols()}
        slopes = GRADIENT[: grid.dim] if has_slopes(integrand) else ()
        given = [*map(symbol, COORDINATES[: grid.dim]), *terms, *self._fields, *map(symbol, slopes)]
        integrand = with_series(rearranged(with_given(integrand, given), 1, 1), usual_size)

        self._is_at_nodes = isinstance(rule, int) and rule == rules.AT_NODES
        self._is_at_nodes &= not slopes and not totals
        if self._is_at_nodes:
            tables = defines(POINTS=0, AT_ONCE=1)
        else:
            points = on_brick(rules.rule(grid.dim, rule)) if isinstance(rule, int) else rule
            points = points if slopes else points.merged()
            tables = (points.totalled() if totals else points).source(_is_short(integrand))
        function = c_function(integrand, ("u", "dW", "given", "t"), "AT_ONCE")
        self._numbers = function.numbers
        counts = defines(
            NUMBERS=len(self._numbers),
            GLOBALS=len(terms),
            FIELDS=len(self._fields),
            SLOPES=len(slopes),
        )
        self._source = over_bricks(totals=totals) + tables + counts + function.source

    def bind(
        self, u: np.ndarray, increment: np.ndarray, out: np.ndarray, time: Callable[[], float]
    ) -> list[Action]:
        """Bind the assembly into `out`, which must be neither `u` nor `increment`."""
        grid, known = self._grid, np.zeros(1 + len(self._global_terms))
        actions: list[Action] = [lambda: known.fill(time())]
        for place, term in enumerate(self._global_terms, 1):
            actions += term.bind(u, known[place : place + 1], out, time)
        fields = np.array([field.ctypes.data for field in self._fields.values()], ctypes.c_size_t)

        def arguments() -> list[Argument]:
            if self._is_at_nodes:
                own = grid.stencils.lumped_mass.sum(axis=1)
            else:
                own = np.zeros((2**grid.dim, grid.shape[0]))
            return [self._numbers, known, u, increment, fields, own, out]

        kernel = grid_library(grid, "load.c", self._source).load
        return [*actions, bind_lines(grid, kernel, arguments)]

    def __call__(self) -> np.ndarray:
        """Assemble at time 0 and u = 0, without noise."""
        u, out = np.zeros(self._grid.size), np.zeros(self._grid.size)
        for action in self.bind(u, u, out, lambda: 0.0):
            action()
        return out


class GridGlobalTerm:
    """An integral or the maximum norm, as a `GlobalTerm`."""

    def __init__(self, grid: Grid, term: Expr, rule: BrickRule | int) -> None:
        self._grid, self._load = grid, None
        if term.op == "integral":
            self._load = GridLoad(grid, term.args[0], rule, totals=True)

    def bind(
        self, u: np.ndarray, out: np.ndarray, work: np.ndarray | None, time: Callable[[], float]
    ) -> list[Action]:
        """Bind the term's evaluation into `out`. `work` is not used."""
        if self._load is None:
            return [bind_largest(u.reshape(-1, 1), out)]
        lines = np.zeros(self._grid.lines)
        total = functools.partial(np.sum, lines, out=out, keepdims=True)
        return [*self._load.bind(u, u, lines, time), total]


def _is_short(formula: Expr) -> bool:
    parts = {part for part in formula.walk() if not part.is_number}
    numbers = sum(arg.is_number for part in parts for arg in part.args)  # equal or not
    return len(parts) + numbers <= _LONGEST_UNROLLED and all(part.op != "flow" for part in parts)
