"""Write whole fields for ParaView: sample paths, and the mean and variance."""

import math
from collections.abc import Callable

import numpy as np

from sace.output.paraview import Geometry, SeriesWriter
from sace.runtime.files import Place
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.tallies import Moments


class FieldWriter(Observer):
    """Writes the first `paths` samples as they go, and with `statistics` the mean and variance.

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
        self._folder, self._paths, self._geometry = folder, paths, Geometry(ensemble.finest)
        self._names = [level.state.name for level in ensemble.plan.levels]
        self._blocks = blocks = ensemble.finest.blocks
        shape = (len(frames), len(self._names), blocks.stop - blocks.start)
        self._moments = Moments(*shape, nodal=True) if statistics else None
        self.tallies = {"fields": self._moments} if self._moments else {}
        self._published_counts = np.zeros(len(frames))

    def _series(self, name: str) -> SeriesWriter:
        return SeriesWriter(self._folder(), name, self._times, self._geometry, self._numbers)

    def watch(self, batch: Batch) -> Watch:
        return _Frames(batch, self._paths, self._series, self._moments)

    def publish(self) -> None:
        """Frames hold the samples that have reached them so far."""
        if self._moments is None:
            return
        writer, counts = self._series("statistics"), self._moments.count.ravel()
        for frame in np.flatnonzero(counts != self._published_counts).tolist():
            mean, variance = self._moments.mean[frame], self._moments.variance(frame)
            fields = {}
            for i, name in enumerate(self._names):
                fields[f"mean {name}"] = self._blocks.to_rows(mean[i])
                fields[f"variance {name}"] = self._blocks.to_rows(variance[i])
            writer.write(frame, fields)
        if self._geometry.comm.rank == 0 and counts.any():
            writer.index(int(np.flatnonzero(counts)[-1]))
        self._published_counts = counts.copy()


class _Frames:
    """A `Watch`, with a writer for each sample in the batch that is among the first `paths`."""

    def __init__(
        self,
        batch: Batch,
        paths: int,
        series: Callable[[str], SeriesWriter],
        moments: Moments | None,
    ) -> None:
        self._batch, self._paths, self._series, self._moments = batch, paths, series, moments
        self._names = [level.state.name for level in batch.ensemble.plan.levels]
        self._writers: dict[int, SeriesWriter] = {}
        self._last_frame = 0

    def look(self) -> None:
        pass

    def observe(self, record: int) -> None:
        batch, self._last_frame = self._batch, record
        for sample in range(batch.first, min(batch.first + batch.count, self._paths)):
            if sample not in self._writers:
                self._writers[sample] = self._series(f"sample_{sample}")
            lane = sample - batch.first
            fields = {name: u[:, lane] for name, u in zip(self._names, batch.states, strict=True)}
            self._writers[sample].write(record, fields)
        if self._moments:
            blocks = [batch.block(level) for level in range(len(self._names))]
            self._moments.add(record, np.array([blocks]))

    def flush(self) -> None:
        if self._batch.ensemble.comm.rank == 0:
            for writer in self._writers.values():
                writer.index(self._last_frame)
        self._writers = {}
