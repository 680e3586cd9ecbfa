"""The terms on the boundary that hold the fields: fluxes that depend on them, and Robin's in t."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import ufl
from scipy import sparse

from sace.fem.boundary_data import Times, facet_rule
from sace.fem.space import Space
from sace.model.boundary import Boundary
from sace.model.derivative import plus
from sace.model.expression import COORDINATES, ZERO, Expr, T, symbol
from sace.runtime.action import Action

type ByCondition = dict[int, Expr]
"""An integrand for some of a boundary's `conditions`, by their places."""


class Reactions(NamedTuple):
    """What a stage adds on the boundary to the right-hand side of one field."""

    explicit: ByCondition
    implicit: ByCondition
    """These hold the fields after the stage, and need Newton's method."""


def at_anchor(field: str) -> str:
    return f"{field} at the anchor"


def reactions(
    field: str, boundary: Boundary, times: Times, duration: float, is_implicit: bool, now: float = 0
) -> Reactions:
    """Return a stage's terms, in which t is the time `now` into the time step.

    Like the drift, a flux is explicit unless the stage `is_implicit`. A Robin term never is.
    """
    found = Reactions({}, {})
    spans = np.abs(list(times.fluxes.values()))
    middle = float(np.average(list(times.fluxes), weights=spans)) if spans.any() else duration
    for number, condition in enumerate(boundary.conditions):
        if (flux := condition.reaction) != ZERO and times.fluxes:
            # What a stage takes away is the flux with which the time step began.
            names = flux.symbols() - {*COORDINATES, "t"}
            before = flux.replaced({symbol(name): symbol(at_anchor(name)) for name in names})
            terms = (
                span * (before if span < 0 and not is_implicit else flux).later(delay - now)
                for delay, span in times.fluxes.items()
            )
            (found.implicit if is_implicit else found.explicit)[number] = plus(*terms)
        if condition.robin_in_t != ZERO and duration:
            loss = -duration * condition.robin_in_t.later(middle - now) * symbol(field)
            found.implicit[number] = plus(found.implicit.get(number, ZERO), loss)
    return found


def tested_on_boundary(space: Space, terms: ByCondition, in_ufl: Callable[[Expr], Any]) -> ufl.Form:
    """Return the sum of the forms (term, v), each over the part that has its condition."""
    v = ufl.TestFunction(space.V)
    return sum(
        (in_ufl(term) * v * space.ds(number) for number, term in terms.items()), ufl.Form([])
    )


class ReactionLoad:
    """The integrals of one `term` against the P1 basis for all lanes, at a cost by the boundary."""

    def __init__(self, space: Space, condition: int, term: Expr) -> None:
        points, weights, to_points = facet_rule(space, condition, term)
        self._rows = np.unique(to_points.indices)
        self._to_points = sparse.csr_array(to_points[:, self._rows])
        to_rows = sparse.csr_array(self._to_points.T * weights)
        is_free = ~space.unknowns.is_fixed[self._rows]  # the others may hold the solution
        self._free_rows, self._to_rows = self._rows[is_free], to_rows[is_free]
        self._known = dict(zip(map(symbol, COORDINATES), points.T[:, :, None], strict=False))
        self._known |= {symbol(it.name): it.at(points)[:, None] for it in term.data}
        self._term = term.replaced({it: symbol(it.name) for it in term.data})

    def bind(
        self, values: Mapping[str, np.ndarray], out: np.ndarray, time: Callable[[], float]
    ) -> tuple[Action, Action]:
        """Return a call that reads the `values` by name, and one that adds the load to `out`."""
        held = {symbol(name): own for name, own in values.items() if self._term.holds(name)}
        at_points = np.zeros((self._to_points.shape[0], out.shape[1]))

        def read() -> None:
            fields = {name: self._to_points @ own[self._rows] for name, own in held.items()}
            at_points[:] = self._term.evaluate({**self._known, **fields, T: time()})

        def add() -> None:
            out[self._free_rows] += self._to_rows @ at_points

        return read, add
