"""The one choice of the back end, the ranks per sample and the lanes. All else follows it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from sace.backends.assembled import ASSEMBLED
from sace.backends.base import Backend
from sace.backends.batched import BATCHED, BATCHED_ITERATING
from sace.backends.grid.backend import GridBackend, useful_threads
from sace.backends.spectral.backend import SpectralBackend
from sace.backends.spectral.beside import BesideP1
from sace.runtime.errors import InputError
from sace.runtime.threads import ONE_CORE, Cores
from sace.sampling.needs import memory_needs, seconds, too_large
from sace.sampling.plan import Plan

__all__ = ["ASSEMBLERS", "BATCHED", "Layout", "choose_layout"]

ASSEMBLERS = ("auto", BATCHED.name, GridBackend.name, ASSEMBLED.name)

_NODES_PER_RANK = 5000  # with fewer, another rank gains nothing
_FEW_NODES = 4000  # with fewer, a step on the grid is mostly Python
_HEAD_START = 0.5  # seconds by which another way must beat the factor, whose time is the surest


@dataclass(frozen=True)
class Layout:
    backend: Backend
    ranks_per_sample: int
    lanes: int
    memory: float
    """The estimated peak of one rank, in bytes."""
    reason: str = ""

    def lanes_on(self, ranks: int) -> int:
        """Return how many paths so many ranks advance at once."""
        return self.lanes * ranks // self.ranks_per_sample

    def describe(self, ranks: int) -> str:
        split = self.ranks_per_sample
        text = f"{ranks // split} x {split} (groups x ranks per sample), {self.backend.name}"
        if self.backend.threads > 1:
            text += f" on {self.backend.threads} threads"
        return f"{text}, as {self.reason}" if self.reason else text

    def facts(self) -> dict[str, Any]:
        """Return the layout's entries in run.json."""
        return {
            "assembler": self.backend.name,
            "batched": self.backend.name == BATCHED.name,
            "threads": self.backend.threads,
            "ranks_per_sample": self.ranks_per_sample,
            "lanes": self.lanes,
            "memory": self.memory,
            "reason": self.reason,
        }


class _Option(NamedTuple):
    backend: Backend
    ranks_per_sample: int
    reason: str
    """What to tell users if this option is taken as the first choice."""


def choose_layout(
    plan: Plan,
    samples: int,
    ranks: int,
    free: float,
    kept: dict[str, float],
    assembler: str = "auto",
    ranks_per_sample: int | None = None,
    cores: Cores = ONE_CORE,
) -> Layout:
    """Return the fastest layout within `free` bytes a rank. `kept` is the records' size, by key."""
    options, shortest = _options(plan, samples, ranks, assembler, ranks_per_sample, cores), None
    for option in options:
        backend, split, reason = option
        if split > options[0].ranks_per_sample:
            reason = "the factor and the mesh would not fit on fewer ranks"
        elif option is not options[0]:
            reason = "a faster way would not fit in the memory"
        for lanes in backend.widths(math.ceil(samples * split / ranks)):
            needs = memory_needs(plan, backend, split, lanes, kept)
            if sum(needs.values()) <= free:
                return Layout(backend, split, lanes, sum(needs.values()), reason)
            shortest = min(shortest or needs, needs, key=lambda needs: sum(needs.values()))
    assert shortest
    raise too_large(shortest, free, plan.domains[-1], cores.ranks)


def _splits(ranks: int, asked: int | None) -> list[int]:
    """Return the numbers of ranks per sample that are allowed, in ascending order."""
    splits = [split for split in range(1, ranks + 1) if ranks % split == 0]
    if asked is not None and asked not in splits:
        raise InputError(
            "ranks_per_sample", f"must divide the {ranks} ranks; choose one of {splits}"
        )
    return splits if asked is None else [asked]


def _refusal(backend: Backend, plan: Plan, split: int) -> str | None:
    for level in plan.levels:
        if reason := backend.refusal(level.problem, split):
            return reason
    return None


def _spectral(plan: Plan, assembler: str, split: int, threads: int, cores: Cores) -> _Option:
    if assembler not in ("auto", SpectralBackend.name):
        raise InputError("assembler", f'{assembler} is a back end for space = "P1"; use auto')
    values = max(level.problem.values_in_a_state for level in plan.levels)
    spectral = SpectralBackend(values, threads, cores.cpus)
    is_mixed = not all(level.problem.is_spectral for level in plan.levels)
    backend = BesideP1(spectral) if is_mixed else spectral
    if reason := _refusal(backend, plan, split):
        if split > 1:
            raise InputError("ranks_per_sample", f"{reason}, where threads share it; leave it out")
        raise InputError("convergence.reference_space", f"needs batches of P1 paths, but {reason}")
    return _Option(backend, 1, "")


def _options(
    plan: Plan, samples: int, ranks: int, assembler: str, asked: int | None, cores: Cores
) -> list[_Option]:
    """Return the options that could run, the fastest first."""
    finest, (least, *wider) = plan.domains[-1], _splits(ranks, asked)
    leaves_ranks_idle = samples < ranks and asked is None and assembler == "auto"
    alone = "one rank is faster than several on a mesh of this size" if leaves_ranks_idle else ""
    threads = useful_threads(finest, cores.for_a_path(samples, ranks))
    if any(level.problem.is_spectral for level in plan.levels):
        return [_spectral(plan, assembler, least, threads, cores)]
    on_grid = "that is the fastest for this box and these samples" if assembler == "auto" else ""
    options = [
        _Option(BATCHED, least, alone),
        _Option(BATCHED_ITERATING, least, "a factor would not pay on this mesh"),
        _Option(GridBackend(threads, cores.cpus), least, on_grid),
        _Option(ASSEMBLED, least, ""),
    ]
    if assembler != "auto":
        options = [option for option in options if option.backend.name == assembler]
        if refusal := _refusal(options[0].backend, plan, least):
            raise InputError("assembler", f"{refusal}; use auto")
    elif finest.num_nodes < _FEW_NODES:
        options = [option for option in options if option.backend.stores_mesh]
    spreading = "there are fewer samples than ranks"
    if samples >= ranks:
        spreading = "the ranks finish sooner if they share each mesh and its set-up"
    options += [_Option(option.backend, split, spreading) for split in wider for option in options]

    def order(option: _Option) -> tuple[bool, float]:
        """Ranks that would mostly wait for each other come last, for when nothing else fits."""
        backend, split, _ = option
        is_thin = finest.num_nodes / split < _NODES_PER_RANK
        lacks_cores = min(samples * split, ranks) > cores.ranks_with_a_core(ranks)
        total = sum(seconds(plan, backend, math.ceil(samples * split / ranks), split))
        total += 0 if (backend, split) == (BATCHED, least) else _HEAD_START
        return split > least and (is_thin or lacks_cores), total

    possible = (o for o in options if not _refusal(o.backend, plan, o.ranks_per_sample))
    return sorted(possible, key=order)
