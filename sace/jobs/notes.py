"""What a run tells its user, sorted by how much it matters."""

from collections.abc import Callable


class Notes:
    """Each message is shown once through `say`, and kept for run.json."""

    def __init__(self, say: Callable[[str], None] = lambda _: None) -> None:
        self._say = say
        self.warnings: list[str] = []
        self.others: list[str] = []
        self.remarks: list[str] = []

    def warn(self, message: str) -> None:
        """Something that can make this answer wrong."""
        if message not in self.warnings:
            self.warnings.append(message)
            self._say(f"WARNING: {message}")

    def note(self, message: str) -> None:
        """Something that sace did, or found in the input, and that does no harm if it is known."""
        if message not in self.others:
            self.others.append(message)
            self._say(f"note: {message}")

    def remark(self, message: str) -> None:
        """What the theory does not promise. Remarks wait for `close`, so that they come last."""
        if message not in self.remarks:
            self.remarks.append(message)

    def take(self, other: "Notes") -> None:
        """Add what `other` has collected, the weightiest first."""
        for message in other.warnings:
            self.warn(message)
        for message in other.others:
            self.note(message)
        for message in other.remarks:
            self.remark(message)

    def close(self) -> dict[str, list[str]]:
        """Show the remarks, and give the entries of run.json."""
        for message in self.remarks:
            self._say(f"remark on the theory: {message}")
        notes = [*self.warnings, *self.others]
        return {"notes": notes, "warnings": self.warnings, "remarks": self.remarks}
