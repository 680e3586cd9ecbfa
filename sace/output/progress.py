"""One progress bar on a terminal or in a notebook, and plain lines in a log.

tqdm has no lines for a log, and cannot see the terminal behind mpirun.
"""

import contextlib
import html
import math
import sys
import time
from pathlib import Path
from typing import Self

import psutil

from sace.output.notebook import LiveOutput, in_notebook
from sace.output.summary import literal
from sace.runtime.text import printable, show_duration

_WIDTH = 30
_FIRST_LINE, _GROWTH = 10, 3
"""A log gets a line after 10 s of the job, 30 s, 90 s and so on: nine in a day."""
_NOTEBOOK_PAUSE = 0.2
"""The seconds between updates: Jupyter drops the output of a kernel that sends too much."""


def _on_terminal() -> bool:
    """Whether messages reach a terminal. Ranks have pipes, so this also asks their launcher."""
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
    """A progress bar. Within its `with` block, call it with the share of the work that is done.

    `elapsed` is the time that the job has run so far. Only a `verbose` one leaves a closing line.
    """

    def __init__(self, label: str, elapsed: float = 0, verbose: bool = False) -> None:
        self._label, self._bar, self._verbose = label, _on_terminal(), verbose
        self._start = self._shown = time.monotonic()
        self._job_start = self._start - elapsed
        self._first: tuple[float, float] | None = None
        self._drawn = False
        self._live = LiveOutput() if in_notebook() else None
        self._done = 0.0

    def __call__(self, done: float) -> None:
        now = time.monotonic()
        if self._first is None:  # a resumed run starts part-way
            self._first = (now, done)
        since, before = self._first
        self._done = done
        text = f"{done:4.0%}"
        if done > before:
            text += f", {show_duration((now - since) * (1 - done) / (done - before))} left"
        if self._live:
            if not self._drawn or now - self._shown >= _NOTEBOOK_PAUSE:
                self._shown, self._drawn = now, True
                self._show_live(self._live, done, text.lstrip())
        elif self._bar:
            filled = round(done * _WIDTH)
            say(f"\r{self._label} [{'#' * filled}{'.' * (_WIDTH - filled)}] {text}\x1b[K")
            self._drawn = True
        elif done > before and self._lines_due(now) > self._lines_due(self._shown):
            self._shown = now
            say(f"{self._label}: {text.lstrip()}")

    def _show_live(self, output: LiveOutput, done: float, text: str) -> None:
        line = f"{self._label}: {text}"
        bar = f'<progress value="{done:.3f}" max="1"></progress>'
        output.show(line, literal(f"{bar} {html.escape(line)}"))

    def _lines_due(self, now: float) -> int:
        ratio = (now - self._job_start) / _FIRST_LINE
        return 0 if ratio < 1 else 1 + math.floor(math.log(ratio, _GROWTH))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        finished = f"100% in {show_duration(time.monotonic() - self._start)}"
        if self._live:
            if failure is None:
                self._show_live(self._live, 1, finished)
            else:
                self._show_live(self._live, self._done, f"stopped at {self._done:.0%}")
            return
        if self._drawn:
            say("\r\x1b[K")
        if failure is None and self._verbose:
            say(f"{self._label}: {finished}")
