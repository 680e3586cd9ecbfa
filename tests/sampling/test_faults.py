"""Real processes, killed, starved and locked out. None may hang, lose work or go wrong."""

import json
import os
import random
import re
import resource
import shutil
import signal
import time
import zipfile

import pytest
from support import (
    SMALL,
    assert_same,
    assert_same_fields,
    descendants,
    finish,
    kill,
    own_numbers,
    private_mounts,
    start,
    wait_for,
)

import sace

LONG = SMALL.replace("end = 0.125", "end = 256").replace("samples = 10", "samples = 80")
LONG += "\n[output]\nevery = 4\nfields = true\npaths = 1\n"
"""A few seconds of work."""


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    (folder / "p.toml").write_text(LONG)
    return sace.load_problem(folder / "p.toml").simulate(output=folder / "out")


class Run:
    def __init__(self, folder, text=LONG):
        self.file, self.out = folder / "p.toml", folder / "out"
        self.file.write_text(text)

    def start(self, *flags, **how):
        return start("-m", "sace", "run", self.file, "-o", self.out, "--resume", *flags, **how)

    def work_left(self):
        """By the newest checkpoint, in steps; all of it before there is one."""
        for name in ("checkpoint.npz", "checkpoint.previous.npz"):
            try:
                with zipfile.ZipFile(self.out / name) as archive:
                    unfinished = json.loads(archive.read("manifest.json"))["unfinished"]
            except FileNotFoundError:
                continue
            return sum(count * (2**16 - tick) for _, count, tick in unfinished)
        return 80 * 2**16

    def under_way(self, *flags, **how):
        before, process = self.work_left(), self.start("--checkpoint-every", 0.1, *flags, **how)
        wait_for(lambda: self.work_left() < before, process)
        return process

    def assert_finishes(self, expected, **how):
        (self.out / "pictures").mkdir(exist_ok=True)
        (self.out / "pictures/sample_0-0.png").touch()  # spares the test the rendering
        finish(self.start(**how))
        result = sace.load_result(self.out)
        assert_same(own_numbers(result), own_numbers(expected))  # the ranks decide on a check
        assert_same_fields(result, expected)


def ranks_of(process):
    return [member for member in descendants(process) if "python" in member.name()]


SIGNALS = [
    (signal.SIGTERM, 2, []),
    (signal.SIGINT, None, []),
    (signal.SIGUSR1, 3, []),
    (signal.SIGINT, 2, ["--ranks-per-sample", 2]),
]


@pytest.mark.slow
def test_signals_and_the_time_limit_stop_with_a_checkpoint(tmp_path, expected):
    """Each run resumes the one before, on another number of ranks or in another layout."""
    run = Run(tmp_path)
    for number, ranks, flags in SIGNALS:
        process = run.under_way(*flags, ranks=ranks)
        process.send_signal(number)
        _, messages = finish(process, 75)
        assert messages.count(f"stopped by {number.name}") == 1
    assert "time limit" in finish(run.start("--max-time", 0.5), 75)[1]
    run.assert_finishes(expected, ranks=2)


def test_a_second_job_is_refused_and_a_kill_leaves_no_lock(tmp_path, expected):
    run = Run(tmp_path)
    first = run.under_way()
    first.send_signal(signal.SIGSTOP)  # so that it cannot finish meanwhile
    try:
        assert "another job is running" in finish(run.start(), 2)[1]
    finally:
        kill(first)
    run.assert_finishes(expected)


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_twenty_kills(tmp_path):
    text = LONG.replace("cells = 8", "cells = 24")
    run, rng, cache = Run(tmp_path, text), random.Random(0), tmp_path / "cache"
    env = os.environ | {"SACE_CACHE_DIR": str(cache)}

    process = run.start(ranks=2, env=env)
    wait_for(lambda: any(cache.glob("partial-*/*.c")), process, pause=0.001)
    kill(process)
    assert any(cache.glob("partial-*")), "it should have died during a compile"

    partial, caught = run.out / ".checkpoint.npz.partial", False
    process = run.under_way(env=env)
    while not caught:  # freeze it, and kill it only if that is in the midst of a write
        wait_for(partial.exists, process, pause=0)
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.05)
        if not (caught := partial.exists()):
            process.send_signal(signal.SIGCONT)
    kill(process)

    for attempt in range(18):
        before, ranks = run.work_left(), rng.choice([2, 3])
        if attempt % 3:
            process = run.under_way(ranks=ranks, env=env)
            time.sleep(rng.uniform(0, 0.3))
        else:  # at any moment of starting and restoring
            process = run.start(ranks=ranks, env=env)
            wait_for(lambda p=process: ranks_of(p), process)
            time.sleep(rng.uniform(0, 2))
        if attempt % 2:
            rng.choice(ranks_of(process)).kill()
            finish(process, None, timeout=60)
        else:
            kill(process)
        assert 0 < run.work_left() <= before
    run.assert_finishes(
        sace.load_problem(run.file).simulate(output=tmp_path / "whole"), ranks=2, env=env
    )


@pytest.mark.slow
def test_a_write_that_fails_costs_no_finished_work(tmp_path, expected):
    """A limit on the size of files fails a write part-way, as a full disk does."""
    run = Run(tmp_path)
    process = run.under_way(ranks=2)
    before = run.work_left()
    for rank in ranks_of(process):
        rank.rlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))
    _, messages = finish(process, 1)
    assert messages.count("cannot write") == 1 and "Traceback" not in messages
    assert run.work_left() <= before and not list(run.out.glob(".*.partial"))
    run.assert_finishes(expected)


@pytest.mark.slow
def test_a_disk_that_fills_during_the_run(tmp_path, expected):
    run = Run(tmp_path)
    run.out.mkdir()
    script = """
        mount -t tmpfs -o size=4m none "$OUT" || exit
        (until [ -e "$OUT/job.json" ]; do sleep 0.02; done; cat /dev/zero >"$OUT/rival" 2>&-) &
        "$@"; status=$?; kill $! 2>&-; cp -a "$OUT" "$OUT.kept"; exit $status
    """
    how = {"prefix": private_mounts(script), "env": os.environ | {"OUT": str(run.out)}}
    _, messages = finish(run.start("--checkpoint-every", 0.1, ranks=2, **how), 1)
    assert messages.count("No space left") == 1 and "Traceback" not in messages
    run.out.rmdir()
    run.out.with_suffix(".kept").rename(run.out)
    run.assert_finishes(expected)


@pytest.mark.slow
def test_a_read_only_home_with_its_cache(tmp_path):
    run, home = Run(tmp_path, SMALL), tmp_path / "home"
    home.mkdir()
    env = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "SACE_CACHE"))}
    how = {"prefix": private_mounts('mount -t tmpfs -o ro none "$HOME" && "$@"')}
    finish(run.start(env=env | {"HOME": str(home)}, **how))
    assert_same(sace.load_result(run.out), sace.load_problem(run.file).simulate())
    run.out = home / "out"
    assert "Read-only file system" in finish(run.start(env=env | {"HOME": str(home)}, **how), 2)[1]


@pytest.mark.parametrize("variable", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_copies_started_by_a_foreign_launcher_refuse_to_run(tmp_path, variable):
    run = Run(tmp_path, SMALL)
    assert "another MPI" in finish(run.start(env=os.environ | {variable: "4"}), 2)[1]
    assert not run.out.exists()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mpirun.openmpi"), reason="needs Open MPI's launcher")
def test_under_open_mpis_real_launcher(tmp_path):
    run = Run(tmp_path, SMALL)
    launcher = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", 2]
    # An MPICH that finds the launcher's PMIx server aborts by itself, before sace runs.
    assert re.search("another MPI|unsupported PMI", finish(run.start(prefix=launcher), None)[1])
    without_pmix = ["bash", "-c", 'unset "${!PMIX_@}"; exec "$@"', "bash"]
    assert "another MPI" in finish(run.start(prefix=[*launcher, *without_pmix]), 2)[1]
    assert not run.out.exists()
