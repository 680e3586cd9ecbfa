"""Refuse a job whose files cannot fit on the disk, before any is written."""

from pathlib import Path

from sace.model.domain import Box, Domain
from sace.output.ownership import owned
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


def frame_bytes(domain: Domain, fields: int) -> float:
    """The size of one frame for ParaView."""
    coordinates = _PER_NODE_OF_BOX if isinstance(domain, Box) else _PER_NODE_OF_MESH
    per_node = coordinates + _PER_VALUE * fields
    return _PER_FILE + per_node * domain.num_nodes + _PER_CELL[domain.dim] * domain.num_cells


def check_disk(
    folder: Path,
    plan: Plan,
    layout: Layout,
    in_flight: int,
    kept: dict[str, float],
    frames: dict[str, float],
) -> None:
    """`kept` has the bytes of the records in memory and `frames` those for ParaView, by key.

    `in_flight` samples are under way at once, and a checkpoint holds their states.
    """
    nodes = sum(level.problem.domain.num_nodes for level in plan.levels)
    # `kept` counts about five copies of what a checkpoint holds.
    checkpoint = {key: size / 5 for key, size in kept.items()} | {"domain": 8.0 * in_flight * nodes}
    # A third checkpoint is written before the oldest one goes.
    needs = {key: 3 * checkpoint.get(key, 0) + frames.get(key, 0) for key in checkpoint | frames}
    reused = sum(path.stat().st_size for path in owned(folder))
    free = resources.free_disk(folder) + reused
    if sum(needs.values()) > free:
        key = max(needs, key=lambda key: needs[key])
        remedy = "reduce it"
        if key in frames:
            remedy = "save less, or fewer frames with output.frame_every"
        raise InputError(
            key,
            f"the job would write an estimated {show_bytes(sum(needs.values()))}, and the disk of "
            f"{folder} has room for {show_bytes(free)}. Most of it is due to this key: {remedy}, "
            "or choose a folder on another disk",
        )

    largest = sum(checkpoint.values())
    if any(frames.values()):
        largest = max(largest, frame_bytes(plan.domains[-1], 1) / layout.ranks_per_sample)
    if largest > (limit := resources.largest_file()):
        raise InputError(
            "output",
            f"the job would write a file of an estimated {show_bytes(largest)}, and ulimit -f "
            f"allows {show_bytes(limit)}; raise that limit",
        )
