"""How many samples a check takes, and whether "auto" can afford them.

The cost of stepping comes from a model and not from a clock, so that a resumed run decides alike.

That model leaves out the first compilation of the check's kernels, and a second attempt after a
coarser run has failed.
"""

import math

from sace.jobs.job import Job
from sace.sampling.layout import BATCHED, Layout
from sace.sampling.needs import seconds
from sace.sampling.plan import Plan
from sace.studies.simulation.bias.coarser import ON_DEMAND

_SHARE = 0.23  # of the run's time; the rest of a quarter is for what the model leaves out
_UNNOTICED = 0.2  # seconds
_COSTLY_SET_UP = 1.5  # seconds
_FEW_NODES = 2000  # whose set-up is slow only if it compiles, which it does once


def sample_count(joint: Plan, samples: int, is_demanded: bool) -> int:
    """Count the check's samples alike on any ranks and back end, and no fewer for more `samples`.

    A sample costs the check about twice what it costs the run. Powers of two fill whole batches.
    """
    if not joint.is_random:
        return 1
    share = samples // (4 if is_demanded else 11)
    count = 2 ** (max(share, 1).bit_length() - 1)
    if is_demanded:
        return min(max(count, 64), samples)
    cheap = (n for n in (32, 16, 8) if is_unnoticed(joint, n))
    return min(max(count, next(cheap, 4)), samples)


def is_unnoticed(plan: Plan, samples: int) -> bool:
    return sum(seconds(plan, BATCHED, samples)) <= _UNNOTICED


def why_too_costly(job: Job, plan: Plan, samples: int, joint: Plan, count: int) -> str | None:
    """Return why checking `count` samples of `joint` costs too much beside `plan`, or None."""
    how = (job.layout, job.world.size, job.setup_cpu_seconds)
    if share := excess(plan, samples, joint, count, *how):
        return f"the check would add about {round(share, 1):.0%} to the time; {ON_DEMAND}"
    return None


def excess(
    plan: Plan, samples: int, joint: Plan, count: int, layout: Layout, ranks: int, set_up: float
) -> float | None:
    """Return the share of time that the check would add, if that is too much.

    `set_up` is the CPU time that the run's own set-up took. It counts only where it is far above
    the model's, as for an eigenvalue problem.
    """
    split, backend = layout.ranks_per_sample, layout.backend
    modelled = seconds(plan, backend, 1).set_up
    is_costly = set_up > _COSTLY_SET_UP and plan.domains[-1].num_nodes > _FEW_NODES
    slowness = max(1 / split, set_up / modelled if is_costly else 0)

    def total(plan: Plan, samples: int) -> float:
        parts = seconds(plan, backend, math.ceil(samples * split / ranks), split)
        return parts.stepping + slowness * parts.set_up

    own, added = total(plan, samples), total(joint, count)
    return added / own if added > max(_SHARE * own, _UNNOTICED) else None
