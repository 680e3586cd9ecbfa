"""What a run tells its user, sorted by how much it matters."""

from collections.abc import Callable
from typing import NamedTuple


class Cause(NamedTuple):
    """The cause of a message. Later messages of one `kind` add only a `subject` to the first."""

    kind: str
    subject: str


class Notes:
    """A run's warnings and notes. Each is shown once through `say`, and kept for run.json."""

    def __init__(self, say: Callable[[str], None] = lambda _: None, verbose: bool = False) -> None:
        self._say, self._verbose = say, verbose
        self.warnings: list[str] = []
        self.others: list[str] = []
        self.remarks: list[str] = []
        self._waiting: dict[tuple[Callable[[str], None], str], dict[str, str]] = {}

    def warn(self, message: str, cause: Cause | None = None) -> None:
        """Report something that can make this answer wrong. With a `cause` it waits for `close`."""
        if cause:
            self._hold(self.warn, message, cause)
        elif message not in self.warnings:
            self.warnings.append(message)
            self._say(f"WARNING: {message}")

    def note(self, message: str, cause: Cause | None = None) -> None:
        """Report something that sace did or found, and that does no harm once it is known."""
        if cause:
            self._hold(self.note, message, cause)
        elif message not in self.others:
            self.others.append(message)
            self._say(f"note: {message}")

    def remark(self, message: str) -> None:
        """Record what the theory does not promise. Only a verbose run shows it, at its end."""
        if message not in self.remarks:
            self.remarks.append(message)

    def _hold(self, report: Callable[[str], None], message: str, cause: Cause) -> None:
        self._waiting.setdefault((report, cause.kind), {}).setdefault(cause.subject, message)

    def take(self, other: "Notes") -> None:
        """Add what `other` has collected, the weightiest first."""
        for message in other.warnings:
            self.warn(message)
        for message in other.others:
            self.note(message)
        for message in other.remarks:
            self.remark(message)

    def close(self) -> dict[str, list[str]]:
        """Show the messages that were held back, and return the entries of run.json."""
        for (report, _), by_subject in self._waiting.items():
            (_, first), *others = by_subject.items()
            also = "; ".join(subject for subject, _ in others)
            report(f"{first}. The same applies to: {also}" if others else first)
        self._waiting = {}
        for message in self.remarks if self._verbose else ():
            self._say(f"remark on the theory: {message}")
        notes = [*self.warnings, *self.others]
        return {"notes": notes, "warnings": self.warnings, "remarks": self.remarks}
