"""Which changes of a problem carry its run on to a later end."""

import copy
import math
from typing import Any

from sace.output.records import family

STUDIES = ("simulation", "ergodicity")
_INTERVALS = (("output", "every"), ("output", "frame_every"), ("structure", "every"))
"""By default they double as the end moves out."""


def end_of(record: dict[str, Any]) -> float:
    return record["problem"]["time"]["end"]


def is_later(stored: dict[str, Any], current: dict[str, Any]) -> bool:
    can_move = stored["study"] == current["study"] and family(stored) in STUDIES
    return can_move and end_of(current) > end_of(stored)


def moved(stored: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """`stored`, with the end of `current`, and with what else may move with an end."""
    record = copy.deepcopy(stored)
    old, new = record["problem"], current["problem"]
    if all(own["time"]["burn_in"] == own["time"]["end"] / 2 for own in (old, new)):
        old["time"]["burn_in"] = new["time"]["burn_in"]
    old["time"]["end"] = new["time"]["end"]
    for table, key in _INTERVALS:
        if table in old and table in new:
            ratio = new[table][key] / old[table][key]
            if math.isclose(ratio, round(ratio)):
                old[table][key] = new[table][key]
    return record
