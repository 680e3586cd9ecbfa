"""One progress bar on a terminal, and plain lines in a log.

tqdm has no lines for a log, and cannot see the terminal behind mpirun.
"""

import contextlib
import sys
import time
from pathlib import Path
from typing import Self

import psutil

from sace.runtime.text import printable, show_duration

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


def say(message: str) -> None:
    # A closed pipe or a full log must not cost the run.
    with contextlib.suppress(OSError):
        end = "" if message.startswith("\r") else "\n"
        print(printable(message, sys.stderr), end=end, file=sys.stderr, flush=True)


class Progress:
    """Within its `with` block, call it with the share of the work that is done."""

    def __init__(self, label: str) -> None:
        self._label, self._bar = label, _on_terminal()
        self._start = self._shown = time.monotonic()
        self._first: tuple[float, float] | None = None
        self._drawn = False

    def __call__(self, done: float) -> None:
        now = time.monotonic()
        if self._first is None:  # a resumed run starts part-way
            self._first = (now, done)
        since, before = self._first
        text = f"{done:4.0%}"
        if done > before:
            text += f", {show_duration((now - since) * (1 - done) / (done - before))} left"
        if self._bar:
            filled = round(done * _WIDTH)
            say(f"\r{self._label} [{'#' * filled}{'.' * (_WIDTH - filled)}] {text}\x1b[K")
            self._drawn = True
        elif now - self._shown >= self._pause(now):
            self._shown = now
            say(f"{self._label}: {text.lstrip()}")

    def _pause(self, now: float) -> float:
        """The seconds between lines in a log, which grow as the run goes on."""
        return min(max(5, (now - self._start) / 4), 300)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._drawn:
            say("\r\x1b[K")
        if failure is None:
            say(f"{self._label}: 100% in {show_duration(time.monotonic() - self._start)}")
