"""Refuse a job whose files cannot fit on the disk, before any is written."""

from collections.abc import Iterable
from pathlib import Path

from sace.model.domain import Box, Domain
from sace.runtime import resources
from sace.runtime.errors import InputError
from sace.runtime.text import show_bytes
from sace.sampling.layout import Layout
from sace.sampling.plan import Plan

# Bytes in a .vtu file, after compression and base 64. A box's coordinates repeat, and shrink well.
_PER_VALUE = 10.7
_PER_NODE_OF_BOX, _PER_NODE_OF_MESH = 7, 26
_PER_CELL = {1: 5, 2: 8, 3: 10.5}
_PER_FILE = 3000  # the XML, and half a block of the file system

_FEWER_FRAMES = "save fewer frames with output.frame_every"
_REMEDIES = {
    "output.paths": f"save less, or {_FEWER_FRAMES}",
    "output.fields": f"save less, or {_FEWER_FRAMES}",
    "output.arrays": f"coarsen the arrays, use single precision or {_FEWER_FRAMES}",
    "output.keep_states": "set it to false",
}


def frame_bytes(domain: Domain, fields: int) -> float:
    """Estimate the bytes of one ParaView frame with this number of `fields`."""
    coordinates = _PER_NODE_OF_BOX if isinstance(domain, Box) else _PER_NODE_OF_MESH
    per_node = coordinates + _PER_VALUE * fields
    return _PER_FILE + per_node * domain.num_nodes + _PER_CELL[domain.cell_dim] * domain.num_cells


def allocated_bytes(path: Path) -> int:
    """Return the disk space of a file, without the holes of one that is still being filled."""
    status = path.stat()
    return min(status.st_size, 512 * status.st_blocks)


def disk_needs(
    plan: Plan, layout: Layout, at_once: int, kept: dict[str, float], frames: dict[str, float]
) -> dict[str, float]:
    """Estimate the bytes of a job's files by key, and refuse a file that ulimit forbids.

    `kept` has the bytes of the statistics in memory and `frames` those of saved fields, by key.
    `at_once` samples are under way at once, and a checkpoint holds their states.
    """
    nodes = sum(level.problem.values_in_a_state for level in plan.levels)
    # `kept` counts about five copies of what a checkpoint holds.
    checkpoint = {key: size / 5 for key, size in kept.items() if key != "output.arrays"}
    checkpoint["domain"] = 8.0 * at_once * nodes

    largest = max(sum(checkpoint.values()), frames.get("output.arrays", 0))
    if frames.get("output.paths") or frames.get("output.fields"):
        a_frame = frame_bytes(plan.domains[-1], len(plan.levels[0].problem.boundaries))
        largest = max(largest, a_frame / layout.ranks_per_sample)
    if largest > (limit := resources.largest_file()):
        raise InputError(
            "output",
            f"the job would write a file of an estimated {show_bytes(largest)}, but ulimit -f "
            f"allows only {show_bytes(limit)}; raise that limit",
        )
    # A third checkpoint is written before the oldest one goes.
    return {key: 3 * checkpoint.get(key, 0) + frames.get(key, 0) for key in checkpoint | frames}


def check_disk(folder: Path, needs: dict[str, float], replaced: Iterable[Path]) -> None:
    """Refuse `needs` beyond the free space, counting the files to be `replaced` as free."""
    free = resources.free_disk(folder) + sum(map(allocated_bytes, replaced))
    if sum(needs.values()) > free:
        key = max(needs, key=lambda key: needs[key])
        raise InputError(
            key,
            f"the job would write an estimated {show_bytes(sum(needs.values()))}, but the disk of "
            f"{folder} has room for {show_bytes(free)}. Most of the output is due to this key: "
            f"{_REMEDIES.get(key, 'reduce it')}, or choose a folder on another disk",
        )
