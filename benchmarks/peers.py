"""Run the programs that need other packages, which uv fetches into environments of their own."""

import contextlib
import json
import os
import subprocess
from pathlib import Path

JAX, PY_PDE = "jax==0.12.1", "py-pde==0.60.0"
# XLA takes new memory for each transform. Keeping it mapped makes JAX up to twice as fast.
_KEEP_MEMORY = {
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": "4000000000",
    "MALLOC_ARENA_MAX": "1",
}


def _command(package: str, script: str, arguments: tuple) -> list:
    uv = ["uv", "run", "-q", "--no-project", "--isolated", "--with", package, "python"]
    return [*uv, Path(__file__).with_name(script), *map(str, arguments)]


def report_of(package: str, script: str, *arguments):
    """What the script prints, as JSON."""
    command = _command(package, script, arguments)
    return json.loads(subprocess.check_output(command, env=os.environ | _KEEP_MEMORY))


@contextlib.contextmanager
def waiting(package: str, script: str, *arguments):
    """Gives a call that has the script do one run, and returns its seconds."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = _command(package, script, arguments)
    with subprocess.Popen(command, env=os.environ | _KEEP_MEMORY, **pipes) as process:
        assert process.stdout.readline() == "ready\n"

        def seconds() -> float:
            print(file=process.stdin, flush=True)
            return float(process.stdout.readline())

        yield seconds


@contextlib.contextmanager
def on_cores(count: int):
    """For this process and its children. sace takes as many threads as it finds cores."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        yield
    finally:
        os.sched_setaffinity(0, allowed)
