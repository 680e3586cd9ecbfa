import math

from mpi4py import MPI

import pytest

from sace.runtime import threads
from sace.runtime.threads import Cores, Threads, find_cores, quota


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "max 100000\n"}, math.inf),
        ({"cpu/cpu.cfs_quota_us": "400000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 4),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, math.inf),
        ({}, math.inf),
    ],
)
def test_the_quota_of_a_container(tmp_path, files, cores):
    (tmp_path / "sys/fs/cgroup/cpu").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "sys/fs/cgroup" / name).write_text(text)
    assert quota(tmp_path) == cores


@pytest.mark.parametrize(("stated", "cores"), [("", 6), ("2", 2), ("3,2", 3), ("64", 6), ("x", 6)])
def test_a_lone_process_takes_what_it_may_use_or_is_told(monkeypatch, stated, cores):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(threads, "quota", lambda: 6)
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert find_cores(MPI.COMM_SELF).per_rank == cores


@pytest.mark.parametrize(("samples", "cores"), [(1, 8), (4, 4), (9, 1), (100, 1)])
def test_idle_ranks_lend_the_cores_of_their_own_machine(samples, cores):
    assert Cores(per_rank=1, ranks=8).for_a_path(samples, all_ranks=16) == cores


def test_an_error_in_a_thread_reaches_the_caller():
    pool, done = Threads(2), []
    with pytest.raises(ZeroDivisionError):
        pool.share([lambda: done.append(1), lambda: 1 / 0])()
    pool.close()
    assert done == [1]
