"""What every run says before it goes on. It must cost next to nothing."""

import functools
import math

import numpy as np

from sace.advice import detail, drift, limits, safe_step, systems, transport
from sace.advice.consistency import inconsistency
from sace.advice.fluxes import stiff_fluxes
from sace.advice.frozen import first_finding, least_stable, with_equation
from sace.advice.hypotheses import (
    first_eigenvalue,
    has_exact_eigenvalue,
    lipschitz,
    noise_lipschitz,
    one_sided_bound,
)
from sace.advice.stability import critical_step, power_of_two_below, restless_well, unstable_size
from sace.advice.theorems import outside_the_setting
from sace.advice.unresolved import Unresolved, unresolved_data
from sace.fem.space import Space
from sace.model.degrees import is_affine
from sace.model.equation import Equation
from sace.model.expression import GRADIENT, ZERO
from sace.model.inputs import doubts_in
from sace.model.mesh import Mesh
from sace.model.observables import Observables
from sace.noise.increment import Increment
from sace.noise.matern import MaternNoise
from sace.runtime.notes import Notes
from sace.runtime.text import listed, show_share, show_step
from sace.sampling.ensemble import Ensemble
from sace.sampling.plan import Plan
from sace.scheme.method import Method
from sace.scheme.problem import Problem

_CHEAP = 20_000  # nodes


def review(
    ensemble: Ensemble,
    observables: Observables | None,
    notes: Notes,
    judges_mesh: bool = True,
    judges_step: bool = True,
) -> None:
    """Without `judges_mesh`, nothing is said of what the mesh cannot resolve.

    Nor is it for a multilevel estimate, which chooses its finest mesh later. Without
    `judges_step`, nothing is said of the time step's stability.
    """
    plan, space, increment = ensemble.plan, ensemble.finest, ensemble.finest_increment
    for message in (
        *doubts_in(plan, observables),
        *space.domain.warnings,
        *ensemble.starts.warnings,
    ):
        notes.warn(message)
    _on_limits(plan, observables, notes)
    for message in space.domain.notes:
        notes.note(message)
    _on_geometry(plan.problem_on(plan.domains[-1]), notes)
    start = max(guard.start for guard in ensemble.guards)
    for problem in plan.problems.values():
        step = max(plan.step(level) for level in plan.levels_like(problem))
        for message in stiff_fluxes(problem, ensemble, step) if judges_step else ():
            notes.warn(plan.about(problem, message))
        if isinstance(problem.scheme, Method):
            _on_own_scheme(problem, ensemble, notes)
        if problem.system:
            _on_system(problem, plan, step, judges_step, notes)
            continue
        if not problem.equation.has_formulas:
            notes.note(
                "sace does not examine a WeakForm for an unstable time step, for the effect of "
                "taming or for data that the mesh misses, so rely on the error bars"
            )
            continue
        if judges_step:
            weakest = least_stable(problem, plan.end, step)
            signs = _signs_reached(problem, ensemble, start)
            _on_stability(weakest, ensemble, step, start, signs, notes)
        _on_transport(problem, ensemble, step, notes)
        if danger := first_finding(drift.blow_up, problem, plan.end):
            notes.remark(danger)
        if reason := outside_the_setting(problem):
            notes.remark(reason)
        else:
            _on_theorems(
                problem, space.with_diffusivity(problem.equation.diffusivity), increment, notes
            )
    if judges_mesh and not plan.multilevel:
        _on_resolution(ensemble, observables, notes)
    for noise in ensemble.noises[space]:
        if noise.increment.dropped:
            _on_truncation(noise.process.noise, noise.increment.dropped, notes)


def _on_geometry(problem: Problem, notes: Notes) -> None:
    domain = problem.domain
    is_periodic = any(boundary.is_periodic for boundary in problem.boundaries.values())
    if isinstance(domain, Mesh) and domain.states_periods and not is_periodic:
        notes.warn(
            "the mesh file has a periodic section, but no part of the boundary is periodic. To use "
            'it, set those parts to "periodic" under [boundary]'
        )
    if domain.symmetry and problem.is_random:
        notes.note(
            f"the noise has the {domain.symmetry} symmetry too, so the paths are not those of the "
            "whole body under noise that breaks it"
        )


def _on_system(problem: Problem, plan: Plan, step: float, judges_step: bool, notes: Notes) -> None:
    if judges_step and (warning := systems.instability(problem, step, plan.end)):
        notes.warn(plan.about(problem, warning))
    for warning in systems.on_taming(problem, step):
        notes.warn(plan.about(problem, warning))
    for state in plan.states:
        for name in problem.equation.algebraic:
            if state.of_field(name) in state.parts:
                notes.note(f"initial.{state.name}.{name} is a mere guess, as {name} has no rate")


def _on_own_scheme(problem: Problem, ensemble: Ensemble, notes: Notes) -> None:
    size = safe_step.usual_size(problem, ensemble)
    if not problem.equation.has_formulas:
        equation = Equation("u - u^3", "1 + u/2" if not problem.equation.is_additive else 1)
        problem, size = with_equation(problem, equation), 1.0
    if warning := inconsistency(problem, ensemble.plan.end, size):
        notes.warn(warning)
    if problem.method.orders is None:
        notes.note(
            f"the scheme {problem.method.name!r} declares no orders, so the error bars for the "
            "time step take those of Euler's scheme"
        )


def no_limit(plan: Plan, observables: Observables | None) -> list[str]:
    """Warnings on what the study measures, and yet diverges as the mesh is refined."""
    if not any(limits.is_rough(problem) for problem in plan.problems.values()):
        return []
    dim, name = plan.domains[0].cell_dim, "the fields" if plan.levels[0].problem.system else "u"
    found = [text for problem in plan.problems.values() for text in limits.on_a_lattice(problem)]
    if observables:
        found += limits.diverging(observables, plan.levels[0].problem)
    if (
        limits.lacks_values(plan.levels[0].problem)
        and len(plan.domains) > 1
        and not plan.multilevel
    ):
        found.append(
            f"under white noise in {dim}D the L2 norm of {name} diverges as the mesh is refined, "
            "so errors in that norm have no limit, and their rates have no meaning"
        )
    return found


def _on_limits(plan: Plan, observables: Observables | None, notes: Notes) -> None:
    """Whoever asks for a lattice model gets one note, unless the study refines the mesh."""
    is_lattice = limits.is_lattice(plan.levels[0].problem)
    if not is_lattice or plan.multilevel or len(plan.domains) > 1:
        for message in no_limit(plan, observables):
            notes.warn(message)
    if not is_lattice:
        return
    message = (
        "noise.lattice = true makes the mesh part of the model, so the results need not have a "
        "limit as h → 0, and get no error bar for the mesh"
    )
    terms = observables.terms.items() if observables else ()
    fields = set(plan.levels[0].problem.boundaries)
    if keys := [key for it, key in terms if it.op == "integral" and not is_affine(it, fields)]:
        message += (
            f". In {listed(keys)}, integral(...) interpolates u between the nodes; write "
            "nodal_integral(...) for the sum over the sites"
        )
    notes.note(message)


def thin_interfaces(ensemble: Ensemble) -> list[str]:
    plan = ensemble.plan
    return list(detail.thin_interfaces(plan.problems.values(), ensemble.finest.domain.h, plan.end))


def too_fine(ensemble: Ensemble, observables: Observables | None) -> list[str]:
    """Warnings on initial conditions and observables that slip through the finest mesh."""
    parts = (part for state in ensemble.plan.states for part in state.parts)
    found = list(detail.fine_starts(parts, ensemble.finest))
    if observables:
        found += detail.fine_weights(observables, ensemble.finest)
    return found


def unresolved(plan: Plan) -> list[Unresolved]:
    """The data that the finest mesh and the shortest step of each equation misread."""
    found = []
    for own in map(plan.levels_like, plan.problems.values()):
        problem = max((level.problem for level in own), key=lambda it: it.domain.num_nodes)
        stride = min(level.stride for level in own)
        found += unresolved_data(problem, stride * plan.tick, plan.ticks // stride)
    return found


def review_data(plan: Plan, notes: Notes) -> dict[str, float]:
    """Returns the share by which the "step" and the "mesh" misread the problem's data."""
    shares = {"step": 0.0, "mesh": 0.0}
    for found in unresolved(plan):
        shares[found.source] = max(shares[found.source], found.share)
        if found.warning:
            notes.warn(found.warning)
        elif found.note:
            notes.note(found.note)
    return shares


def _on_resolution(ensemble: Ensemble, observables: Observables | None, notes: Notes) -> None:
    for message in thin_interfaces(ensemble) + too_fine(ensemble, observables):
        notes.warn(message)
    unresolved = max(
        (it.increment.unresolved for it in ensemble.noises[ensemble.finest]), default=0
    )
    if unresolved > 0.01:
        remedy = 'take fewer modes, or set projection = "l2"'
        if ensemble.plan.problem_on(ensemble.plan.domains[-1]).is_spectral:
            remedy = "which leaves them out, or take fewer modes"
        notes.warn(
            f"noise modes that are too short for the mesh carry "
            f"{show_share(unresolved)} of the trace of Q. Refine the mesh, {remedy}"
        )


def _on_truncation(noise: object, dropped: float, notes: Notes) -> None:
    """A truncation that the user has asked for gets a note, and one of sace's own a warning."""
    say = notes.warn if isinstance(noise, MaternNoise) and noise.has_default_modes else notes.note
    if dropped == 1:
        say("the eigenvalues of Q have no finite sum, so the results depend on noise.modes")
    elif dropped > 0.1:
        say(
            f"the truncation of the noise drops {show_share(dropped)} of the trace of Q, which no "
            "error bar includes. Raise noise.modes to come closer to the whole series"
        )


def _signs_reached(problem: Problem, ensemble: Ensemble, start: float) -> list[int]:
    """A solution that nothing but its own drift moves stays on its side of u = 0."""
    equation, conditions = problem.equation, problem.boundary.conditions
    is_left_alone = equation.is_local and all(it.data == it.reaction == ZERO for it in conditions)
    if problem.is_random or not is_left_alone or equation.drift(u=0.0) != 0:
        return [1, -1]
    starts = list(zip(ensemble.spaces, ensemble.initial, strict=True))

    def extent(sign: int) -> float:
        return max(space.largest(np.maximum(sign * u, 0)) for space, u in starts)

    return [sign for sign in (1, -1) if extent(sign) >= 0.05 * start] or [1, -1]


def _first_stable(ensemble: Ensemble, step: float) -> float | None:
    """On a mesh too large for a trial, the theory's word has to do."""
    return safe_step.first_stable(ensemble, step) if safe_step.can_try(ensemble) else step


def _on_stability(
    problem: Problem, ensemble: Ensemble, step: float, start: float, signs: list[int], notes: Notes
) -> None:
    eigenvalue = problem.damping
    reach = 1.25 * max(start, drift.settling_size(problem.equation, eigenvalue))
    size = unstable_size(problem, step, eigenvalue)
    if math.isfinite(size):
        message = (
            f"with the time step {show_step(step)} the scheme is unstable beyond |u| ≈ {size:.2g}, "
            "so the solution may blow up"
        )
        # If even small states grow, any noise will do to start them.
        is_reached = unstable_size(problem, step, eigenvalue, signs) <= max(reach, 0.01)
        critical = critical_step(problem, eigenvalue)
        safe = power_of_two_below(critical) if critical else None
        if safe and is_reached:
            safe = _first_stable(ensemble, safe)
        if safe:
            message += f". It is stable for every u with a time step of {show_step(safe)} or less"
        message = ensemble.plan.about(problem, message)
        if is_reached:
            notes.warn(message)
            return
        if problem.is_random and size <= 3 * reach:
            notes.note(message)
        else:
            notes.remark(message)
    if (well := restless_well(problem, step, eigenvalue, reach)) is not None:
        message = (
            f"the time step {show_step(step)} overshoots the stable state u = {well:.2g}, so the "
            "solution oscillates about it. Take a smaller time step"
        )
        notes.warn(ensemble.plan.about(problem, message))


def is_quietly_unstable(ensemble: Ensemble, step: float) -> bool:
    """Return whether advection, a flux or a system makes the time step unstable, blow-up or not."""
    plan = ensemble.plan
    if any(any(stiff_fluxes(it, ensemble, step)) for it in plan.problems.values()):
        return True
    if plan.levels[0].problem.system:
        return any(
            systems.Stability(it, plan.end).unstable_state(step) for it in plan.problems.values()
        )
    is_in_doubt = any(
        transport.may_outrun(
            problem, step, ensemble.plan.end, safe_step.usual_size(problem, ensemble)
        )
        for problem in ensemble.plan.problems.values()
        if problem.equation.has_formulas
        and not problem.equation.drift.symbols().isdisjoint(GRADIENT)
    )
    return is_in_doubt and safe_step.can_try(ensemble) and not safe_step.is_stable(ensemble, step)


def _on_transport(problem: Problem, ensemble: Ensemble, step: float, notes: Notes) -> None:
    equation, end, increment = problem.equation, ensemble.plan.end, ensemble.finest_increment
    if (equation.drift + equation.diffusion).symbols().isdisjoint(GRADIENT):
        return
    size = safe_step.usual_size(problem, ensemble)
    stable = functools.partial(_first_stable, ensemble)
    for message in transport.on_advection(problem, step, end, size, stable):
        notes.warn(message)
    if increment and increment.spread and not equation.diffusion.symbols().isdisjoint(GRADIENT):
        variance = ensemble.finest.largest(increment.spread().variance)
        transport.refuse_growing_waves(problem, step, end, size, variance)
        if warning := transport.on_transport_noise(problem, end, size, variance):
            notes.warn(warning)


def _on_theorems(problem: Problem, space: Space, increment: Increment | None, notes: Notes) -> None:
    equation, eigenvalue = problem.equation, problem.damping
    # Beyond a modest size, λ1 of the bounding box and K4 = 0 have to do.
    cheap = space.domain.num_nodes <= _CHEAP
    formula, need = "K3", one_sided_bound(equation)
    if cheap and increment and increment.spread and lipschitz(equation.diffusion):
        formula, need = (
            "K3 + K4²/2",
            need + noise_lipschitz(equation, space, increment.spread()) / 2,
        )
    known = cheap or has_exact_eigenvalue(space)
    if eigenvalue <= need and known:
        eigenvalue = first_eigenvalue(space)
    if eigenvalue <= need:
        value = f"{eigenvalue:.4g}" if known else f"at least {eigenvalue:.4g}"
        notes.remark(
            f"the theorems need λ1 > {formula} = {need:.4g}, but λ1 is {value}, so they promise no "
            "error bound that is uniform in time (see sace check)"
        )
