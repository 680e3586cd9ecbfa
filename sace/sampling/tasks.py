"""The calls that advance the levels on one mesh by a tick: draw, synthesise, step and hand over."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np

from sace.backends.base import MeshNoise, StageArrays
from sace.fem.fields import Fields
from sace.fem.space import Space
from sace.kernels.lanes import bind_combine, bind_hand_over
from sace.kernels.native import lane_array
from sace.kernels.noise.normals import Position
from sace.noise.increment import Increment
from sace.runtime.action import Action
from sace.sampling.ensemble import Ensemble
from sace.scheme.method import Stage

_AHEAD = 16  # time steps


class Task(NamedTuple):
    """Something to do every `stride` ticks, up to the tick `until`. The name is for profiles."""

    stride: int
    name: str
    action: Action
    until: float = math.inf
    is_needed: bool = True
    """Whether the path needs the task. Otherwise only those who look at the solution do."""


class BatchArrays(NamedTuple):
    """What a batch lends to its tasks."""

    states: list[np.ndarray]
    """The solution on each level."""
    position: Position
    """The batch's first sample, and the time step that it is taking."""
    is_solo: bool
    """Whether only the first lane carries a sample."""
    resources: contextlib.ExitStack


def tasks_on(space: Space, ensemble: Ensemble, lanes: BatchArrays) -> list[Task]:
    """List the tasks on one mesh, short time steps first, whose increments the longer ones sum."""
    plan, noises = ensemble.plan, ensemble.noises[space]
    levels = [i for i, other in enumerate(ensemble.spaces) if other is space]
    used = {i: 1 if ensemble.steps[i].convolves else plan.levels[i].stride for i in levels}
    finest, *coarser = strides = sorted({*used.values(), math.gcd(*used.values())})
    width = lanes.states[0].shape[1]
    rows = noises[-1].rows.stop if noises else space.size
    increments = {stride: lane_array(rows, width) for stride in strides}
    scratch = _Scratch(*(lane_array(space.fields.size, width) for _ in _Scratch._fields))

    tasks, work = [], scratch.work[: space.size]
    for noise in noises:
        tasks += _noise(noise, plan.tick, lanes, finest, increments[finest][noise.rows], work)
    for stride, increment in increments.items():
        for i in levels:
            if used[i] == stride:
                tasks += _step(ensemble, i, lanes, increment, scratch)
        totals = [increments[other] for other in coarser if _source(other, strides) == stride]
        is_summed_into = stride != finest or any(
            _draws_in_place(it.increment, lanes) for it in noises
        )
        if totals or is_summed_into:
            tasks += [Task(stride, "field", action) for action in _pass_on(increment, totals)]
    return tasks


class _Scratch(NamedTuple):
    """Arrays that the levels on one mesh use in turn. One that none uses takes no memory."""

    work: np.ndarray
    anchor: np.ndarray
    rest_of_mix: np.ndarray


def _step(
    ensemble: Ensemble, i: int, lanes: BatchArrays, increment: np.ndarray, scratch: _Scratch
) -> list[Task]:
    """List the tasks for the stages of level `i`, which run in the last tick of their time step."""
    plan, stride, state = ensemble.plan, ensemble.plan.levels[i].stride, lanes.states[i]

    def start_of_step() -> float:
        return (lanes.position.step + 1 - stride) * plan.tick

    arrays, tasks = StageArrays(state, increment, scratch.anchor, scratch.work, start_of_step), []
    for stage, runner in ensemble.steps[i].stages:
        before, after = _around(stage, state, scratch, ensemble.spaces[i].fields)
        actions = [
            *(("mix", action) for action in before),
            *runner.bind(arrays, lanes.resources).items(),
            *(("mix", action) for action in after),
        ]
        for name, action in actions:
            is_each_tick = name == "convolution" and ensemble.steps[i].convolves
            tasks.append(Task(1 if is_each_tick else stride, name, action, stride * stage.steps))
    for runner in ensemble.steps[i].completion:
        calls = runner.bind(arrays, lanes.resources).items()
        tasks += [Task(stride, name, action, is_needed=False) for name, action in calls]
    return tasks


def _around(
    stage: Stage, state: np.ndarray, scratch: _Scratch, fields: Fields
) -> tuple[list[Action], list[Action]]:
    """Return the calls before and after a stage's own, for its anchor and its mix."""
    _, anchor, rest = scratch
    before: list[Action] = []
    if stage.sets_anchor:
        before.append(functools.partial(np.copyto, anchor, state))
    if (mix := stage.mix) is None:
        return before, []
    state, anchor, rest = map(fields.evolving_part, (state, anchor, rest))
    if not mix.given:
        return before, [bind_combine(mix.solved, state, mix.anchor, anchor, state)]
    before.append(bind_combine(mix.given, state, mix.anchor, anchor, rest))
    return before, [bind_combine(mix.solved, state, 1, rest, state)]


def _source(stride: int, strides: list[int]) -> int:
    """Return the longest of the other strides whose increments add up to that of `stride`."""
    return max(other for other in strides if other < stride and stride % other == 0)


def _draws_in_place(noise: Increment, lanes: BatchArrays) -> bool:
    return noise.in_place and not lanes.is_solo


def _noise(
    on_mesh: MeshNoise,
    tick: float,
    lanes: BatchArrays,
    stride: int,
    out: np.ndarray,
    work: np.ndarray,
) -> list[Task]:
    """Draw at every tick, and put the sum's nodal values into `out` every `stride`."""
    noise, deviation = on_mesh.increment, math.sqrt(tick)
    if lanes.is_solo and stride == 1 and not noise.is_load:
        ahead = _NoiseAhead(noise, deviation, lanes.position, out)
        return [Task(1, "normals", ahead.refill), Task(1, "field", ahead.take)]

    in_place = _draws_in_place(noise, lanes)
    coefficients = out if in_place else lane_array(noise.rows, out.shape[1])
    draw = noise.draw.bind(lanes.position, coefficients, deviation)
    actions = noise.bind(coefficients, work if noise.is_load else out)
    if not in_place:
        actions.append(_clear(coefficients))
    if on_mesh.mass_solver:
        actions.append(on_mesh.mass_solver.bind(work, out, lanes.resources))
    return [Task(1, "normals", draw), *(Task(stride, "field", action) for action in actions)]


class _NoiseAhead:
    """The noise of a single sample, drawn ahead so that its next time steps fill the lanes."""

    def __init__(self, noise: Increment, deviation: float, now: Position, out: np.ndarray) -> None:
        self._now = now
        self._held = Position(seed=now.seed, stream=now.stream, along_steps=True)
        self._is_empty = True
        coefficients, values = lane_array(noise.rows, _AHEAD), lane_array(len(out), _AHEAD)
        self._draw = noise.draw.bind(self._held, coefficients, deviation)
        self._synthesis = [*noise.bind(coefficients, values), _clear(coefficients)]
        self._needs_synthesis = False
        self._first_lane, self._steps = out[:, 0], list(values.T)

    def refill(self) -> None:
        now, held = self._now, self._held
        first_step = now.step - now.step % _AHEAD
        if self._is_empty or held.step != first_step or held.sample != now.sample:
            held.sample, held.step = now.sample, first_step
            self._draw()
            self._is_empty, self._needs_synthesis = False, True

    def take(self) -> None:
        if self._needs_synthesis:
            for action in self._synthesis:
                action()
            self._needs_synthesis = False
        self._first_lane[:] = self._steps[self._now.step % _AHEAD]


def _pass_on(increment: np.ndarray, totals: list[np.ndarray]) -> list[Action]:
    """Add a spent increment to those of coarser steps, and clear it."""
    if not totals:
        return [_clear(increment)]
    last, *others = totals
    adds = [functools.partial(np.add, total, increment, total) for total in others]
    return [*adds, bind_hand_over(increment, last)]


def _clear(array: np.ndarray) -> Action:
    return functools.partial(array.view(np.uint8).fill, 0)  # as bytes, which NumPy does by memset
