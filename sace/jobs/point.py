"""What a job is told when it is one point of a sweep, and what it tells in a rehearsal."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sace.runtime.threads import Cores


@dataclass(frozen=True)
class Point:
    """Other points run beside it, so the job cannot find its `memory` and its `cores` itself."""

    memory: float
    cores: Cores
    report: Callable[[float], None]
    """Is told the share of the work that is done."""
    is_rehearsal: bool
    """Whether the job only checks its input and its folder, and then raises `Rehearsed`."""


class Rehearsed(BaseException):
    """It is no error, so a user's `except Exception` must let it pass."""

    def __init__(self, identity: dict[str, Any], is_finished: bool, disk: dict[str, float]) -> None:
        super().__init__(identity, is_finished, disk)
        self.identity, self.is_finished = identity, is_finished
        self.disk = disk
        """The bytes that the job would write, by the key that drives them."""
