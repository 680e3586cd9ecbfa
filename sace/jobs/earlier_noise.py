"""Let a job go on with the Matérn noise that it began with.

Release 0.1.0 took at most `FEW_WAVES` on any mesh. On a large one the default is now a longer list.
"""

import dataclasses
from typing import Any

from sace.noise.matern import FEW_WAVES, MaternNoise, with_modes
from sace.sampling.plan import Plan


def earlier_modes(stored: dict[str, Any], current: dict[str, Any]) -> int | None:
    """Those of the `stored` description of a problem, if the default has moved since."""
    before, now = (problem.get("noise", {}).get("modes") for problem in (stored, current))
    return before if isinstance(now, list) and before in FEW_WAVES.values() else None


def with_earlier_modes(plan: Plan, modes: int | None) -> Plan:
    noise = plan.levels[0].problem.noise
    if modes is None or not isinstance(noise, MaternNoise):
        return plan
    noise = with_modes(noise, modes)
    distinct = dict.fromkeys(level.problem for level in plan.levels)
    changed = {problem: dataclasses.replace(problem, noise=noise) for problem in distinct}
    levels = [dataclasses.replace(level, problem=changed[level.problem]) for level in plan.levels]
    return dataclasses.replace(plan, levels=levels)
