"""The checked arguments that all studies share: initial conditions, samples and seed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from sace.model import inputs
from sace.model.equation import Equation
from sace.model.initial import Initial, Start
from sace.model.inputs import Number
from sace.runtime.errors import InputError
from sace.sampling.plan import Level, with_problems
from sace.scheme.problem import Problem
from sace.scheme.systems.posed import refuse_backward_diffusion
from sace.scheme.systems.system import System
from sace.starts.reading import read_states, read_states_by_field, usual_values


@dataclass(frozen=True)
class Case:
    """An initial condition with its own settings, as an entry of a study's `initial` dictionary.

    All cases share the Wiener path, so one study of several cases costs less than several studies.

    Args:
        initial: The initial condition.
        equation: The equation for this case. By default it is the problem's equation.
        reference_step: The reference time step for this case, in a study of errors in time. By
            default it is the study's reference step.

    Example:
        >>> additive = sace.AllenCahn(epsilon=0.25, diffusion=2)
        >>> initial = {"as stated": 0, "additive": sace.Case(0, additive)}
    """

    initial: Initial
    equation: Equation | None = None
    reference_step: Number | None = None


type Cases = Initial | Case | Mapping[str, Initial | Case]


def _as_cases(initial: Cases, system: System | None = None) -> dict[str, Case]:
    given = initial if isinstance(initial, Mapping) else {"u": initial}
    if system and not (isinstance(initial, Mapping) and _holds_cases(initial)):
        given = {"start": initial}
    return {name: case if isinstance(case, Case) else Case(case) for name, case in given.items()}


def _holds_cases(initial: Mapping[str, Any]) -> bool:
    """Return whether a system's `initial` has initial conditions by name, and not just fields."""
    return any(isinstance(value, Mapping | Case) for value in initial.values())


def reference_steps(initial: Cases, problem: Problem) -> dict[str, Number]:
    steps = {name: case.reference_step for name, case in _as_cases(initial, problem.system).items()}
    return {name: step for name, step in steps.items() if step is not None}


def read_cases(problem: Problem, initial: Cases, own_steps: bool = False) -> list[Level]:
    """Return a level for each case. Cases with the same equation share one problem."""
    if not isinstance(problem, Problem):
        raise InputError("problem", f"expected a sace.Problem, not {type(problem).__name__}")
    with_steps = list(reference_steps(initial, problem))
    if with_steps and not own_steps:
        raise InputError(
            f"initial.{with_steps[0]}", "only a study of convergence in time has a reference step"
        )
    cases = _as_cases(initial, problem.system)
    given = {name: case.initial for name, case in cases.items()}
    if system := problem.system:
        states = read_states_by_field(
            given, problem.nodal_domain, problem.boundaries, system.evolving
        )
    else:
        states = read_states(given, problem.nodal_domain, problem.boundary)
    by_equation = {str(problem.equation.describe()): problem}
    levels = []
    for state, case in zip(states, cases.values(), strict=True):
        own = replace(problem, equation=case.equation) if case.equation else problem
        if _outline(own) != _outline(problem):
            raise InputError(
                f"initial.{state.name}",
                "the equation of a case must have the same fields as the problem's, with the same "
                "boundary conditions and noises",
            )
        shared = by_equation.setdefault(str(own.equation.describe()), own)
        levels.append(Level(shared, state))
    if not problem.system:
        return levels

    def fitted(own: Problem) -> Problem:
        assert own.system
        starts = [usual_values(it.state, own.domain) for it in levels if it.problem is own]
        system = own.system.fitted(starts).with_noises_fixed_on(own.domain)
        refuse_backward_diffusion(system, own.domain)
        return replace(own, equation=system)

    return with_problems(levels, fitted)


def _outline(problem: Problem) -> object:
    """Return what the levels of one plan must have in common."""
    if not problem.system:
        return None
    noises = [(it.noise.describe(problem.domain), *it[1:]) for it in problem.processes]
    return (
        problem.system.evolving,
        noises,
        [(n, it.describe()) for n, it in problem.boundaries.items()],
    )


def read_samples(samples: int | None, levels: list[Level]) -> int:
    if samples is None:
        if any(level.is_random for level in levels):
            reason = (
                "is missing; a problem with noise or a random initial condition needs a number of "
                "samples"
            )
            raise InputError("monte_carlo.samples", reason)
        return 1
    count = inputs.integer("monte_carlo.samples", samples, 1)
    for state in (level.state for level in levels):
        if isinstance(state.shape, Start) and state.shape.samples < count:
            raise InputError(
                f"initial.{state.name}",
                f"the array has initial conditions for {state.shape.samples} samples, but {count} "
                "are asked for. Give one for each sample, or leave out the first axis to give one "
                "for all samples",
            )
    return count


def read_seed(seed: int) -> int:
    return inputs.integer("monte_carlo.seed", seed, 0, 2**64 - 1)


def describe(problem: Problem, cases: list[Level], **tables: dict[str, Any]) -> dict[str, Any]:
    """Return the resolved problem, in the layout of a problem file."""
    description: dict[str, Any] = problem.describe()
    description["initial"] = {case.state.name: str(case.state) for case in cases}
    if own := [case for case in cases if not has_equation_of(case, problem)]:
        description["cases"] = {case.state.name: _describe_case(case.problem) for case in own}
    return description | tables


def has_equation_of(case: Level, problem: Problem) -> bool:
    return (
        case.problem is problem or case.problem.equation.describe() == problem.equation.describe()
    )


def _describe_case(problem: Problem) -> dict[str, Any]:
    """Describe a case's equation, and the stages that a user's scheme has for it."""
    stages = problem.describe()["scheme"].get("stages")
    return problem.equation.describe() | ({"stages": stages} if stages else {})
