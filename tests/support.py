"""Problems, paths and processes that many tests use."""

import contextlib
import dataclasses
import itertools
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from mpi4py import MPI

import numpy as np
import psutil
import pytest

import sace
from sace.backends.batched import BATCHED
from sace.cli import main
from sace.sampling.batch import Batch
from sace.sampling.control import Control
from sace.sampling.ensemble import Ensemble
from sace.sampling.plan import Level, Plan, SampleRange
from sace.starts.reading import read_states

ROOT = Path(__file__).parents[1]
G11 = "2*sin(pi*x)*sin(pi*y)"
Q = "(1 + k^2 + l^2)^-3"
CHECK_TABLES = ("bias", "error_bars")
SIGMAS = 4
"""Statistical tests allow this many standard errors: one false alarm in 16,000."""

SMALL = """\
[domain]
shape = "square"
cells = 8

[equation]
epsilon = 0.25
diffusion = "2 + 0.8*u"

[noise]
kind = "sine"
modes = 4
eigenvalues = "(1 + k^2 + l^2)^-3"

[initial]
bump = "sin(pi*x)*sin(pi*y)"
rest = 0

[time]
step = "2^-8"
end = 0.125

[monte_carlo]
samples = 10

[observables]
l2 = "integral(u^2)"
"""


def seeds(quick, slow, exhaustive=()):
    """The seeds of the quick tests, those that --slow adds, and those that --exhaustive adds."""
    marked = ((slow, pytest.mark.slow), (exhaustive, pytest.mark.exhaustive))
    return [*quick, *(pytest.param(seed, marks=mark) for own, mark in marked for seed in own)]


def python_blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)


def paper_problem(cells=32, diffusion="2 + 0.8*u", modes=64, epsilon=0.25, **choices):
    equation, noise = sace.AllenCahn(epsilon, diffusion), sace.SineNoise(modes, Q)
    return sace.Problem(sace.UnitSquare(cells), equation, noise, **choices)


def linear_problem(cells, diffusion, modes=8):
    equation = sace.Equation("5*u", diffusion)
    return sace.Problem(sace.UnitSquare(cells), equation, sace.SineNoise(modes, Q))


def bump(dim):
    return "*".join(f"sin(pi*{x})" for x in "xyz"[:dim])


@contextlib.contextmanager
def flying(problem, initial, step, lanes=4, backend=BATCHED, first=0, seed=0, strides=(1,)):
    """A batch at tick 0, with a level for each state and stride."""
    states = read_states(initial, problem.domain, problem.boundary)
    levels = [Level(problem, state, stride) for state in states for stride in strides]
    ensemble = Ensemble(Plan(levels, step, 2**20, seed), MPI.COMM_SELF, backend, lambda _: None)
    batch = Batch(ensemble, lanes if backend.name == BATCHED.name else 1)
    with contextlib.closing(ensemble), batch.resources:
        batch.load(SampleRange(first, batch.lanes))
        yield batch


def path_after(steps, problem, initial, step, sample=0, **how):
    """One sample's nodal values, in input order."""
    with flying(problem, initial, step, first=sample, **how) as batch:
        for _ in range(steps):
            batch.advance()
        return batch.block(0)[:, 0]


def assert_same(result, expected, tolerance=1e-12):
    """Two runs that both went wrong must not pass, so NaN equals NaN only where it is meant."""
    assert list(result.tables) == list(expected.tables)
    for name, table in expected.tables.items():
        for column, values in table.items():
            found, where = result.tables[name][column], f"{name}.{column}"
            if values.dtype.kind == "f":
                np.testing.assert_allclose(found, values, tolerance, tolerance, err_msg=where)
                unknown = np.isnan(values) & ~_may_be_unknown(expected, name, column)
                assert not unknown.any(), f"{where} is NaN in both results"
            else:
                np.testing.assert_array_equal(found, values, where)


def _may_be_unknown(result, name, column):
    """Return the rows in which NaN stands for something that the study cannot know."""
    table, samples = result.tables[name], result.run["problem"]["monte_carlo"].get("samples")
    if samples == 1 and column.endswith(("stderr", "low", "high", "bar")):
        return np.True_
    match name, column:
        case "sweep", "step_bar" | "mesh_bar":  # a point need not have an error check
            return np.True_
        case "sweep", _:
            return table["status"] != "done"
        case "differences", _:
            return np.any(result.tables["sweep"]["status"] != "done")
        case "quantiles", _:  # too few paths have passed
            return np.isnan(table["high"])
        case "passage", "mean" | "stderr":
            return table["censored"] > 0
        case "rare", _:
            return (table["probability"] == 0) | (column == "duration_stderr")
        case "length", _:  # a field without structure has none
            return np.isnan(table["length"]) | (column == "stderr")
    return np.False_


def assert_same_taming(result, expected, problem):
    """A tamed run must have watched its taming, for each initial condition."""
    states = list(expected.run["problem"]["initial"]) if problem.is_tamed else []
    shares = [
        {state: found["share"] for state, found in it.run.get("taming", {}).items()}
        for it in (result, expected)
    ]
    assert list(shares[0]) == states
    assert shares[0] == pytest.approx(shares[1], rel=1e-6)


def untimed(result):
    """Without the CPU times of a comparison."""
    tables = {
        name: {column: values for column, values in table.items() if column != "cpu_seconds"}
        for name, table in result.tables.items()
    }
    return dataclasses.replace(result, tables=tables)


def own_numbers(result):
    """Without the tables of the error check."""
    own = {name: table for name, table in result.tables.items() if name not in CHECK_TABLES}
    return dataclasses.replace(result, tables=own)


def assert_same_fields(result, expected, tolerance=1e-12):
    is_one_path = expected.run["problem"]["monte_carlo"]["samples"] == 1
    for state in expected.run["problem"]["initial"]:
        for kind in ("path", "mean_field", "variance_field"):
            is_unknown = is_one_path and kind == "variance_field"
            found, wanted = (getattr(r, kind)(initial=state) for r in (result, expected))
            np.testing.assert_array_equal(found.times, wanted.times)
            np.testing.assert_allclose(found.points, wanted.points, atol=1e-14)
            for frame in range(len(wanted.times)):
                np.testing.assert_allclose(
                    found.values(frame), wanted.values(frame), 0, tolerance, equal_nan=is_unknown
                )


def assert_same_arrays(result, expected, tolerance=1e-12):
    import xarray

    with result.arrays() as found, expected.arrays() as wanted:
        assert not wanted["u"].isnull().any()
        xarray.testing.assert_allclose(found, wanted, rtol=tolerance, atol=tolerance)
        assert found.attrs == wanted.attrs


def went_on(result):
    """Whether it was carried on from kept states, and not run again."""
    return any("goes on from its earlier end" in note for note in result.notes)


def stop_after(monkeypatch, polls):
    """Make the time limit strike at a fixed pause of the sampling loop, not at a time."""
    count = itertools.count(1)
    monkeypatch.setattr("sace.sampling.groups._INTERVAL", 0)
    monkeypatch.setattr(Control, "must_stop", property(lambda _: next(count) >= polls))


def run_main(*words):
    """The command in this process, and its exit status."""
    try:
        main(list(map(str, words)))
    except SystemExit as stop:
        return stop.code
    return 0


def start(*words, ranks=None, prefix=(), **popen):
    """Python with `words`, under the mpirun beside it or on the path."""
    beside = Path(sys.executable).with_name("mpirun")
    launcher = [beside if beside.exists() else "mpirun", "-n", ranks] if ranks else []
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = list(map(str, [*prefix, *launcher, sys.executable, *words]))
    return subprocess.Popen(command, encoding="utf-8", **pipes | popen)


def private_mounts(script):
    """A prefix that runs the command after `script`, with mounts that no other process sees."""
    prefix = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    probe = [*prefix, "mount -t tmpfs none /mnt"]
    if not shutil.which("unshare") or subprocess.run(probe, capture_output=True).returncode:
        pytest.skip("needs mount namespaces")
    return [*prefix, script, "sh"]


def descendants(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(process.pid).children(recursive=True)
    return []


def kill(process):
    family = descendants(process)
    for member in [*family, process]:
        with contextlib.suppress(psutil.NoSuchProcess):
            member.kill()
    process.communicate(timeout=60)
    # A zombie has let go of its locks, and nobody may be left to reap it.
    for member in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            while member.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.01)


def finish(process, status=0, timeout=240):
    """Its output and messages. A hang fails the test and leaves no process behind."""
    try:
        out, err = process.communicate(timeout=timeout)
    except subprocess.TimeoutExpired:
        kill(process)
        raise
    assert process.returncode == status or (status is None and process.returncode), out + err
    return out, err


def python(*words, status=0, timeout=240, **how):
    return finish(start(*words, **how), status, timeout)


def command(*words, **how):
    return python("-m", "sace", *words, **how)


def wait_for(condition, process, timeout=120, pause=0.01):
    deadline = time.monotonic() + timeout
    while not condition():
        if process.poll() is not None or time.monotonic() > deadline:
            kill(process)
            raise AssertionError(f"it never came to that; exit status {process.returncode}")
        time.sleep(pause)
