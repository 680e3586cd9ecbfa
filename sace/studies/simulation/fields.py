"""Write whole fields for ParaView: sample paths, and the mean and variance."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from sace.output.field_names import variable_names
from sace.output.paraview import Geometry, SeriesWriter
from sace.runtime.files import Place
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.tallies import Moments


class FieldWriter(Observer):
    """An observer that writes the first `paths` samples, and with `statistics` mean and variance.

    `frames` has the time of each tick at which to do so. Files are numbered in units of `unit`
    ticks, which stay those of the first run when a run is carried on. The resolved `problem`
    names the variables.
    """

    name, key = "frames", "output.frame_every"

    def __init__(
        self,
        ensemble: Ensemble,
        problem: dict[str, Any],
        folder: Place,
        frames: dict[int, float],
        paths: int,
        statistics: bool,
        unit: int,
    ) -> None:
        self.ticks, self._times = list(frames), list(frames.values())
        self._numbers = [math.ceil(tick / unit) for tick in frames]
        self._folder, self.paths, self._geometry = folder, paths, Geometry(ensemble.finest)
        self._names = [variable_names(problem, it.state.name) for it in ensemble.plan.levels]
        self._fields = ensemble.finest.fields
        self._blocks = blocks = self._fields.blocks
        shape = (len(frames), len(self._names), blocks.stop - blocks.start)
        self.moments = Moments(*shape, nodal=True) if statistics else None
        self.tallies = {"fields": self.moments} if self.moments else {}
        self._published_counts = np.zeros(len(frames))

    def series(self, name: str) -> SeriesWriter:
        return SeriesWriter(self._folder(), name, self._times, self._geometry, self._numbers)

    def variables(self, states: Iterable[np.ndarray]) -> dict[str, np.ndarray]:
        """Return the rows of each variable by name, given a state for each initial condition."""
        found: dict[str, np.ndarray] = {}
        for names, state in zip(self._names, states, strict=True):
            found |= zip(names, self._fields.split(state).values(), strict=True)
        return found

    def watch(self, batch: Batch) -> Watch:
        return _Frames(batch, self)

    def publish(self) -> None:
        """Write the mean and variance of each frame, over the samples that have reached it."""
        if self.moments is None:
            return
        writer, counts = self.series("statistics"), self.moments.count.ravel()
        for frame in np.flatnonzero(counts != self._published_counts).tolist():
            means = self.variables(map(self._blocks.to_rows, self.moments.mean[frame]))
            variances = self.variables(map(self._blocks.to_rows, self.moments.variance(frame)))
            fields: dict[str, np.ndarray] = {}
            for name, mean in means.items():
                fields |= {f"mean {name}": mean, f"variance {name}": variances[name]}
            writer.write(frame, fields)
        if self._geometry.comm.rank == 0 and counts.any():
            writer.index(int(np.flatnonzero(counts)[-1]))
        self._published_counts = counts.copy()


class _Frames(Watch):
    """A `Watch`, with a writer for each sample in the batch that is among the first `paths`."""

    def __init__(self, batch: Batch, fields: FieldWriter) -> None:
        self._batch, self._fields = batch, fields
        self._writers: dict[int, SeriesWriter] = {}
        self._last_frame = 0

    def observe(self, record: int) -> None:
        batch, self._last_frame = self._batch, record
        for sample in range(batch.first, min(batch.first + batch.count, self._fields.paths)):
            if sample not in self._writers:
                self._writers[sample] = self._fields.series(f"sample_{sample}")
            values = (u[:, sample - batch.first] for u in batch.states)
            self._writers[sample].write(record, self._fields.variables(values))
        if self._fields.moments:
            self._fields.moments.add(record, np.array([batch.blocks()]))

    def flush(self) -> None:
        if self._batch.ensemble.comm.rank == 0:
            for writer in self._writers.values():
                writer.index(self._last_frame)
        self._writers = {}
