"""When to checkpoint and when to stop: signals, intervals and the time limit."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import ClassVar

from mpi4py import MPI

from sace.runtime.errors import Interrupted, Stopped

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class Control:
    signal: ClassVar[str | None] = None
    """The pending signal. One that comes as a study finishes stops the script's next study."""

    def __init__(self, checkpoint_every: float = math.inf, max_time: float = math.inf) -> None:
        self._interval, self._max_time = checkpoint_every, max_time
        self._start = self._saved = time.monotonic()
        self._cpu = time.process_time()
        self._save_takes = 0.0
        self.after_saving: Callable[[], None] = lambda: None
        """The function that all ranks call once a checkpoint has been written."""

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Turn signals into a request to stop, which is met at the next whole time step."""

        def remember(number: int, _: object) -> None:
            Control.signal = signal.Signals(number).name

        before = {}
        if threading.current_thread() is threading.main_thread():  # no other may set handlers
            before = {number: signal.signal(number, remember) for number in _SIGNALS}
        try:
            yield
        except Stopped:
            Control.signal = None
            raise
        except BaseException as error:
            pending, Control.signal = Control.signal, None
            if pending == "SIGINT":  # a loop that skips this error must still end
                raise Interrupted("stopped by SIGINT") from error
            raise
        finally:
            for number, handler in before.items():
                # None means a handler set in C, such as PETSc's, which cannot be put back.
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self._start

    @property
    def cpu_seconds(self) -> float:
        return time.process_time() - self._cpu

    @property
    def must_stop(self) -> bool:
        """Whether to stop now, in time to finish the step and to save as slowly as last time."""
        to_spare = min(0.05 * self._max_time, 60)
        for_the_step = min(0.25 * self._max_time, 2)
        margin = to_spare + for_the_step + 2 * self._save_takes
        return self.signal is not None or self.elapsed + margin >= self._max_time

    def stopped(self, world: MPI.Intracomm, checkpoint: Path | None) -> Stopped:
        """Return the exception that all ranks raise once they have stopped."""
        signals = [name for name in world.allgather(self.signal) if name]
        cause = signals[0] if signals else "the time limit"
        if checkpoint is None:
            kept = "nothing is kept, because the run has no output folder"
        else:
            kept = f"continue from the checkpoint in {checkpoint.parent} with --resume"
        kind = Interrupted if cause == "SIGINT" else Stopped
        return kind(f"stopped by {cause}; {kept}")

    @property
    def must_save(self) -> bool:
        return time.monotonic() - self._saved >= self._interval

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self.after_saving()
        self._saved = time.monotonic()
        self._save_takes = self._saved - start
