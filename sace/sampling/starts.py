"""The discrete initial condition of every level, for any sample."""

from collections.abc import Callable, Sequence

import numpy as np

from sace.backends.base import Backend
from sace.fem.projection import Projector
from sace.fem.space import Space
from sace.model.initial import State
from sace.sampling.plan import Plan
from sace.sampling.steps import Completer
from sace.starts.drawn import BySample, Drawn, DrawSetting
from sace.starts.nodal import Array
from sace.starts.reading import under


class Starts:
    """The initial conditions of `plan` on its levels' `spaces`. Only the finest gives notes."""

    def __init__(
        self, plan: Plan, spaces: list[Space], backend: Backend, note: Callable[[str], None]
    ) -> None:
        self._plan, self._fields = plan, []
        for name in spaces[0].fields:
            states = [level.state.of_field(name) for level in plan.levels]
            own = [space.fields[name] for space in spaces]
            is_guess = name not in spaces[0].fields.evolving
            self._fields.append(
                _OneField(states, own, plan, backend, _ignore if is_guess else note)
            )
        self.warnings = [message for field in self._fields for message in field.warnings]
        self.first = list(map(_stacked, zip(*(field.first for field in self._fields), strict=True)))
        """Each level's initial condition in the first sample, as one column."""
        self._completers: list[Completer | None] = [None] * len(spaces)

    def complete_by(self, completers: list[Completer | None]) -> None:
        """Have the algebraic fields of each level solved for, now and in every later sample."""
        self._completers = completers
        for complete, column in zip(completers, self.first, strict=True):
            if complete:
                complete(column)

    def _columns(self, level: int, samples: range) -> np.ndarray:
        columns = _stacked([field.columns(level, samples) for field in self._fields])
        if complete := self._completers[level]:
            complete(columns)
        return columns

    def fill(self, level: int, state: np.ndarray, samples: range) -> None:
        """Put the initial conditions of `samples` into the first lanes, and pad the others."""
        state[:] = self.first[level]
        if self._plan.levels[level].state.is_random and samples:
            state[:, : len(samples)] = self._columns(level, samples)

    def of_sample(self, level: int, sample: int) -> np.ndarray:
        """Return the initial condition of one sample, by row."""
        if not self._plan.levels[level].state.is_random:
            return self.first[level][:, 0]
        return self._columns(level, range(sample, sample + 1))[:, 0]


def _ignore(_: str) -> None:
    pass


def _stacked(fields: Sequence[np.ndarray]) -> np.ndarray:
    return fields[0] if len(fields) == 1 else np.concatenate(fields)


class _OneField:
    """The initial conditions `states` of one field, with an entry for each level."""

    def __init__(
        self,
        states: list[State],
        spaces: list[Space],
        plan: Plan,
        backend: Backend,
        note: Callable[[str], None],
    ) -> None:
        distinct = sorted(dict.fromkeys(spaces), key=lambda space: space.domain.num_nodes)
        projectors = {
            space: Projector(space, mass_solver=backend.mass_solver) for space in distinct[:-1]
        }
        projectors[distinct[-1]] = Projector(distinct[-1], note, backend.mass_solver)
        self.warnings: list[str] = []
        drawn = {
            state.name: self._drawn(state, plan, distinct, backend)
            for state in {state.name: state for state in states}.values()
            if isinstance(state.shape, Drawn)
        }
        self.first: list[np.ndarray] = []
        self._by_sample: dict[int, tuple[BySample, Projector]] = {}
        for i, (state, space) in enumerate(zip(states, spaces, strict=True)):
            projector = projectors[space]
            if state.name not in drawn:
                self.first.append(projector(state))
                continue
            values = drawn[state.name][space]
            first, key = values(0)[:, None], f"initial.{state.name}"
            projector.refuse_absurd(first, key)
            is_users_own = isinstance(state.shape, Array)  # draws never fit the boundary data
            self.first.append(projector.admit(first, key if is_users_own else None))
            if state.is_random:
                self._by_sample[i] = values, projector

    def _drawn(
        self, state: State, plan: Plan, spaces: list[Space], backend: Backend
    ) -> dict[Space, BySample]:
        assert isinstance(state.shape, Drawn) and state.home
        key = f"initial.{state.name}"
        setting = DrawSetting(
            spaces=spaces,
            home=state.home,
            seed=plan.seed,
            stream=plan.stream,
            draw=state.draw,
            multilevel=plan.multilevel,
            increments=backend.increments,
            mass_solver=backend.mass_solver,
            warn=lambda message: self.warnings.append(f"{key} {message}"),
        )
        with under(key):
            return dict(zip(spaces, state.shape.on(setting), strict=True))

    def columns(self, level: int, samples: range) -> np.ndarray:
        if level not in self._by_sample:
            return self.first[level].repeat(len(samples), axis=1)
        values, projector = self._by_sample[level]
        columns = np.empty((len(self.first[level]), len(samples)))
        for lane, sample in enumerate(samples):
            columns[:, lane] = values(sample)
        return projector.admit(columns)
