"""The cores that a job may use, and threads that share one path's work among them."""

import functools
import os
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

from mpi4py import MPI

from sace.runtime.action import Action, in_turn
from sace.runtime.resources import cpu_quota


class Cores(NamedTuple):
    """The cores that the job has on each of its machines, at least.

    All ranks hold the same numbers, since each chooses the layout from them and they must agree.
    """

    per_rank: int = 1
    ranks: int = 1
    cpus: frozenset[int] = frozenset()
    """The CPUs to which this machine's ranks are bound, if the system reports them."""
    machines: tuple[tuple[int, int], ...] = ()
    """For each rank, the first rank on its machine and the number of ranks with a core there."""

    def ranks_with_a_core(self, all_ranks: int) -> int:
        """Count the ranks that can work at once. A job that is only planned has a core for each."""
        if len(self.machines) != all_ranks:
            return all_ranks
        return sum(count for _, count in set(self.machines))

    def for_a_path(self, samples: int, all_ranks: int) -> int:
        """Return the cores for one path. Ranks without a sample lend theirs within a machine."""
        paths = min(samples, all_ranks)
        if len(self.machines) != all_ranks:  # a part of the ranks, or a job that is only planned
            return self.per_rank * min(all_ranks // paths, self.ranks)
        busy = Counter(self.machines[path * all_ranks // paths] for path in range(paths))
        return self.per_rank * max(min(ranks // count for (_, ranks), count in busy.items()), 1)


ONE_CORE = Cores()


def find_cores(comm: MPI.Intracomm) -> Cores:
    """Find the job's cores. A lone process has all that it may run on, and an MPI rank has one.

    OMP_NUM_THREADS states another number for each rank, as it does for other programs.
    """
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    own = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
    ranks, cpus = machine.size, frozenset().union(*machine.allgather(own))
    first = machine.bcast(comm.rank)
    machine.Free()
    most = max(min(len(cpus) or os.cpu_count() or 1, cpu_quota()), 1)
    stated = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0]
    per_rank = most if MPI.COMM_WORLD.size == 1 else 1
    if stated.isdecimal() and int(stated) > 0:
        per_rank = int(stated)
    per_rank = comm.allreduce(int(max(min(per_rank, most // ranks), 1)), MPI.MIN)
    machines = tuple(comm.allgather((first, int(min(ranks, most)))))
    return Cores(per_rank, min(count for _, count in machines), cpus, machines)


class Threads:
    """A pool of `count` threads, the caller's included. Kernels and NumPy release the GIL."""

    def __init__(self, count: int = 1, cpus: frozenset[int] = frozenset()) -> None:
        self.count = count
        # A launcher may have bound this rank to one core, and new threads inherit that.
        unbind = functools.partial(_run_on, cpus)
        self._pool = ThreadPoolExecutor(count - 1, "sace", unbind) if count > 1 else None

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown()

    def split(self, total: int) -> list[range]:
        """Split `total` items into one range for each thread, and leave out empty ranges."""
        bounds = [total * part // self.count for part in range(self.count + 1)]
        return [part for part in map(range, bounds, bounds[1:]) if part]

    def share(self, actions: Sequence[Action]) -> Action:
        """Return one action that runs all the `actions`, a consecutive share in each thread."""
        first, *others = (in_turn(actions[p.start : p.stop]) for p in self.split(len(actions)))
        pool = self._pool
        if pool is None or not others:
            return first

        def run() -> None:
            running = [pool.submit(action) for action in others]
            try:
                first()
            finally:
                wait(running)
            for done in running:
                done.result()

        return run


def _run_on(cpus: frozenset[int]) -> None:
    if cpus:
        try:
            os.sched_setaffinity(0, cpus)
        except OSError:  # each rank is confined to its own, so the thread stays there
            return
