"""Warnings on detail that slips through a mesh: in interfaces, starts and observables."""

from collections.abc import Iterable, Iterator

import numpy as np

from sace.fem import quadrature
from sace.fem.resolution import resolution
from sace.fem.space import Space
from sace.model.equation import AllenCahn, Equation
from sace.model.expression import COORDINATES, GRADIENT, U, symbol
from sace.model.initial import SineSeries, State
from sace.model.observables import Observables
from sace.theory import drift

_TOO_FINE = 0.3  # of a start's squared norm; a sine with two nodes a period loses over half


def thin_interfaces(equations: Iterable[Equation], h: float) -> Iterator[str]:
    for equation in equations:
        if isinstance(equation, AllenCahn):
            if h > equation.epsilon:
                yield f"the mesh (h = {h:.3g}) does not resolve ε = {equation.epsilon:.3g}"
        elif len(wells := drift.wells(equation)) > 1:
            u = np.linspace(wells[0], wells[-1], 2001)
            width = np.gradient(equation.drift(u=u), u).max() ** -0.5  # ε, for Allen–Cahn
            if h > 1.01 * width:
                yield f"the mesh (h = {h:.3g}) does not resolve interfaces of width {width:.2g}"


def fine_starts(states: Iterable[State], space: Space) -> Iterator[str]:
    losses: dict[str, str | None] = {}  # by formula, which several states may share
    for state in states:
        if str(state) not in losses:
            losses[str(state)] = _loss(space, state)
        if loss := losses[str(state)]:
            yield (
                f"initial.{state.name} is too fine for the mesh (h = {space.domain.h:.3g}): "
                f"{loss}. Refine the mesh, or widen the start"
            )


def fine_weights(observables: Observables, space: Space) -> Iterator[str]:
    for term, key in observables.terms.items():
        if term.op != "integral" or term.symbols().isdisjoint(COORDINATES):
            continue
        (integrand,) = term.args
        weight = quadrature.at_points(integrand.replaced({symbol(name): U for name in GRADIENT}))
        if resolution(space, weight, quadrature.degree_for(space, integrand)).integral_is_wrong:
            yield (
                f"{key} varies too fast in space for the mesh (h = {space.domain.h:.3g}), so "
                "its integral is wrong. Refine the mesh, or take a point value such as u(...)"
            )


def _loss(space: Space, state: State) -> str | None:
    domain = space.domain
    if isinstance(state.shape, SineSeries):
        squares = state.shape.coefficients**2
        cells = domain.size / domain.spacing
        resolved = squares[tuple(slice(round(n) - 1) for n in cells)]
        lost = 1 - resolved.sum() / squares.sum() if squares.any() else 0
    elif state.shape.is_number:
        return None
    else:
        found = resolution(
            space, quadrature.at_points(state.shape), quadrature.smooth_degree(space)
        )
        # So fine a start is hard for our points too, and only a gross error is worth a number.
        is_certain = found.lost <= _TOO_FINE or abs(found.by_rule - found.integral) > found.size / 3
        if found.integral_is_wrong and is_certain and not state.interpolate:
            return (
                f"its integral is about {found.integral:.2g}, but {found.by_rule:.2g} on the mesh"
            )
        lost = found.lost
    return "much of it lies between the nodes" if lost > _TOO_FINE else None
