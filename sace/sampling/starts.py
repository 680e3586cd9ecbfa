"""The discrete initial condition of every level, for any sample."""

from collections.abc import Callable

import numpy as np

from sace.backends.base import Backend
from sace.fem.projection import Projector
from sace.fem.space import Space
from sace.model.initial import State
from sace.sampling.plan import Plan
from sace.starts.drawn import BySample, Drawn, DrawSetting
from sace.starts.nodal import Array
from sace.starts.reading import under


class Starts:
    """The initial conditions of `plan` on its levels' `spaces`. Only the finest gives notes."""

    def __init__(
        self, plan: Plan, spaces: list[Space], backend: Backend, note: Callable[[str], None]
    ) -> None:
        distinct = sorted(dict.fromkeys(spaces), key=lambda space: space.domain.num_nodes)
        projectors = {
            space: Projector(space, mass_solver=backend.mass_solver) for space in distinct[:-1]
        }
        projectors[distinct[-1]] = Projector(distinct[-1], note, backend.mass_solver)
        self.warnings: list[str] = []
        drawn = {
            state.name: self._drawn(state, plan, distinct, backend)
            for state in plan.states
            if isinstance(state.shape, Drawn)
        }
        self.first: list[np.ndarray] = []
        """Each level's initial condition in the first sample, as one column."""
        self._by_sample: dict[int, tuple[BySample, Projector]] = {}
        for i, (level, space) in enumerate(zip(plan.levels, spaces, strict=True)):
            state, projector = level.state, projectors[space]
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

    def fill(self, level: int, state: np.ndarray, samples: range) -> None:
        """Put the initial conditions of `samples` into the first lanes, and pad the others."""
        state[:] = self.first[level]
        if level in self._by_sample and samples:
            values, projector = self._by_sample[level]
            columns = np.empty((len(state), len(samples)))
            for lane, sample in enumerate(samples):
                columns[:, lane] = values(sample)
            state[:, : len(samples)] = projector.admit(columns)

    def of_sample(self, level: int, sample: int) -> np.ndarray:
        """Return the initial condition of one sample, by row."""
        if level not in self._by_sample:
            return self.first[level][:, 0]
        values, projector = self._by_sample[level]
        return projector.admit(values(sample)[:, None].copy())[:, 0]
