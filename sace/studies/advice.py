"""What every run says before it goes on. It must cost next to nothing."""

import math
from collections.abc import Iterator

import numpy as np

from sace.fem import quadrature
from sace.fem.functionals import at_points, degree_for
from sace.fem.resolution import resolution
from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.expression import COORDINATES, GRADIENT, Expr, symbol
from sace.model.initial import SineSeries, State
from sace.model.inputs import show_step
from sace.model.observables import Observables
from sace.noise.field import Field
from sace.noise.white import WhiteNoise
from sace.runtime.text import show_share
from sace.sampling.ensemble import Ensemble, Plan
from sace.scheme import drift
from sace.scheme.problem import Problem
from sace.scheme.stability import critical_step, power_of_two_below, restless_well, unstable_size
from sace.studies.hypotheses import first_eigenvalue, lipschitz, noise_lipschitz, one_sided_bound
from sace.studies.notes import Notes

_CHEAP = 20_000  # nodes
_TOO_FINE = 0.3  # of a start's squared norm; a sine with two nodes a period loses over half


def review(
    ensemble: Ensemble, observables: Observables | None, notes: Notes, judges_mesh: bool = True
) -> None:
    """Without `judges_mesh`, nothing is said of what the mesh cannot resolve.

    Nor is it for a multilevel estimate, which chooses its finest mesh later.
    """
    plan, space = ensemble.plan, ensemble.finest
    field = ensemble.fields.get(space)
    for message in (*space.domain.warnings, *no_limit(plan, observables)):
        notes.warn(message)
    for message in space.domain.notes:
        notes.note(message)
    step = plan.tick * max(level.stride for level in plan.levels)
    start = max(guard.start for guard in ensemble.guards)
    for problem in _problems(plan):
        _on_stability(problem, step, start, notes)
        _on_theorems(problem, space, field, notes)
    if judges_mesh and not plan.multilevel:
        for message in (*thin_interfaces(ensemble), *too_fine(ensemble, observables)):
            notes.warn(message)
        if field and field.unresolved > 0.01:
            notes.warn(
                f"noise modes too short for the mesh carry {show_share(field.unresolved)} of the "
                'trace; refine the mesh, or take fewer modes or projection = "l2"'
            )
    if field and field.dropped == 1:
        notes.warn(
            "the eigenvalues of Q have no finite sum, so results depend on the number of modes"
        )
    elif field and field.dropped and field.dropped > 0.1:
        share = show_share(field.dropped)
        notes.warn(f"the noise's truncation drops {share} of the trace; take more modes")


def _problems(plan: Plan) -> list[Problem]:
    """One for each equation."""
    return list({level.problem.equation: level.problem for level in plan.levels}.values())


def _on_stability(problem: Problem, step: float, start: float, notes: Notes) -> None:
    eigenvalue = problem.domain.box_eigenvalue
    reach = 1.25 * max(start, drift.settling_size(problem.equation, eigenvalue))
    if math.isfinite(size := unstable_size(problem, step, eigenvalue)):
        message = (
            f"at the step {show_step(step)}, states beyond |u| ≈ {size:.2g} grow and may run away"
        )
        if critical := critical_step(problem, eigenvalue):
            message += f"; none do at {show_step(power_of_two_below(critical))} or less"
        # If even small states grow, any noise will do to start them.
        if size <= max(reach, 0.01):
            notes.warn(message)
            return
        if problem.is_random and size <= 3 * reach:
            notes.note(message)
        else:
            notes.remark(message)
    if (well := restless_well(problem, step, eigenvalue, reach)) is not None:
        notes.warn(
            f"the step {show_step(step)} overshoots the stable state u = {well:.2g}, so the "
            "solution oscillates about it; take a smaller step"
        )


def _on_theorems(problem: Problem, space: Space, field: Field | None, notes: Notes) -> None:
    equation, eigenvalue = problem.equation, space.domain.box_eigenvalue
    if danger := drift.blow_up(equation):
        notes.remark(danger)
    # Beyond a modest size, λ1 of the bounding box and K4 = 0 have to do.
    cheap = space.domain.num_nodes <= _CHEAP
    formula, need = "K3", one_sided_bound(equation)
    if cheap and field and field.spread and lipschitz(equation.diffusion):
        formula, need = "K3 + K4²/2", need + noise_lipschitz(equation, space, field.spread()) / 2
    known = cheap or isinstance(space.domain, Box)
    if eigenvalue <= need and known:
        eigenvalue = first_eigenvalue(space)
    if eigenvalue <= need:
        value = f"{'' if known else 'at least '}{eigenvalue:.4g}"
        notes.remark(
            f"the theorems need λ1 > {formula} = {need:.4g}, and λ1 is {value}: nothing is "
            "promised uniformly in time (see sace check)"
        )


def thin_interfaces(ensemble: Ensemble) -> Iterator[str]:
    h = ensemble.finest.domain.h
    for problem in _problems(ensemble.plan):
        equation = problem.equation
        if isinstance(equation, AllenCahn):
            if h > equation.epsilon:
                yield f"the mesh (h = {h:.3g}) does not resolve ε = {equation.epsilon:.3g}"
        elif len(wells := drift.wells(equation)) > 1:
            u = np.linspace(wells[0], wells[-1], 2001)
            width = np.gradient(equation.drift(u=u), u).max() ** -0.5  # ε, for Allen–Cahn
            if h > 1.01 * width:
                yield f"the mesh (h = {h:.3g}) does not resolve interfaces of width {width:.2g}"


def too_fine(ensemble: Ensemble, observables: Observables | None) -> Iterator[str]:
    """Starts, and weights in observables, with detail that slips through the finest mesh."""
    space = ensemble.finest
    verdicts: dict[str, str | None] = {}
    for state in {level.state.name: level.state for level in ensemble.plan.levels}.values():
        if str(state) not in verdicts:
            verdicts[str(state)] = _lost_detail(space, state)
        if what := verdicts[str(state)]:
            yield (
                f"initial.{state.name} is too fine for the mesh (h = {space.domain.h:.3g}): "
                f"{what}. Refine the mesh, or widen the start"
            )
    for term, key in observables.terms.items() if observables else ():
        if term.op == "integral" and term.symbols() & set(COORDINATES):
            (integrand,) = term.args
            weight = at_points(integrand.replaced({symbol(name): symbol("u") for name in GRADIENT}))
            if resolution(space, weight, degree_for(space, integrand)).integral_is_wrong:
                yield (
                    f"{key} varies too fast in space for the mesh (h = {space.domain.h:.3g}), so "
                    "its integral is wrong. Refine the mesh, or take a point value such as u(...)"
                )


def _lost_detail(space: Space, state: State) -> str | None:
    domain = space.domain
    if isinstance(state.shape, SineSeries):
        squares = state.shape.coefficients**2
        resolved = squares[*(slice(round(n) - 1) for n in domain.size / domain.spacing)]
        lost = 1 - resolved.sum() / squares.sum() if squares.any() else 0
    elif state.shape.is_number:
        return None
    else:
        found = resolution(space, at_points(state.shape), quadrature.smooth_degree(space))
        # So fine a start is hard for our points too, and only a gross error is worth a number.
        is_certain = found.lost <= _TOO_FINE or abs(found.by_rule - found.integral) > found.size / 3
        if found.integral_is_wrong and is_certain and not state.interpolate:
            return (
                f"its integral is about {found.integral:.2g}, but {found.by_rule:.2g} on the mesh"
            )
        lost = found.lost
    return "much of it lies between the nodes" if lost > _TOO_FINE else None


def no_limit(plan: Plan, observables: Observables | None) -> list[str]:
    """Under white noise the solution has no gradient, and in 2D and 3D no values either."""
    problem = plan.levels[0].problem
    if not isinstance(problem.noise, WhiteNoise):
        return []
    if not any(level.problem.is_random for level in plan.levels):
        return []
    dim, found = problem.domain.dim, {}
    for term, key in observables.terms.items() if observables else ():
        if not _has_limit(term, dim):
            lacks = "gradient" if dim == 1 else "values at points"
            found[key] = (
                f"{key} has no limit as the mesh is refined: under white noise in {dim}D it, or "
                f"its variance, diverges, as u has no {lacks}. Take integrals that are linear in "
                'u, or correlated noise such as kind = "matern"'
            )
    if dim > 1 and len(plan.domains) > 1 and not plan.multilevel:
        found["errors"] = (
            f"under white noise in {dim}D the L2 norm of u diverges as the mesh is refined, so "
            "errors in it have no limit and their rates no meaning"
        )
    return list(found.values())


def _has_limit(term: Expr, dim: int) -> bool:
    if term.op != "integral":
        return dim == 1
    rough = GRADIENT if dim == 1 else ("u", *GRADIENT)
    return _is_affine(term.args[0], set(rough))


def _is_affine(expr: Expr, rough: set[str]) -> bool:
    """Whether the `rough` symbols enter only linearly, so that the integral smooths them."""
    holders = [arg for arg in expr.args if arg.symbols() & rough]
    is_scaled = len(holders) == 1 and (
        expr.op == "*" or (expr.op, holders[0]) == ("/", expr.args[0])
    )
    if expr.op in ("+", "-", "neg") or is_scaled:
        return all(_is_affine(arg, rough) for arg in holders)
    return not holders
