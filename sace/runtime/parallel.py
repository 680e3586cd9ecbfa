"""MPI without hangs: a failure on one rank reaches all of them, and is reported once."""

import contextlib
import math
import os
import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any, NoReturn

from mpi4py import MPI
from mpi4py.util import pkl5

from sace.runtime.errors import InputError, SaceError, Stopped
from sace.runtime.text import printable

_PATIENCE = 5.0
"""Seconds that a failed rank waits for the others to fail too, before it aborts the job."""


def wait(request: MPI.Request, timeout: float = math.inf) -> bool:
    """Wait asleep. MPI's own waits spin, taking the core from ranks that still have work."""
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > timeout:
            return False
        time.sleep(min(waited / 10, 0.005))
    return True


def unlimited(comm: MPI.Intracomm) -> pkl5.Intracomm:
    """Wrap `comm` for Python objects of any size. Before MPI 4 a plain message ends at 2 GiB."""
    return pkl5.Intracomm(comm)


def send(comm: MPI.Intracomm, message: object, to: int) -> None:
    request = unlimited(comm).isend(message, to)
    while not request.test()[0]:
        time.sleep(0.0005)


def receive(comm: MPI.Intracomm, source: int) -> Any:
    while not comm.iprobe(source):
        time.sleep(0.0005)
    return unlimited(comm).recv(source=source)


def duplicate(comm: MPI.Intracomm) -> MPI.Intracomm:
    """Return a private copy of `comm`, and sleep while slower ranks are still starting."""
    copy, request = comm.Idup()
    wait(request)
    return MPI.Intracomm(copy)


@contextlib.contextmanager
def together(comm: MPI.Intracomm) -> Iterator[None]:
    """Raise on every rank what the body raised on any. The body must not communicate on `comm`."""
    error = None
    try:
        yield
    except Exception as caught:
        if comm.size == 1:
            raise
        error = caught
    wait(comm.Ibarrier())
    first_failed = comm.allreduce(comm.rank if error else comm.size, MPI.MIN)
    if first_failed == comm.size:
        return
    if error and comm.rank == first_failed:
        comm.bcast(_portable(error, comm.rank), first_failed)
        raise error
    raise comm.bcast(None, first_failed)


def on_root[T](comm: MPI.Intracomm, action: Callable[[], T]) -> T:
    """Run `action` on rank 0, and give every rank its result or its error."""
    with together(comm):
        result = action() if comm.rank == 0 else None
    return unlimited(comm).bcast(result)


def _portable(error: Exception, rank: int) -> Exception:
    """Return a copy of `error` that other ranks can receive, and that says where it arose."""
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    if not isinstance(error, SaceError):
        frames = "".join(traceback.format_tb(error.__traceback__))
        copy.add_note(f"Raised on rank {rank}:\n{frames}")
    return copy


def abort_if_alone(comm: MPI.Intracomm, error: BaseException) -> None:
    """Return if every rank of `comm` has failed. Otherwise the rest may wait for ever: abort."""
    # Staggered, so that of several failed ranks only the first speaks.
    if not wait(comm.Ibarrier(), _PATIENCE + min(0.3 * MPI.COMM_WORLD.rank, 30)):
        _abort(error)


def _abort(error: BaseException) -> NoReturn:
    _report(error)
    time.sleep(0.1)  # lets the launcher pass the message on
    MPI.COMM_WORLD.Abort(getattr(error, "exit_status", 1))


def _report(error: BaseException) -> None:
    if isinstance(error, (SaceError, Stopped)):
        print(printable(f"sace: {error}", sys.stderr), file=sys.stderr, flush=True)
    else:
        traceback.print_exception(error)
        sys.stderr.flush()


def _exit(error: BaseException) -> NoReturn:
    abort_if_alone(MPI.COMM_WORLD, error)
    if MPI.COMM_WORLD.rank == 0:
        _report(error)
    sys.exit(getattr(error, "exit_status", 1))


@contextlib.contextmanager
def exit_on_error() -> Iterator[None]:
    """In a script, turn sace's errors into one message and the documented exit status.

    All ranks must enter this context manager. Ranks that finish first sleep at its end, instead of
    busy-waiting in MPI.

    Example:
        >>> with sace.exit_on_error():
        ...     sace.UnitSquare(1)
        Traceback (most recent call last):
        SystemExit: 2
    """
    end = duplicate(MPI.COMM_WORLD)
    try:
        yield
    except (SaceError, Stopped) as error:
        _exit(error)
    wait(end.Ibarrier())
    end.Free()


def print_once(*values: object) -> None:
    """Print the `values` on rank 0 only, spelling out symbols that the terminal cannot encode."""
    if MPI.COMM_WORLD.rank == 0:
        print(*(printable(str(value)) for value in values), flush=True)


def check_launcher() -> None:
    """Refuse to be one of N copies that all believe they are rank 0 of 1."""
    for size in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"):
        started = os.environ.get(size, "")
        if started.isdigit() and int(started) > 1 and MPI.COMM_WORLD.size == 1:
            raise InputError(
                "launcher",
                f"{started} processes were started ({size}), but each sees only itself: the "
                f"launcher belongs to another MPI than {MPI.get_vendor()[0]}. Use the mpirun of "
                "sace's own environment, or srun --mpi=pmi2. If the copies are meant to be "
                f"independent, unset {size} or pass comm=MPI.COMM_SELF.",
            )


def _excepthook(_: type[BaseException], error: BaseException, __: TracebackType | None) -> None:
    _exit(error)


if MPI.COMM_WORLD.size > 1:
    sys.excepthook = _excepthook
