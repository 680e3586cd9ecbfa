"""Consecutive samples in flight, side by side, on every level of an ensemble."""

import contextlib
import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from sace.fem.lanes import bind_hand_over, bind_largest
from sace.fem.space import Space
from sace.noise import normals
from sace.noise.field import Field
from sace.runtime.native import Action, lane_array
from sace.sampling.ensemble import Ensemble

_AHEAD = 16  # steps


@dataclass
class Flight:
    """The samples from `first` on, which have reached `tick`.

    After tick 0, `states` holds each level's block of nodes, shaped (sample, node).
    """

    first: int
    count: int
    tick: int = 0
    states: list[np.ndarray] | None = None

    def part(self, start: int, stop: int) -> "Flight":
        states = self.states and [state[start:stop] for state in self.states]
        return Flight(self.first + start, min(stop, self.count) - start, self.tick, states)


class Stage(NamedTuple):
    """Something to do every `stride` ticks. The name is for profiles."""

    stride: int
    name: str
    action: Action


class Batch:
    """Work arrays for `lanes` paths. Lanes beyond `count` are padding, which nothing observes.

    A `solo` batch only ever carries one sample.
    """

    def __init__(self, ensemble: Ensemble, lanes: int, solo: bool = False) -> None:
        self.ensemble, self.lanes, self.solo = ensemble, lanes, solo
        self.first = self.count = self.tick = 0
        self.states = [lane_array(space.size, lanes) for space in ensemble.spaces]
        self.resources = contextlib.ExitStack()
        self._position = normals.position(ensemble.plan.seed, ensemble.plan.stream)
        self.stages = [stage for space in ensemble.blocks for stage in self._stages_on(space)]
        self._period = ensemble.plan.period
        self._due = functools.cache(self._actions_at)
        self.sizes = np.zeros((len(self.states), lanes))
        self._measure = list(map(bind_largest, self.states, self.sizes))
        self._limits = np.array([[guard.limit] for guard in ensemble.guards])

    def _stages_on(self, space: Space) -> list[Stage]:
        """Steps from fine to coarse. Each increment is the sum of those of a finer step."""
        ensemble = self.ensemble
        levels = [i for i, other in enumerate(ensemble.spaces) if other is space]
        used = [ensemble.plan.levels[i].stride for i in levels]
        strides = sorted({*used, math.gcd(*used)})
        increments = {stride: lane_array(space.size, self.lanes) for stride in strides}
        work = lane_array(space.size, self.lanes)
        stages = self._noise(space, strides[0], increments[strides[0]], work)
        source = {s: max(r for r in strides if r < s and s % r == 0) for s in strides[1:]}
        for stride, dW in increments.items():
            for i in (i for i, own in zip(levels, used, strict=True) if own == stride):
                actions = ensemble.steps[i].bind(self.states[i], dW, work, self.resources)
                stages += [Stage(stride, *named) for named in actions.items()]
            totals = [increments[s] for s in source if source[s] == stride]
            if totals or stride in source or self._draws_in_place(space):
                stages += [Stage(stride, "field", action) for action in _pass_on(dW, totals)]
        return stages

    def _draws_in_place(self, space: Space) -> bool:
        field = self.ensemble.fields.get(space)
        return field is not None and field.in_place and not self.solo

    def _noise(self, space: Space, stride: int, out: np.ndarray, work: np.ndarray) -> list[Stage]:
        if (field := self.ensemble.fields.get(space)) is None:
            return []
        if self.solo and stride == 1 and not field.is_load:
            return self._noise_ahead(field, out)
        in_place = self._draws_in_place(space)
        coefficients = out if in_place else lane_array(field.rows, self.lanes)
        draw = field.draw.bind(self._position, coefficients, math.sqrt(self.ensemble.plan.tick))
        actions = field.bind(coefficients, work if field.is_load else out)
        if not in_place:
            actions.append(_clear(coefficients))
        if field.is_load:
            actions.append(self.ensemble.mass_solvers[space].bind(work, out, self.resources))
        return [Stage(1, "normals", draw), *(Stage(stride, "field", action) for action in actions)]

    def _noise_ahead(self, field: Field, out: np.ndarray) -> list[Stage]:
        """One sample cannot fill the lanes, but its next steps can."""
        plan = self.ensemble.plan
        at = normals.position(plan.seed, plan.stream, along_steps=True)
        coefficients, ahead = lane_array(field.rows, _AHEAD), lane_array(len(out), _AHEAD)
        draw = field.draw.bind(at, coefficients, math.sqrt(plan.tick))
        synthesis = [*field.bind(coefficients, ahead), _clear(coefficients)]
        own, steps = out[:, 0], list(ahead.T)
        held, pending = (-1, -1), False

        def refill() -> None:
            nonlocal held, pending
            if held != (wanted := (self.first, (self.tick - 1) // _AHEAD * _AHEAD)):
                at[normals.SAMPLE], at[normals.STEP] = held = wanted
                draw()
                pending = True

        def take() -> None:
            nonlocal pending
            for action in synthesis if pending else ():
                action()
            pending = False
            own[:] = steps[(self.tick - 1) % _AHEAD]

        return [Stage(1, "normals", refill), Stage(1, "field", take)]

    def _actions_at(self, tick: int) -> list[Action]:
        return [stage.action for stage in self.stages if tick % stage.stride == 0]

    def load(self, flight: Flight) -> None:
        self.first, self.count, self.tick = flight.first, flight.count, flight.tick
        self._position[normals.SAMPLE] = flight.first
        for i, (state, space) in enumerate(zip(self.states, self.ensemble.spaces, strict=True)):
            state[:] = self.ensemble.initial[i]
            if flight.states:
                state[:, : self.count] = self.ensemble.blocks[space].to_rows(flight.states[i].T)

    def block(self, level: int) -> np.ndarray:
        """This rank's block of a level's state, shaped (node, sample)."""
        blocks = self.ensemble.blocks[self.ensemble.spaces[level]]
        return blocks.from_rows(self.states[level][:, : self.count])

    def save(self) -> Flight:
        states = [self.block(level).T for level in range(len(self.states))]
        return Flight(self.first, self.count, self.tick, states)

    def advance(self) -> None:
        self._position[normals.STEP] = self.tick
        self.tick += 1
        for action in self._due(math.gcd(self.tick, self._period)):
            action()

    def check(self, measured: bool = False) -> None:
        """Raise a RunawayError if a path has left its bounds.

        `measured` says that `sizes` already holds each level's max |u| on this rank.
        """
        for measure in () if measured else self._measure:
            measure()
        if self.ensemble.comm.size > 1:
            np.nan_to_num(self.sizes, copy=False, nan=np.inf, posinf=np.inf)
            self.ensemble.comm.Allreduce(MPI.IN_PLACE, self.sizes, MPI.MAX)
        within = self.sizes[:, : self.count] <= self._limits
        if not within.all():
            plan, (lane, i) = self.ensemble.plan, np.argwhere(~within.T)[0].tolist()
            where = (self.first + lane, self.tick * plan.tick, plan.levels[i].state.name)
            raise self.ensemble.guards[i].error(*where, self.sizes[i, lane])


def _pass_on(increment: np.ndarray, totals: list[np.ndarray]) -> list[Action]:
    """Add a spent increment to those of coarser steps, and clear it."""
    adds = [functools.partial(np.add, total, increment, total) for total in totals[1:]]
    return [*adds, bind_hand_over(increment, totals[0]) if totals else _clear(increment)]


def _clear(array: np.ndarray) -> Action:
    return functools.partial(array.view(np.uint8).fill, 0)  # as bytes, which NumPy does by memset
