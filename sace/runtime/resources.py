"""The memory, CPU quota and disk space that this job may use."""

import contextlib
import math
import resource
import shutil
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI

import psutil

LIBRARIES = 170e6
"""The bytes that a rank holds once everything is imported."""


class _GroupFiles(NamedTuple):
    """Where a version of control groups keeps its numbers. psutil reads neither."""

    controller: str
    limit: str
    use: str
    prefix: str
    """The prefix of the entries in memory.stat."""


_GROUP_VERSIONS = (
    _GroupFiles("", "memory.max", "memory.current", ""),
    _GroupFiles("memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
_QUOTA_FILES = {"": ["cpu.max"], "cpu": ["cpu.cfs_quota_us", "cpu.cfs_period_us"]}


def free_memory(comm: MPI.Intracomm) -> float:
    """Return the bytes that each rank may use, libraries included, under the tightest limit."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    neighbours = node.size
    node.Free()
    shared = min(psutil.virtual_memory().available, left_in_control_groups())
    return comm.allreduce(LIBRARIES + min(shared / neighbours, _left_under_ulimit()), MPI.MIN)


def _control_groups(root: Path, controller: str) -> list[Path]:
    """Return the folders of this process's control group and of all groups above it.

    Version 1 has a tree for each `controller`, and version 2 has one for all, which is named "".
    """
    own = Path()
    with contextlib.suppress(OSError):
        for entry in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = entry.split(":", 2)
            if controller in controllers.split(","):
                own = Path(path.lstrip("/"))
    return [root / "sys/fs/cgroup" / controller / group for group in (own, *own.parents)]


def cpu_quota(root: Path = Path("/")) -> float:
    """Return the cores that the tightest cgroup quota allows, which the CPU mask does not show."""
    cores = math.inf
    for controller, files in _QUOTA_FILES.items():
        for group in _control_groups(root, controller):
            with contextlib.suppress(OSError, ValueError):  # no such group, or the quota "max"
                time, period = map(int, " ".join((group / f).read_text() for f in files).split())
                if time > 0:
                    cores = min(cores, math.ceil(time / period))
    return cores


def left_in_control_groups(root: Path = Path("/")) -> float:
    """Return the bytes left under the cgroup limits of Slurm or a container, parents included."""
    return min(
        _left_in_group(group, files)
        for files in _GROUP_VERSIONS
        for group in _control_groups(root, files.controller)
    )


def _left_in_group(group: Path, files: _GroupFiles) -> float:
    try:
        left = int((group / files.limit).read_text()) - int((group / files.use).read_text())
    except (OSError, ValueError):  # no such group, or the limit "max"
        return math.inf
    try:
        stat = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
    except OSError:
        return left
    # Cached files count as used, but give way.
    cached = (stat.get(files.prefix + name, 0) for name in ("active_file", "inactive_file"))
    return left + sum(map(int, cached))


def _left_under_ulimit() -> float:
    """Return the bytes left under ulimit -v and -d. Address space is about 1.5 times the use."""
    used = psutil.Process().memory_info()
    limits = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
    return min(max(_limit(kind) - taken, 0) for kind, taken in limits.items()) / 1.5


def _limit(kind: int) -> float:
    soft, _ = resource.getrlimit(kind)
    return math.inf if soft == resource.RLIM_INFINITY else soft


def free_disk(folder: Path) -> float:
    return shutil.disk_usage(folder).free


def largest_file() -> float:
    """Return the bytes that ulimit -f allows in one file."""
    return _limit(resource.RLIMIT_FSIZE)
