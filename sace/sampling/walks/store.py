"""The checkpoint of a study of walks, which any ranks can restore.

The members of the archive are:

    manifest.json       format_version, blocks, cost, the records and their parts, the name of the
                        walks under way, and which of them have states
    records/NAME/PART   what the study has found so far, such as the replicas and their tree
    walks/rows          each walk's stream, sample, step and outcome, and from version 2 its
                        crossings between time steps
    walks/NUMBER/BLOCK  the states of the unfinished walks
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sace.fem.fields import StateBlocks
from sace.runtime.parallel import on_root, together
from sace.sampling import archive
from sace.sampling.checkpoint import write_together
from sace.sampling.driver import Cost
from sace.sampling.groups import Groups
from sace.sampling.walks.table import ROW

FORMAT_VERSION = 2

type Record = dict[str, np.ndarray]
"""Arrays that all groups know. The last axis of the one called "states" is a block of nodes."""


@dataclass
class SavedWalks:
    """The study's own `records` by name, and the set of walks that is under way, if any."""

    records: dict[str, Record] = field(default_factory=dict)
    name: str | None = None
    rows: np.ndarray | None = None
    states: dict[int, np.ndarray] = field(default_factory=dict)
    """The states of the walks, each of which only one group holds."""
    cost: Cost = field(default_factory=Cost)


def store(path: Path, saved: SavedWalks, groups: Groups) -> None:
    block = groups.own.rank
    own = {f"walks/{number}/{block}": state for number, state in saved.states.items()}
    if groups.index == 0:
        for name, record in saved.records.items():
            for part, array in record.items():
                if part == "states":
                    own[f"records/{name}/{part}/{block}"] = array
                elif block == 0:
                    own[f"records/{name}/{part}"] = array
        if saved.rows is not None and block == 0:
            own["walks/rows"] = saved.rows
    of_all_groups = groups.across.gather(list(saved.states)) or []
    manifest = {
        "format_version": FORMAT_VERSION,
        "records": {name: list(record) for name, record in saved.records.items()},
        "walks": saved.name,
        "states": sorted(number for numbers in of_all_groups for number in numbers),
    }
    write_together(groups, path, manifest, saved.cost, own)


def _widened(array: np.ndarray) -> np.ndarray:
    """Add the bridge's fields to rows of version 1, which lacks them and makes no use of them."""
    names = array.dtype.names or ()
    if "peak_tick" not in names:
        return array
    rows = np.zeros(len(array), ROW)
    rows[list(names)] = array
    return rows


def restore(
    path: Path, groups: Groups, nodes: int, blocks: StateBlocks, note: Callable[[str], None]
) -> SavedWalks:
    """Read the newest intact file. The state of walk i goes to the group i modulo their number."""
    newest = on_root(groups.world, lambda: archive.newest_intact(path, note))
    if newest is None:
        return SavedWalks()
    with together(groups.world), archive.Reader(newest, FORMAT_VERSION) as stored:
        manifest = stored.manifest

        def read(member: str) -> np.ndarray:
            if member.endswith("/states"):
                return stored.block(member, nodes, blocks)
            return _widened(stored.array(member))

        own = (number for number in manifest["states"] if number % groups.count == groups.index)
        return SavedWalks(
            records={
                name: {part: read(f"records/{name}/{part}") for part in parts}
                for name, parts in manifest["records"].items()
            },
            name=manifest["walks"],
            rows=read("walks/rows") if manifest["walks"] else None,
            states={number: stored.block(f"walks/{number}", nodes, blocks) for number in own},
            cost=Cost(**manifest["cost"]),
        )
