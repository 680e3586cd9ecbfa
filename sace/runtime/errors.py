"""The errors that users see, each with the exit status that scripts rely on."""

import difflib
from collections.abc import Iterable


class SaceError(Exception):
    """The base class of sace's errors, for failures that their message explains in full.

    Such an error is raised on every rank. The commands show no traceback for it, and exit with its
    `exit_status`.
    """

    exit_status = 1


class InputError(SaceError, ValueError):
    """An error in the input, found before anything was overwritten. The exit status is 2.

    Attributes:
        key: The setting that is wrong, named as in a problem file, such as "time.step".
        reason: The text that says what is wrong with the setting, and how to correct it.

    Example:
        >>> try:
        ...     sace.UnitSquare(1)
        ... except sace.InputError as error:
        ...     print(error.key)
        domain.cells
    """

    exit_status = 2
    file = ""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key, self.reason = key, reason

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.reason) if part)


class RunawayError(SaceError, ArithmeticError):
    """The solution blew up on one of the sample paths. The exit status is 3.

    Attributes:
        message: The text that `str` returns. It says where the blow-up happened, its likely cause
            and a remedy.
        sample: The number of the first sample that blew up.
        time: The time at which the blow-up was detected.
        safe_step: A time step at which that sample would not have blown up, or None if no time step
            is known to help.
    """

    exit_status = 3

    def __init__(self, message: str, sample: int, time: float, safe_step: float | None) -> None:
        super().__init__(message, sample, time, safe_step)
        self.message, self.sample, self.time, self.safe_step = message, sample, time, safe_step

    def __str__(self) -> str:
        return self.message


class SolverError(SaceError):
    """A linear, nonlinear or eigenvalue solve did not converge. The exit status is 1."""


class Stopped(SaceError):
    """A signal or the time limit ended the run. The exit status is 75.

    If the run has an output folder, it leaves a checkpoint there, and the same call with
    `resume=True` continues from it.
    """

    exit_status = 75


class _UnlikeErrors(type):
    """Makes `except SaceError` and `except Exception` pass a class by, whatever its bases."""

    def mro(cls) -> list[type]:
        return [base for base in super().mro() if base not in (SaceError, Exception)]


class Interrupted(Stopped, KeyboardInterrupt, metaclass=_UnlikeErrors):
    """Ctrl-C ended the run. A loop that skips failed runs must end too, so this is no SaceError.

    Scripts that catch `Stopped` by name still get it.
    """


_NO_SLIPS = {"erfc", "asinh", "acosh", "atanh", "sinc", "log2", "expm1"}
"""Words that look like one of ours, and mean something else."""


def suggestion(word: str, valid: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: its likely meaning, and the choices."""
    choices = list(valid)
    word = word.lower()
    nearest = difflib.get_close_matches(word, choices, n=3, cutoff=0.5)
    slips = [choice for choice in nearest if _is_slip(word, choice.lower())]
    hint = f"did you mean {slips[0]!r}? " if slips and word not in _NO_SLIPS else ""
    return f"{hint}Valid here: {', '.join(choices) or 'none'}"


def _is_slip(word: str, meant: str) -> bool:
    """Return whether `word` is `meant` with a letter or two wrong or swapped, or cut short."""
    is_close = difflib.SequenceMatcher(None, word, meant).ratio() >= 0.8
    return is_close or sorted(word) == sorted(meant) or (len(word) > 2 and meant.startswith(word))
