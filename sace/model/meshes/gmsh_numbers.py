"""The numbers in a section of a Gmsh file, as text or binary."""

import numpy as np


class Numbers:
    """Takes a section's numbers one array after another. `order` is "<" or ">" if it is binary."""

    def __init__(self, body: bytes, order: str | None) -> None:
        self._body, self._order, self._position = body, order, 0
        self._words = None if order else np.array(body.split(), float)

    def take(self, kind: str, count: int) -> np.ndarray:
        """`kind` is NumPy's code for the numbers' binary form."""
        return self.records([(kind, count)], 1)[0][0]

    def records(self, fields: list[tuple[str, int]], count: int) -> list[np.ndarray]:
        """`count` records, each of some numbers of each kind, as a table for each of `fields`."""
        start = self._position
        if self._words is None:
            layout = np.dtype([("", f"{self._order}{kind}", (n,)) for kind, n in fields])
            records = np.frombuffer(self._body, layout, count, start)
            self._position += records.nbytes
            tables = [records[name] for name in layout.names or ()]
        else:
            ends = np.cumsum([n for _, n in fields])
            self._position += count * ends[-1]
            words = self._words[start : self._position].reshape(count, ends[-1])
            tables = np.split(words, ends[:-1], axis=1)
        kinds = [float if kind == "f8" else np.int64 for kind, _ in fields]
        return [table.astype(kind) for table, kind in zip(tables, kinds, strict=True)]
