"""The errors that users see, each with the exit status that scripts rely on."""

import difflib
from collections.abc import Iterable


class SaceError(Exception):
    """A failure that its message explains in full; commands show no traceback for it."""

    exit_status = 1


class InputError(SaceError, ValueError):
    """Bad input. `key` names it as a problem file does, such as ``time.step``."""

    exit_status = 2
    file = ""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return ": ".join(filter(None, (self.file, self.key, self.reason)))


class RunawayError(SaceError, ArithmeticError):
    """A path left every sensible bound. `safe_step` is None where no step is known to help."""

    exit_status = 3

    def __init__(self, message: str, sample: int, time: float, safe_step: float | None) -> None:
        super().__init__(message, sample, time, safe_step)
        self.sample, self.time, self.safe_step = sample, time, safe_step

    def __str__(self) -> str:
        return self.args[0]


class SolverError(SaceError):
    """A linear, nonlinear or eigenvalue solve did not converge."""


class Stopped(SaceError):
    """A signal or the time limit ended the run; with an output folder it can be resumed."""

    exit_status = 75


def suggestion(word: str, valid: Iterable[str]) -> str:
    """The end of a message about the unknown `word`: its nearest spelling and the choices."""
    choices = list(valid)
    nearest = difflib.get_close_matches(word.lower(), choices, n=1, cutoff=0.5)
    hint = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{hint}Valid here: {', '.join(choices) or 'none'}"
