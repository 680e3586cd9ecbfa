"""Set up each level's time step on a back end."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from sace.backends.base import Backend, MeshNoise, Runner, Setting, StageArrays
from sace.fem.reactions import at_anchor
from sace.fem.solvers import Solver
from sace.fem.space import Space
from sace.kernels.native import lane_array
from sace.model.equation import Equation
from sace.model.expression import ZERO, Expr, U
from sace.runtime.action import Action
from sace.runtime.errors import InputError, SolverError
from sace.sampling.plan import Plan
from sace.scheme.calculus import VARIANCE, variance
from sace.scheme.method import Stage
from sace.scheme.problem import Problem
from sace.scheme.systems.solves import (
    Solve,
    amplitude_symbol,
    completion,
    delay_of,
    variance_symbol,
)

type Completer = Callable[[np.ndarray], None]
"""Fills in the algebraic fields of each column of initial conditions."""


class Step(NamedTuple):
    """The stages of a level's method."""

    stages: list[tuple[Stage, Runner]]
    completion: tuple[Runner, ...] = ()
    """What finds the algebraic fields of a system at the end of the time step."""
    at_time_0: Completer | None = None
    convolves: bool = False
    """Whether the time step takes the increment of every tick, and not their sum."""


def time_steps(
    plan: Plan, spaces: list[Space], noises: dict[Space, list[MeshNoise]], backend: Backend
) -> list[Step]:
    """Return a step for each level. Levels share steps where they can, and steps share solvers."""

    @functools.cache
    def under(space: Space, diffusivity: Expr) -> Space:
        return space.with_diffusivity(diffusivity)

    @functools.cache
    def solvers(space: Space, own_operator: Equation | None) -> dict[float, Solver]:
        return {}

    coupled: dict[Space, dict] = {space: {} for space in spaces}

    @functools.cache
    def step(space: Space, problem: Problem, length: float) -> Step:
        convolves = length > plan.tick and backend.convolves(problem, space, noises[space])
        ticks = round(length / plan.tick) if convolves else 1
        if problem.system:
            setting = Setting(space, problem, {}, {}, noises[space], coupled[space], ticks)
            return _of_system(setting, length, backend)
        own, fields = under(space, problem.equation.diffusivity), {}
        if problem.calculus.corrects:
            increment = noises[space][0].increment
            fields[VARIANCE] = variance(
                problem.equation, problem.calculus, own, increment, length, backend.mass_solver
            )
        shared = solvers(own, None if problem.equation.has_formulas else problem.equation)
        setting = Setting(own, problem, shared, fields, noises[space], {}, ticks)
        stages = [(stage, backend.runner(setting, stage)) for stage in problem.stages(length)]
        return Step(stages, convolves=convolves)

    return [
        step(space, level.problem, plan.step(level))
        for level, space in zip(plan.levels, spaces, strict=True)
    ]


def _of_system(setting: Setting, length: float, backend: Backend) -> Step:
    problem, system = setting.problem, setting.problem.system
    assert system
    solves = problem.solves(length)
    setting = setting._replace(fields=_known_fields(setting, solves, length, backend))
    runner = functools.partial(backend.system_runner, setting)

    @functools.cache
    def completing(delay: float) -> tuple[Runner, ...]:
        return tuple(map(runner, completion(system, delay if problem.changes_in_time else 0.0)))

    anchor_is_read = any(it.holds(at_anchor(name)) for it in solves for name in system.algebraic)
    in_fluxes = any(
        it.reaction.holds(name) for it in problem.conditions for name in system.algebraic
    )
    stages = []
    for stage, solve in zip(problem.stages(length), solves, strict=True):
        is_read = in_fluxes or any(map(solve.holds, system.algebraic))
        if is_read or (stage.sets_anchor and anchor_is_read):
            plain = Stage(U, ZERO, 0.0, steps=stage.steps)
            stages += [(plain, own) for own in completing(delay_of(stage))]
        stages.append((stage, runner(solve)))
    at_time_0 = _completer(setting, completing(0.0), backend) if system.algebraic else None
    return Step(stages, completing(length), at_time_0, setting.ticks > 1)


def _known_fields(
    setting: Setting, solves: list[Solve], length: float, backend: Backend
) -> dict[Expr, np.ndarray]:
    """Return the values of the symbols for variances and amplitudes that the `solves` hold."""
    space, problem, known = setting.space, setting.problem, {}
    for name, factor in problem.amplitudes.items():
        # The root mean square gives a cell the variance that goes with its mean mobility.
        means, squares = space.cell_means(factor.at), space.cell_means((factor**2).at)
        known[amplitude_symbol(name)] = np.copysign(np.sqrt(squares), means)[space.cell_order]
    for noise in (noise for noise in setting.noises if noise.process.axis is None):
        for name in noise.process.fields:
            if any(solve.holds(variance_symbol(name).name) for solve in solves):
                own = space.fields[name].with_diffusivity(problem.split.diffusivity(name))
                known[variance_symbol(name)] = variance(
                    problem.equation,
                    problem.calculus,
                    own,
                    noise.increment,
                    length,
                    backend.mass_solver,
                )
    return known


def _completer(setting: Setting, runners: tuple[Runner, ...], backend: Backend) -> Completer:
    space, system, lanes = setting.space, setting.problem.system, min(backend.widths(1))
    assert system

    def complete(columns: np.ndarray) -> None:
        state, work = lane_array(len(columns), lanes), lane_array(len(columns), lanes)
        arrays = StageArrays(state, work[:0], state, work, lambda: 0.0)
        with contextlib.ExitStack() as resources:
            calls = [runner.bind(arrays, resources).values() for runner in runners]
            for first in range(0, columns.shape[1], lanes):
                chosen = columns[:, first : first + lanes]
                state[:], state[:, : chosen.shape[1]] = chosen[:, :1], chosen
                for (name, *_), actions in zip(
                    (it.fields for it in system.groups), calls, strict=True
                ):
                    solve_for(name, actions)
                    if space.largest(state) > 1e100:
                        reason = "has no finite solution at the initial condition"
                        raise InputError(system.key(name), reason)
                chosen[:] = state[:, : chosen.shape[1]]

    def solve_for(name: str, actions: Iterable[Action]) -> None:
        try:
            for action in actions:
                action()
        except SolverError as error:
            reason = f"no {name} was found that satisfies this at the initial condition: {error}"
            raise InputError(system.key(name), reason) from None

    return complete
