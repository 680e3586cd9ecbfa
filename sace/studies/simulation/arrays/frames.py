"""Take a batch's frames, and hand them to fields.nc in long runs."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sace.output.array_file import Pen
from sace.sampling.batch import Batch

BUFFER = 16 << 20  # bytes


class Source(NamedTuple):
    """One row of a variable. `read` gives its frame, shaped (`size`, lane)."""

    variable: str
    row: int
    size: int
    kind: str
    read: Callable[[], np.ndarray]


class Frames:
    """A `Watch`. All ranks of a mesh read the `sources`, and the one with a `pen` writes."""

    def __init__(self, batch: Batch, sources: list[Source], pen: Pen | None, frames: int) -> None:
        self._batch, self._sources, self._pen = batch, sources, pen
        a_frame = sum(source.size * np.dtype(source.kind).itemsize for source in sources)
        self._room = min(BUFFER // (batch.lanes * a_frame), frames)
        self._first = self._held = 0

    @functools.cached_property
    def _buffers(self) -> list[np.ndarray]:
        shape = (self._batch.lanes, self._room)
        return [np.empty((*shape, source.size), source.kind) for source in self._sources]

    def look(self) -> None:
        pass

    def observe(self, record: int) -> None:
        batch, pen = self._batch, self._pen
        for i, source in enumerate(self._sources):
            by_lane = source.read()[:, : batch.count].T
            if pen and self._room:
                self._buffers[i][: batch.count, self._held] = by_lane
            elif pen:  # a frame is long enough as it is
                for sample, values in enumerate(by_lane, batch.first):
                    frame = np.ascontiguousarray(values, source.kind)
                    pen.write(source.variable, sample, source.row, record, frame)
        if self._held == 0:
            self._first = record
        self._held += 1
        if self._held >= self._room:
            self.flush()

    def flush(self) -> None:
        batch, pen, held = self._batch, self._pen, self._held
        self._held = 0
        if not (pen and held):
            return
        if self._room:
            for source, buffer in zip(self._sources, self._buffers, strict=True):
                for sample, frames in enumerate(buffer[: batch.count, :held], batch.first):
                    pen.write(source.variable, sample, source.row, self._first, frames)
        pen.mark(batch.first, batch.count, self._first + held - 1)
