"""The one choice of the back end, the ranks per sample and the lanes. All else follows it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sace.backends.assembled import ASSEMBLED
from sace.backends.batched import BATCHED
from sace.backends.grid import GridBackend
from sace.backends.protocol import Backend
from sace.fem.solvers import factor_entries, suits_direct_solver
from sace.runtime.errors import InputError
from sace.runtime.text import show_bytes
from sace.sampling.memory import memory_needs
from sace.sampling.plan import Plan

BACKENDS: dict[str, Backend] = {
    backend.name: backend for backend in (BATCHED, GridBackend(), ASSEMBLED)
}
ASSEMBLERS = ("auto", *BACKENDS)

_LARGEST_FACTOR = 1e8  # entries; factoring more on every rank takes many minutes
_NODES_PER_RANK = 5000  # with fewer, another rank gains nothing


@dataclass(frozen=True)
class Layout:
    backend: Backend
    ranks_per_sample: int
    lanes: int
    memory: float
    """The estimated peak of one rank, in bytes."""
    reason: str = ""

    def describe(self, ranks: int) -> str:
        groups = ranks // self.ranks_per_sample
        text = (
            f"{groups} x {self.ranks_per_sample} (groups x ranks per sample), {self.backend.name}"
        )
        return f"{text}, as {self.reason}" if self.reason else text

    def facts(self) -> dict[str, Any]:
        """For run.json."""
        return {
            "batched": self.backend is BATCHED,
            "ranks_per_sample": self.ranks_per_sample,
            "lanes": self.lanes,
            "memory": self.memory,
            "reason": self.reason,
        }


class _Option(NamedTuple):
    backend: Backend
    ranks_per_sample: int
    reason: str
    """What to tell users if it is taken as the first choice."""


def choose_layout(
    plan: Plan,
    samples: int,
    ranks: int,
    free: float,
    kept: dict[str, float],
    assembler: str = "auto",
    ranks_per_sample: int | None = None,
) -> Layout:
    """The fastest layout within `free` bytes a rank. `kept` is the size of the records, by key."""
    options = _options(plan, samples, ranks, assembler, ranks_per_sample)
    for option in options:
        backend, split, reason = option
        if option is not options[0]:
            reason = "the factor and the mesh would not fit on fewer ranks"
        for lanes in backend.widths(math.ceil(samples / ranks)):
            needs = memory_needs(plan, backend, split, lanes, kept)
            if sum(needs.values()) <= free:
                return Layout(backend, split, lanes, sum(needs.values()), reason)
    raise InputError(
        max(needs, key=lambda key: needs[key]),
        f"the job needs an estimated {show_bytes(sum(needs.values()))} of memory on each rank, and "
        f"{show_bytes(free)} are free. Most of it is due to this key: reduce it, or use more nodes",
    )


def _splits(plan: Plan, ranks: int, asked: int | None) -> list[int]:
    """The numbers of ranks per sample that are allowed, in ascending order."""
    splits = [split for split in range(1, ranks + 1) if ranks % split == 0]
    if asked is not None:
        if asked not in splits:
            raise InputError("ranks_per_sample", f"must divide the {ranks} ranks: one of {splits}")
        splits = [asked]
    if len(plan.domains) > 1:
        if splits[0] > 1:
            raise InputError("ranks_per_sample", "a study on several meshes needs 1")
        splits = [1]
    return splits


def _refusal(backend: Backend, plan: Plan, split: int) -> str | None:
    for level in plan.levels:
        if reason := backend.refusal(level.problem, split):
            return reason
    return None


def _options(
    plan: Plan, samples: int, ranks: int, assembler: str, asked: int | None
) -> list[_Option]:
    """What could run, the fastest first."""
    finest, splits = plan.domains[-1], _splits(plan, ranks, asked)
    if assembler != "auto" and (refusal := _refusal(BACKENDS[assembler], plan, splits[0])):
        raise InputError("assembler", f"{refusal}; use auto")

    # Ranks without a sample of their own join in, while each still gets enough nodes.
    most_useful = min(ranks / samples, finest.num_nodes / _NODES_PER_RANK)
    least = max((split for split in splits if split <= most_useful), default=splits[0])

    def assembled(reason: str) -> list[_Option]:
        return [_Option(ASSEMBLED, split, reason) for split in splits if split >= least]

    spread = assembled("there are fewer samples than ranks" if least > splits[0] else "")
    if assembler == "batched":
        return [_Option(BATCHED, 1, "")]
    if assembler == "grid":
        return [_Option(GridBackend(), 1, "")]
    if assembler == "assembled":
        return spread
    if factor_entries(finest, plan.problem_on(finest).boundary) > _LARGEST_FACTOR:
        return assembled("the factor would be too large for one rank")
    ranks_worth_a_batch = 16 if suits_direct_solver(finest) else 2
    if least >= ranks_worth_a_batch or _refusal(BATCHED, plan, splits[0]):
        return spread
    leaves_ranks_idle = samples < ranks and asked is None
    reason = "one rank is faster than several on a mesh of this size" if leaves_ranks_idle else ""
    return [_Option(BATCHED, 1, reason), *spread]
