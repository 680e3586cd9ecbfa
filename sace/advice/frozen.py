"""Stand-ins for an equation whose f and g depend on more than u, for the theory to judge.

Each holds the coefficients of one place and time, no gradient, and fixed integrals. Those places
are taken at which the drift is typical, and at which it is most extreme.

They are found among some thousand nodes and 17 times, so a narrower peak can be missed.
"""

import copy
from collections.abc import Callable

import numpy as np

from sace.advice.stability import critical_step, unstable_size
from sace.model.degrees import degree_in_u
from sace.model.equation import Equation
from sace.model.expression import COORDINATES, GRADIENT, ZERO, Expr, U, constant, symbol
from sace.model.geometry import sample_points
from sace.scheme.problem import Problem

type Places = dict[str, np.ndarray]
"""Values of the coordinates and t, with an entry for each place."""

_FLAT = {symbol(name): ZERO for name in GRADIENT}
_PROBES = np.array([[-1e3], [-1], [1], [1e3]])


def places(problem: Problem, end: float) -> Places:
    """Return nodes from all over the domain, at times from 0 to `end`."""
    points, times = sample_points(problem.domain), np.zeros(1)
    if problem.changes_in_time and end:
        # The irrational steps keep clear of the zeros of a periodic forcing.
        times = end * np.r_[0, 1, np.arange(1, 16) * 0.6180339887 % 1]
    coordinates = dict(zip(COORDINATES, np.tile(points.T, len(times)), strict=False))
    return coordinates | {"t": times.repeat(len(points))}


def with_fixed_integrals(formula: Expr, problem: Problem) -> Expr:
    """Replace each integral by its value at time 0 for u = 0, or u = 0.5 if that gives no value."""
    at_start = places(problem, 0.0)
    for background in (0.0, 0.5):
        values = {}
        for term in formula.functionals():
            integrand = term.args[0].replaced(_FLAT)(u=background, **at_start)
            mean = np.nan_to_num(integrand, posinf=0, neginf=0).mean()
            values[term] = constant(problem.domain.measure * mean)
        fixed = formula.replaced(values)
        if np.isfinite(fixed.replaced(_FLAT)(u=0.7, **at_start)).any():
            break
    return fixed


def frozen(problem: Problem, end: float) -> list[Problem]:
    """Return stand-ins whose f and g depend on u alone, the typical one first; or `problem`."""
    equation = problem.equation
    if not equation.has_formulas:  # the theory finds nothing in this stand-in
        return [with_equation(problem, Equation(0, 0))]
    if equation.is_local:
        return [problem]
    drift = with_fixed_integrals(equation.drift, problem).replaced(_FLAT)
    diffusion = with_fixed_integrals(equation.diffusion, problem).replaced(_FLAT)
    drifts = [drift]
    if (degree_in_u(equation.drift) or 0) > (degree_in_u(drift) or 0):
        # The growth is in the integrals, so see what it does to a constant u.
        whole = {t: problem.domain.measure * t.args[0] for t in equation.drift.functionals()}
        drifts.append(equation.drift.replaced(whole).replaced(_FLAT))
    sampled, found = places(problem, end), {}
    for formula in drifts:
        for i in _telling_places(formula, sampled):
            here = {symbol(name): constant(values[i]) for name, values in sampled.items()}
            found[formula.replaced(here)] = diffusion.replaced(here)
    return [
        with_equation(problem, equation.with_formulas(drift=f, diffusion=g))
        for f, g in found.items()
    ]


@np.errstate(all="ignore")
def _telling_places(drift: Expr, sampled: Places) -> list[int]:
    at_zero = drift.replaced({U: ZERO})(**sampled)
    responses = drift(u=_PROBES, **sampled) - np.nan_to_num(at_zero, posinf=0, neginf=0)
    chosen: list[int] = []
    for values in (responses[-1], *responses, at_zero):
        finite = np.flatnonzero(np.isfinite(values))
        if len(finite):
            ordered = finite[np.argsort(values[finite], kind="stable")]
            chosen += [ordered[0], ordered[-1]] if chosen else [ordered[len(ordered) // 2]]
    return list(dict.fromkeys(chosen)) or [0]


def with_equation(problem: Problem, equation: Equation) -> Problem:
    """Return `problem` with another equation, without the checks that are for users' input."""
    other = copy.copy(problem)
    object.__setattr__(other, "equation", equation)
    vars(other).pop("boundaries", None)
    return other


def least_stable(problem: Problem, end: float, step: float) -> Problem:
    """Return the stand-in that becomes unstable first."""
    candidates = frozen(problem, end)
    if len(candidates) == 1:
        return candidates[0]
    damping = problem.damping
    return min(
        candidates, key=lambda p: (unstable_size(p, step, damping), critical_step(p, damping))
    )


def first_finding[T](test: Callable[[Equation], T], problem: Problem, end: float) -> T | None:
    """Return what `test` finds in the first stand-in in which it finds anything."""
    findings = (test(local.equation) for local in frozen(problem, end))
    return next((finding for finding in findings if finding), None)
