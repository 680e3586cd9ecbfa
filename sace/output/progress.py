"""One progress bar on a terminal, and plain lines in a log."""

import contextlib
import sys
import time
from pathlib import Path

import psutil

from sace.runtime.text import printable

_WIDTH = 30


def _on_terminal() -> bool:
    """A launcher gives its ranks pipes, so ask where its own messages go."""
    if sys.stderr.isatty():
        return True
    with contextlib.suppress(psutil.Error, OSError):
        for parent in psutil.Process().parents()[:3]:
            if parent.name().startswith(("mpirun", "mpiexec")):
                target = Path(f"/proc/{parent.pid}/fd/2").readlink()
                return str(target).startswith(("/dev/pts/", "/dev/tty"))
    return False


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


def say(message: str) -> None:
    # A closed pipe or a full log must not cost the run.
    with contextlib.suppress(OSError):
        end = "" if message.startswith("\r") else "\n"
        print(printable(message, sys.stderr), end=end, file=sys.stderr, flush=True)


class Progress:
    """Call it with the share of the work that is done."""

    def __init__(self, label: str) -> None:
        self._label, self._bar = label, _on_terminal()
        self._start = self._shown = time.monotonic()
        self._first: tuple[float, float] | None = None
        self._drawn = False

    def __call__(self, done: float) -> None:
        now = time.monotonic()
        since, before = self._first = self._first or (now, done)  # a resumed run starts part-way
        text = f"{done:4.0%}"
        if done > before:
            text += f", {duration((now - since) * (1 - done) / (done - before))} left"
        if self._bar:
            filled = round(done * _WIDTH)
            say(f"\r{self._label} [{'#' * filled}{'.' * (_WIDTH - filled)}] {text}\x1b[K")
            self._drawn = True
        elif now - self._shown >= min(max(5, (now - self._start) / 4), 300):
            self._shown = now
            say(f"{self._label}: {text.lstrip()}")

    def close(self, finished: bool) -> None:
        if self._drawn:
            say("\r\x1b[K")
        if finished:
            say(f"{self._label}: 100% in {duration(time.monotonic() - self._start)}")
