from mpi4py import MPI

import pytest

from sace.runtime import threads
from sace.runtime.threads import Cores, Threads, find_cores


@pytest.mark.parametrize(("stated", "cores"), [("", 6), ("2", 2), ("3,2", 3), ("64", 6), ("x", 6)])
def test_a_lone_process_takes_what_it_may_use_or_is_told(monkeypatch, stated, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "cpu_quota", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert find_cores(MPI.COMM_SELF).per_rank == cores


@pytest.mark.parametrize(("samples", "cores"), [(1, 8), (4, 4), (9, 1), (100, 1)])
def test_idle_ranks_lend_the_cores_of_their_own_machine(samples, cores):
    assert Cores(per_rank=1, ranks=8).for_a_path(samples, all_ranks=16) == cores


@pytest.mark.parametrize(
    ("sizes", "samples", "cores"),
    [
        ((6, 2), 1, 6),
        ((2, 6), 1, 2),
        ((6, 2), 2, 3),
        ((3, 2), 2, 1),
        ((4, 4), 2, 4),
        ((6, 2), 9, 1),
    ],
)
def test_no_machine_of_unequal_ones_gets_more_threads_than_it_has_ranks(sizes, samples, cores):
    machines = ((0, sizes[0]),) * sizes[0] + ((sizes[0], sizes[1]),) * sizes[1]
    assert Cores(1, min(sizes), machines=machines).for_a_path(samples, sum(sizes)) == cores


def test_an_error_in_a_thread_reaches_the_caller():
    pool, done = Threads(2), []
    with pytest.raises(ZeroDivisionError):
        pool.share([lambda: done.append(1), lambda: 1 / 0])()
    pool.close()
    assert done == [1]
