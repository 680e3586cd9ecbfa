"""Estimate the time of a plan before anything is built."""

import math
from typing import NamedTuple

from sace.backends.protocol import Backend
from sace.sampling.plan import Plan


class Seconds(NamedTuple):
    set_up: float
    stepping: float


def seconds(plan: Plan, backend: Backend, samples: int, ranks: int = 1) -> Seconds:
    """For so many `samples` on one group of `ranks`."""
    set_ups, stepping = {}, 0.0
    for level in plan.levels:
        for stage in level.problem.stages(plan.step(level)):
            if math.isinf(stage.steps):
                pace = backend.pace(level.problem, stage.duration, samples, ranks)
                set_ups[level.problem.domain, level.stride] = pace.set_up
                stepping += plan.ticks / level.stride * pace.stage
    return Seconds(sum(set_ups.values()), stepping)
