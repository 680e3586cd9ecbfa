"""The observers of a simulation: observables, distances between states, and whole fields."""

from pathlib import Path

import numpy as np

from sace.fem.functionals import Functionals
from sace.model.observables import Observables
from sace.output.paraview import Geometry, SeriesWriter
from sace.runtime.native import Action
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Probe
from sace.sampling.tallies import GroupSums, Moments, PerSample
from sace.studies.averages import Looks
from sace.studies.ladder import Distances


class ObservableProbe(Probe):
    """Every state's observables: their moments, and each sample's last value and time average."""

    measures_sizes = True

    def __init__(self, ensemble: Ensemble, observables: Observables, looks: Looks) -> None:
        self.ticks, self._observables, self._looks = looks.ticks, observables, looks
        terms = {space: Functionals(space, observables.terms) for space in ensemble.blocks}
        self._terms = [terms[space] for space in ensemble.spaces]
        shape = (len(ensemble.plan.levels), len(observables.formulas))
        self._moments = Moments(int(looks.is_record.sum()), *shape)
        self._own = PerSample(2, *shape)
        self.tallies = {"observables": self._moments, "samples": self._own}

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        reading = np.zeros((len(batch.states), len(self._observables.terms), batch.lanes))
        levels = zip(self._terms, batch.states, reading, batch.sizes, strict=True)
        return reading, [action for terms, *arrays in levels for action in terms.bind(*arrays)]

    def tally(self, start: int, readings: np.ndarray) -> None:
        values = self._observables.combine(readings)
        held, is_record = slice(start, start + len(values)), self._looks.is_record
        self._moments.add(int(np.count_nonzero(is_record[:start])), values[is_record[held]])
        weights = self._looks.weights[held]
        own = np.zeros((2, *values.shape[1:]))
        own[1] = np.tensordot(weights[weights > 0], values[weights > 0], 1)
        if start + len(values) == len(self.ticks):
            own[0] = values[-1]
        self._own.add(self.batch.first, own)


class DistanceProbe(Probe):
    """The squared L2 distance between the paths of each pair of levels."""

    def __init__(self, ensemble: Ensemble, ticks: list[int], pairs: list[tuple[int, int]]) -> None:
        self.ticks, self._pairs, self._distances = ticks, pairs, Distances(ensemble)
        shape = (len(ticks), len(pairs))
        self._moments, self._groups = Moments(*shape), GroupSums(*shape)
        self.tallies = {"distance": self._moments, "distance-groups": self._groups}

    def measure(self, batch: Batch) -> tuple[np.ndarray, list[Action]]:
        reading = np.zeros((len(self._pairs), batch.lanes))
        calls = (
            self._distances.bind(batch, *pair, reading[i]) for i, pair in enumerate(self._pairs)
        )
        return reading, [action for actions in calls for action in actions]

    def tally(self, start: int, readings: np.ndarray) -> None:
        self._moments.add(start, readings)
        self._groups.add(start, readings, self.batch.first)


class FieldWriter(Observer):
    """Writes the first `paths` samples as they go, and with `statistics` the mean and variance."""

    def __init__(
        self,
        ensemble: Ensemble,
        folder: Path,
        frames: dict[int, float],
        paths: int,
        statistics: bool,
    ) -> None:
        self.ticks, self._times = list(frames), list(frames.values())
        self._folder, self._paths, self._geometry = folder, paths, Geometry(ensemble.finest)
        self._names = [level.state.name for level in ensemble.plan.levels]
        self._blocks = blocks = ensemble.blocks[ensemble.finest]
        self._writers: dict[int, SeriesWriter] = {}
        self._record = 0
        shape = (len(frames), len(self._names), blocks.stop - blocks.start)
        self._moments = Moments(*shape, nodal=True) if statistics else None
        self.tallies = {"fields": self._moments} if self._moments else {}
        self._published = np.zeros(len(frames))

    def _series(self, name: str) -> SeriesWriter:
        return SeriesWriter(self._folder, name, self._times, self._geometry)

    def observe(self, record: int) -> None:
        batch, self._record = self.batch, record
        samples = range(batch.first, min(batch.first + batch.count, self._paths))
        self._writers = {s: self._writers.get(s) or self._series(f"sample_{s}") for s in samples}
        for lane, writer in enumerate(self._writers.values()):
            fields = {name: u[:, lane] for name, u in zip(self._names, batch.states, strict=True)}
            writer.write(record, fields)
        if self._moments:
            self._moments.add(record, np.array([list(map(batch.block, range(len(self._names))))]))

    def flush(self) -> None:
        if self._geometry.comm.rank == 0:
            for writer in self._writers.values():
                writer.index(self._record)

    def publish(self) -> None:
        """Frames hold the samples that have reached them so far."""
        if self._moments is None:
            return
        writer, counts = self._series("statistics"), self._moments.count.ravel()
        for frame in np.flatnonzero(counts != self._published).tolist():
            blocks = {"mean": self._moments.mean[frame], "variance": self._moments.variance(frame)}
            writer.write(
                frame,
                {
                    f"{kind} {name}": self._blocks.to_rows(block[i])
                    for i, name in enumerate(self._names)
                    for kind, block in blocks.items()
                },
            )
        if self._geometry.comm.rank == 0 and counts.any():
            writer.index(int(np.flatnonzero(counts)[-1]))
        self._published = counts.copy()
