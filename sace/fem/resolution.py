"""Whether a mesh resolves a function that users give, judged on far more points than it has."""

import functools
import math

import numpy as np

from sace.fem import rules
from sace.fem.space import Space
from sace.model.expression import ONE, Expr, T, U, apply, constant, symbol

_POINTS = 60_000  # in all; a fine mesh has more than that already
_F = symbol("f")


class Resolution:
    """Of `formula` at u = 1 and a `time`, which the run integrates by a rule of `degree`."""

    def __init__(self, space: Space, formula: Expr, degree: int, time: float = 0.0) -> None:
        self._space, self._formula = space, formula.replaced({U: ONE, T: constant(time)})
        count = max(_POINTS // space.domain.num_cells, 4)
        weights = np.full(count, 1 / (count * math.factorial(space.dim)))
        self._dense, self._rule = (
            (_scattered(space.dim, count), weights),
            rules.rule(space.dim, degree),
        )

    @functools.cached_property
    def _nodal(self) -> np.ndarray:
        return np.nan_to_num(self._space.at_nodes(self._formula), copy=False, posinf=0, neginf=0)

    def _integrals(self, rule: tuple[np.ndarray, np.ndarray], *integrands: Expr) -> list[float]:
        own = self._space.integrals(integrands, self._formula, self._nodal, rule)
        return self._space.comm.allreduce(own).tolist()

    @functools.cached_property
    def lost(self) -> float:
        """The squared L2 norm of what nodal values miss, as a share of the function's."""
        missed, square = self._integrals(self._dense, (_F - U) ** 2, _F**2)
        return missed / square if square else float(missed > 0)

    @functools.cached_property
    def _by_our_points(self) -> list[float]:
        return self._integrals(self._dense, _F, apply("abs", _F))

    @property
    def integral(self) -> float:
        return self._by_our_points[0]

    @property
    def size(self) -> float:
        """The integral of its magnitude."""
        return self._by_our_points[1]

    @functools.cached_property
    def by_rule(self) -> float:
        """The integral, as the mesh's quadrature takes it."""
        return self._integrals(self._rule, _F)[0]

    @property
    def integral_is_wrong(self) -> bool:
        if len(self._dense[1]) <= len(self._rule[1]):  # the rule is the better judge
            return False
        return abs(self.by_rule - self.integral) > 0.05 * self.size


def _scattered(dim: int, count: int) -> np.ndarray:
    """Barycentric points that fill a simplex evenly: a Kronecker sequence, sorted into it.

    scipy.stats has such sequences, but importing it would slow every run.
    """
    ratio = {1: 1.6180339887, 2: 1.3247179572, 3: 1.2207440846}[dim]
    cube = (0.5 + np.arange(1, count + 1)[:, None] / ratio ** np.arange(1, dim + 1)) % 1
    return np.diff(np.sort(cube, axis=1), axis=1, prepend=0, append=1)
