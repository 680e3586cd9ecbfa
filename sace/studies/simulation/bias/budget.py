"""How many samples a check takes, and whether "auto" can afford them.

The cost of stepping comes from a model and not from a clock, so that a resumed run decides alike.
"""

import math

from sace.sampling.layout import Layout
from sace.sampling.plan import Plan

_SHARE = 0.23  # of the run's time; the rest of a quarter is for what the model leaves out
_UNNOTICED = 0.2  # seconds

# Seconds on one core of a recent server. Only their ratios matter, except against _UNNOTICED.
_BATCHED_A_NODE, _BATCHED_A_CALL = {1: 5e-9, 2: 8e-9, 3: 2.5e-8}, 5e-6
_ASSEMBLED_A_NODE, _ASSEMBLED_A_CALL = {1: 3e-7, 2: 7e-7, 3: 3e-6}, 2e-4
_SET_UP_A_NODE = {1: 1e-5, 2: 1.5e-5, 3: 5e-5}
_COSTLY_SET_UP = 1.5
_FEW_NODES = 2000  # whose set-up is slow only if it compiles, which it does once


def sample_count(joint: Plan, samples: int, is_demanded: bool) -> int:
    """The same on any ranks and back end, and never less for more `samples`.

    A sample costs the check about twice what it costs the run. Powers of two fill whole batches.
    """
    if not any(level.is_random for level in joint.levels):
        return 1
    share = samples // (4 if is_demanded else 11)
    count = 2 ** (max(share, 1).bit_length() - 1)
    if is_demanded:
        return min(max(count, 64), samples)
    cheap = (n for n in (32, 16, 8) if _set_up(joint) + _stepping(joint, n, True) <= _UNNOTICED)
    return min(max(count, next(cheap, 4)), samples)


def excess(
    plan: Plan, samples: int, joint: Plan, count: int, layout: Layout, ranks: int, set_up: float
) -> float | None:
    """The share of time that the check would add, if that is too much.

    `set_up` is the CPU time that the run's own set-up took. It counts only where it is far above
    the model's, as for an eigenvalue problem.
    """
    split, is_batched = layout.ranks_per_sample, layout.backend.name == "batched"
    is_costly = set_up > _COSTLY_SET_UP and plan.domains[-1].num_nodes > _FEW_NODES
    slowness = max(1 / split, set_up / _set_up(plan) if is_costly else 0)

    def seconds(plan: Plan, samples: int) -> float:
        stepping = _stepping(plan, math.ceil(samples * split / ranks), is_batched, split)
        return stepping + slowness * _set_up(plan)

    own, added = seconds(plan, samples), seconds(joint, count)
    return added / own if added > max(_SHARE * own, _UNNOTICED) else None


def _set_up(plan: Plan) -> float:
    """Each mesh and step has its own matrices and factor."""
    systems = {(level.problem.domain, level.stride) for level in plan.levels}
    return sum(_SET_UP_A_NODE[domain.dim] * domain.num_nodes for domain, _ in systems)


def _stepping(plan: Plan, samples: int, is_batched: bool, split: int = 1) -> float:
    """The seconds for so many `samples` on one group of `split` ranks."""
    dim = plan.domains[0].dim
    if is_batched:  # which is no faster for fewer than 8 samples
        a_node = 8 * math.ceil(samples / 8) * _BATCHED_A_NODE[dim]
        calls = math.ceil(samples / 32) * _BATCHED_A_CALL
    else:
        a_node, calls = samples * _ASSEMBLED_A_NODE[dim] / split, samples * _ASSEMBLED_A_CALL
    seconds = 0.0
    for level in plan.levels:
        stages = sum(math.isinf(stage.steps) for stage in level.problem.stages(1.0))
        a_stage = a_node * level.problem.domain.num_nodes + calls
        seconds += plan.ticks / level.stride * stages * a_stage
    return seconds
