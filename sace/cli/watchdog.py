"""A time limit that holds whatever MPI does, kept by a parent process that never loads MPI.

A signal handler or a thread would not do: a C call that hangs may never return to Python.
"""

import contextlib
import os
import shutil
import signal
import socket
import sys
import threading
import time
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NamedTuple, NoReturn

import psutil

from sace.runtime.transport import launched_rank

_STOPS = (signal.SIGINT, signal.SIGTERM)


class Stage(NamedTuple):
    """What the child process is doing, and what to advise if it never gets further."""

    name: str
    remedy: str
    is_waiting: bool = False
    """Whether this rank has done its part, so that another one is to blame."""


class Watchdog:
    """The child's line to its parent."""

    def __init__(self, line: Connection) -> None:
        self._line = line

    def enter(self, stage: Stage) -> None:
        self._line.send(stage)

    def remove_at_end(self, folder: Path) -> None:
        self._line.send(folder)


def start(seconds: float) -> Watchdog:
    """Fork, and return only in the child. The parent exits with it, or ends it after `seconds`."""
    reader, writer = Pipe(duplex=False)
    if child := os.fork():
        writer.close()
        _watch(child, reader, seconds)
    reader.close()
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)  # or PETSc aborts before the parent cleans up
    return Watchdog(writer)


def _watch(child: int, line: Connection, seconds: float) -> NoReturn:
    remedy = (
        "Check that the launcher belongs to sace's MPI, and that all hosts reach each other by name"
    )
    stage, folders, stops = Stage("start-up", remedy), [], []
    for number in _STOPS:
        signal.signal(number, lambda number, _: stops.append(signal.Signals(number).name))
    deadline, ended, status = time.monotonic() + seconds, 0, 0
    while not (ended or stops) and time.monotonic() < deadline:
        time.sleep(0.05)
        ended, status = os.waitpid(child, os.WNOHANG)
        with contextlib.suppress(EOFError):
            while line.poll():
                if isinstance(news := line.recv(), Stage):
                    stage = news
                else:
                    folders.append(news)
    # They are only paused, since a kill makes the other ranks abort before anyone has spoken.
    family = [] if ended else psutil.Process().children(recursive=True)
    _send(signal.SIGSTOP, family)
    # In a thread, since a file system can hang too.
    cleaner = threading.Thread(target=lambda: [shutil.rmtree(it, True) for it in folders])
    cleaner.start()
    cleaner.join(2)

    if not ended:
        what = f"was not done within {seconds:g} s (--max-time). {stage.remedy}"
        _fail(stage, f"was stopped by {stops[0]}" if stops else what, family)
    if os.WIFSIGNALED(status):
        _fail(stage, f"crashed ({signal.strsignal(os.WTERMSIG(status))}). {stage.remedy}", family)
    os._exit(os.WEXITSTATUS(status))


def _fail(stage: Stage, what: str, family: list[psutil.Process]) -> NoReturn:
    # The launcher ends all ranks with the first, so the others get time to clean up, and the rank
    # that knows most speaks first.
    rank = launched_rank()
    time.sleep(0.5 + (rank > 0) + 2 * stage.is_waiting)
    where = f"on {socket.gethostname()} (rank {rank})"
    with contextlib.suppress(OSError):  # the launcher may be gone
        print(f"sace: selftest failed: {stage.name} {where} {what}", file=sys.stderr, flush=True)
    _send(signal.SIGKILL, family)
    os._exit(1)


def _send(number: signal.Signals, processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.send_signal(number)
