"""Let a job go on with the Matérn noise that it began with.

Release 0.1.0 took at most `FEW_WAVES` on any mesh. On a large one the default is now a longer list.
"""

import copy
import dataclasses
import re
from typing import Any

from sace.noise.matern import FEW_WAVES, MaternNoise, with_modes
from sace.sampling.plan import Level, Plan
from sace.starts.gaussian import RandomField

_IN_A_START = re.compile(r"(?<='modes': )(\d+|\[[\d, ]+\])(?=\}\))")


@dataclasses.dataclass(frozen=True)
class EarlierModes:
    """Those of the equation's noise, and of random starts by name, where the default has moved."""

    of_noise: int | None = None
    of_starts: dict[str, int] = dataclasses.field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.of_noise or self.of_starts)

    @classmethod
    def between(cls, stored: dict[str, Any], current: dict[str, Any]) -> "EarlierModes":
        """From two descriptions of a problem."""
        before, now = (problem.get("noise", {}).get("modes") for problem in (stored, current))
        has_moved = isinstance(now, list) and before in FEW_WAVES.values()
        of_starts = {}
        for name, text in current.get("initial", {}).items():
            old, new = (
                _IN_A_START.search(stored.get("initial", {}).get(name, "")),
                _IN_A_START.search(text),
            )
            if old and new and old[0] in map(str, FEW_WAVES.values()) and not new[0].isdecimal():
                of_starts[name] = int(old[0])
        return cls(before if has_moved else None, of_starts)

    def in_description(self, problem: dict[str, Any]) -> dict[str, Any]:
        problem = copy.deepcopy(problem)
        if self.of_noise:
            problem["noise"]["modes"] = self.of_noise
        for name, modes in self.of_starts.items():
            problem["initial"][name] = _IN_A_START.sub(str(modes), problem["initial"][name])
        return problem

    def in_plan(self, plan: Plan) -> Plan:
        if not self:
            return plan
        problems = {level.problem: level.problem for level in plan.levels}
        for problem in problems:
            if self.of_noise and isinstance(problem.noise, MaternNoise):
                noise = with_modes(problem.noise, self.of_noise)
                problems[problem] = dataclasses.replace(problem, noise=noise)
        states = {state.name: state for state in plan.states}
        for name, state in states.items():
            start, modes = state.shape, self.of_starts.get(name)
            if (
                modes
                and isinstance(start, RandomField)
                and isinstance(start.covariance, MaternNoise)
            ):
                start = RandomField(with_modes(start.covariance, modes), start.mean)
                states[name] = dataclasses.replace(state, shape=start)
        levels = [
            Level(problems[each.problem], states[each.state.name], each.stride)
            for each in plan.levels
        ]
        return dataclasses.replace(plan, levels=levels)
