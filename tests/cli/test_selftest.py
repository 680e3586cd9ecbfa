"""`sace selftest` names each fault, and leaves nothing behind. test_hosts.py has it on several."""

import os

import psutil
import pytest
from support import descendants, finish, private_mounts, run_main, start, wait_for

slow = pytest.mark.slow

# The fault strikes in the child process, since the parent must not load MPI.
_WITH_FAULT = """
import ctypes, fcntl, os, platform, signal, sys
from pathlib import Path
from sace.cli import main, watchdog

def hang(*_):
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    ctypes.PyDLL(None).sleep(1000)  # in C, with the GIL

def start(seconds, start=watchdog.start):
    line = start(seconds)
    if os.environ.get("PMI_RANK", "1") == "1":
        exec(sys.argv[1], globals())
    return line

watchdog.start = start
main(["selftest", *sys.argv[2:]])
"""


@pytest.fixture(autouse=True)
def nothing_is_left(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SACE_CACHE_DIR", str(tmp_path / "cache"))
    yield
    assert not list(tmp_path.iterdir())


def selftest(*flags, fault="", status=1, ranks=None, prefix=(), **variables):
    env = os.environ | variables
    return finish(
        start("-c", _WITH_FAULT, fault, *flags, ranks=ranks, prefix=prefix, env=env), status
    )


def verdicts(out):
    lines = [line.split() for line in out.splitlines() if line[:1].islower()]
    return {words[0]: words[1] for words in lines if words[1] != "ok:"}


def test_it_passes_here():
    out, said = selftest(status=0)
    assert out.count(" ok: ") == 7 and "sace:" not in said


@pytest.mark.parametrize("limit", ["0", "nan", "inf", "soon"])
def test_the_time_limit_must_be_one(capsys, limit):
    assert run_main("selftest", "--max-time", limit) == 2
    assert "--max-time: expected a number above 0" in capsys.readouterr().err


def test_a_hang_at_start_up_is_ended_and_named():
    _, said = selftest("--max-time", 0.5, fault="hang()")
    assert "selftest failed: start-up" in said and "not done within 0.5 s" in said


def test_a_crash_is_named():
    _, said = selftest(fault="os.kill(os.getpid(), signal.SIGKILL)")
    assert "selftest failed: start-up" in said and "crashed (Killed)" in said


def test_copies_of_rank_0_are_refused():
    _, said = selftest(status=2, SLURM_STEP_NUM_TASKS="4")
    assert "4 processes were started" in said


@slow
def test_a_wrong_solution_no_compiler_and_no_folder_are_all_named():
    out, said = selftest("missing", "-ksp_max_it", 1, "-pc_type", "none", CC="no-such-cc")
    assert "selftest failed: solve, compiler and folder" in said
    skipped = {"cache": "skipped", "lock": "skipped"}
    assert verdicts(out) == dict.fromkeys(["solve", "compiler", "folder"], "FAILED") | skipped
    assert "is off by" in out and "'no-such-cc'" in out and "No such file" in out


@slow
def test_a_cache_that_is_mounted_noexec(tmp_path):
    prefix = private_mounts('mount -t tmpfs -o noexec none /mnt && exec "$@"')
    out, _ = selftest(prefix=prefix, SACE_CACHE_DIR="/mnt/cache")
    assert verdicts(out) == {"cache": "FAILED"} and "Set SACE_CACHE_DIR" in out


@slow
def test_a_rank_with_other_software_and_with_locks_of_its_own():
    fault = "platform.python_version = lambda: '2.7'; fcntl.flock = lambda *_: None"
    out, said = selftest(fault=fault, ranks=2)
    assert verdicts(out) == {"ranks": "FAILED", "lock": "FAILED"}
    assert "python is 2.7, but" in out and "a lock was granted" in out
    assert said.count("selftest failed: ranks and lock") == 1


@slow
def test_a_write_that_is_lost():
    out, _ = selftest(fault="os.pwrite = lambda *_: 8")
    assert verdicts(out) == {"folder": "FAILED", "lock": "skipped"} and "is lost" in out


@slow
def test_a_rank_that_hangs_is_named_and_neither_files_nor_processes_stay(tmp_path):
    """SIGTERM stands in for the time limit, which no load on the machine must bring forward."""
    fault = "os.fsync = lambda _: (Path('hangs').touch(), hang())"
    job = start("-c", _WITH_FAULT, fault, ranks=2)
    wait_for((tmp_path / "hangs").exists, job)
    (tmp_path / "hangs").unlink()
    assert list(tmp_path.glob(".sace-selftest-*/ranks"))
    family = descendants(job)
    job.terminate()
    _, said = finish(job, status=None)
    assert "selftest failed: folder" in said and "was stopped by SIGTERM" in said
    _, left = psutil.wait_procs(family, 2)
    assert all(process.status() == psutil.STATUS_ZOMBIE for process in left)
