"""Warnings on detail that slips through a mesh: in interfaces, initial conditions, weights."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from sace.advice import drift
from sace.advice.frozen import frozen
from sace.advice.systems import interface_width
from sace.fem import quadrature
from sace.fem.resolution import Resolution
from sace.fem.space import Space
from sace.fem.telling_cells import Function, of_domain
from sace.model.equation import AllenCahn, Equation
from sace.model.expression import COORDINATES, ONE, ZERO, Expr, T, U, symbols_of
from sace.model.initial import SineSeries, Start, State
from sace.model.observables import Observables
from sace.scheme.problem import Problem

_TOO_FINE = 0.3  # of initial data's squared norm; a sine of two nodes a period loses over half


def thin_interfaces(problems: Iterable[Problem], h: float, end: float) -> Iterator[str]:
    for problem in problems:
        if problem.is_spectral:  # whose tail is watched instead
            continue
        if problem.system:
            if h > 1.01 * (width := interface_width(problem)):
                yield f"the mesh (h = {h:.3g}) does not resolve patterns of width {width:.2g}"
            continue
        equation, root = problem.equation, math.sqrt(problem.least_diffusivity)
        if isinstance(equation, AllenCahn):
            if h > (width := root * equation.epsilon):
                name = "ε" if root == 1 else "ε √κ"
                yield f"the mesh (h = {h:.3g}) does not resolve {name} = {width:.3g}"
        elif h > 1.01 * (width := root * min(_width(p.equation) for p in frozen(problem, end))):
            yield f"the mesh (h = {h:.3g}) does not resolve interfaces of width {width:.2g}"


def _width(equation: Equation) -> float:
    """Return an interface's width for κ = 1, which is ε for Allen–Cahn; inf without two wells."""
    wells = drift.wells(equation)
    if len(wells) < 2:
        return math.inf
    u = np.linspace(wells[0], wells[-1], 2001)
    return np.gradient(equation.drift(u=u), u).max() ** -0.5


def fine_starts(states: Iterable[State], space: Space) -> Iterator[str]:
    losses: dict[str, str | None] = {}  # by formula, which initial conditions may share
    for state in states:
        if str(state) not in losses:
            losses[str(state)] = _loss(space, state)
        if loss := losses[str(state)]:
            yield (
                f"initial.{state.name} is too fine for the mesh (h = {space.domain.h:.3g}): "
                f"{loss}. Refine the mesh, or widen the features of the initial condition"
            )


def fine_weights(observables: Observables, space: Space) -> Iterator[str]:
    for term, key in observables.terms.items():
        if term.op != "integral" or term.symbols().isdisjoint(COORDINATES):
            continue
        (integrand,) = term.args
        of_fields = (it for name in space.fields for it in symbols_of(name, space.dim))
        weight = integrand.replaced(dict.fromkeys(of_fields, U))
        if _integral_is_wrong(_resolution(space, weight), quadrature.degree_for(space, term)):
            yield (
                f"{key} varies too fast in space for the mesh (h = {space.domain.h:.3g}), so its "
                "integral is wrong. Refine the mesh, or use a point value such as u(...)"
            )


def _loss(space: Space, state: State) -> str | None:
    domain = space.domain
    if isinstance(state.shape, Start):
        return state.shape.loss(domain.h)
    if isinstance(state.shape, SineSeries):
        squares = state.shape.coefficients**2
        cells = domain.size / domain.spacing
        resolved = squares[tuple(slice(round(n) - 1) for n in cells)]
        lost = 1 - resolved.sum() / squares.sum() if squares.any() else 0
    elif state.shape.is_number:
        return None
    else:
        found, degree = _resolution(space, state.shape), quadrature.smooth_degree(space)
        is_wrong = not state.interpolate and _integral_is_wrong(found, degree)
        if is_wrong and _is_certain(found, degree):
            on_mesh = found.integral_by(degree)
            return f"its integral is about {found.integral:.2g}, but {on_mesh:.2g} on the mesh"
        lost = found.lost
    return "much of it lies between the nodes" if lost > _TOO_FINE else None


def _resolution(space: Space, formula: Expr) -> Resolution:
    """Return how well the mesh resolves `formula`, at u = 1 and t = 0."""
    function = Function(formula.replaced({U: ONE, T: ZERO}))
    return Resolution(function, of_domain(function, space.domain))


def _integral_is_wrong(found: Resolution, degree: int) -> bool:
    return abs(found.integral_by(degree) - found.integral) > 0.05 * found.size


def _is_certain(found: Resolution, degree: int) -> bool:
    """Return whether to quote the integral: for data too fine for our points, only if far off."""
    error = abs(found.integral_by(degree) - found.integral)
    return found.lost <= _TOO_FINE or error > found.size / 3
