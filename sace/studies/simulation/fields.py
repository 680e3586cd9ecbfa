"""Write whole fields for ParaView: sample paths, and the mean and variance."""

import math

import numpy as np

from sace.output.paraview import Geometry, SeriesWriter
from sace.runtime.files import Place
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.tallies import Moments


class FieldWriter(Observer):
    """An observer that writes the first `paths` samples, and with `statistics` mean and variance.

    `frames` has the time of each tick at which to do so. Files are numbered in units of `unit`
    ticks, which stay those of the first run when a run is carried on.
    """

    name, key = "frames", "output.frame_every"

    def __init__(
        self,
        ensemble: Ensemble,
        folder: Place,
        frames: dict[int, float],
        paths: int,
        statistics: bool,
        unit: int,
    ) -> None:
        self.ticks, self._times = list(frames), list(frames.values())
        self._numbers = [math.ceil(tick / unit) for tick in frames]
        self._folder, self.paths, self._geometry = folder, paths, Geometry(ensemble.finest)
        self.names = [level.state.name for level in ensemble.plan.levels]
        self._blocks = blocks = ensemble.finest.blocks
        shape = (len(frames), len(self.names), blocks.stop - blocks.start)
        self.moments = Moments(*shape, nodal=True) if statistics else None
        self.tallies = {"fields": self.moments} if self.moments else {}
        self._published_counts = np.zeros(len(frames))

    def series(self, name: str) -> SeriesWriter:
        return SeriesWriter(self._folder(), name, self._times, self._geometry, self._numbers)

    def watch(self, batch: Batch) -> Watch:
        return _Frames(batch, self)

    def publish(self) -> None:
        """Write the mean and variance of each frame, over the samples that have reached it."""
        if self.moments is None:
            return
        writer, counts = self.series("statistics"), self.moments.count.ravel()
        for frame in np.flatnonzero(counts != self._published_counts).tolist():
            mean, variance = self.moments.mean[frame], self.moments.variance(frame)
            fields = {}
            for i, name in enumerate(self.names):
                fields[f"mean {name}"] = self._blocks.to_rows(mean[i])
                fields[f"variance {name}"] = self._blocks.to_rows(variance[i])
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
            self._writers[sample].write(record, dict(zip(self._fields.names, values, strict=True)))
        if self._fields.moments:
            self._fields.moments.add(record, np.array([batch.blocks()]))

    def flush(self) -> None:
        if self._batch.ensemble.comm.rank == 0:
            for writer in self._writers.values():
                writer.index(self._last_frame)
        self._writers = {}
