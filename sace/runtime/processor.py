"""The CPU that compiled code is for. Cluster nodes share a home folder, but not their CPUs."""

import functools
import platform
from pathlib import Path

_FACTS = ("model name", "model", "flags", "Features", "CPU part")


@functools.cache
def processor() -> dict[str, str]:
    """The CPU's model and features, from its first core alone: every start of a run asks."""
    facts = {"model name": platform.machine()}
    listing = Path("/proc/cpuinfo")
    if not listing.exists():
        return facts
    with listing.open() as lines:
        for line in lines:
            if not line.strip():  # the next core begins
                break
            name, _, value = line.partition(":")
            if name.strip() in _FACTS:
                facts[name.strip()] = value.strip()
    return facts
