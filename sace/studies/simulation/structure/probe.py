"""Record the histogram and the spectrum of every level."""

import numpy as np

from sace.fem.blocks import bind_whole
from sace.model.domain import Box
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.tallies import GroupSums
from sace.studies.simulation.structure.request import Structure, edges
from sace.studies.simulation.structure.spectrum import Spectrum


class StructureProbe(Observer):
    """Its sums go by groups of samples, since a length is no mean, and needs a jackknife."""

    name, key = "structure", "structure.every"

    def __init__(self, ensemble: Ensemble, asked: Structure, ticks: list[int]) -> None:
        self.ticks, self._space = ticks, ensemble.finest
        space, levels = ensemble.finest, len(ensemble.plan.levels)
        self.sums: dict[str, GroupSums] = {}
        if asked.histogram:
            self.edges = edges(asked)
            self._shares = space.node_volumes / space.domain.measure
            self.sums["histogram"] = GroupSums(len(ticks), levels * (len(self.edges) - 1))
        if asked.spectrum:
            assert isinstance(space.domain, Box)
            self.spectrum = Spectrum(space.domain, space.boundary.periodic)
            self.sums["spectrum"] = GroupSums(len(ticks), levels * self.spectrum.size)
        self.tallies = dict(self.sums)

    def watch(self, batch: Batch) -> Watch:
        return _Records(self, batch)

    def histograms(self, u: np.ndarray) -> np.ndarray:
        """The share of the domain in each bin, by (bin, lane). A node stands for its volume."""
        count, bins = len(self.edges) - 1, np.searchsorted(self.edges[1:-1], u.T, side="right")
        own = np.array([np.bincount(lane, self._shares, count) for lane in bins]).T
        return self._space.comm.allreduce(own)


class _Records:
    def __init__(self, probe: StructureProbe, batch: Batch) -> None:
        self._probe, self._batch = probe, batch
        states = batch.states if "spectrum" in probe.sums else []
        self._wholes = [bind_whole(batch.ensemble.finest, state) for state in states]

    def look(self) -> None:
        pass

    def observe(self, record: int) -> None:
        probe, batch = self._probe, self._batch
        if "histogram" in probe.sums:
            found = [probe.histograms(state[:, : batch.count]) for state in batch.states]
            probe.sums["histogram"].add(record, np.concatenate(found)[None], batch.first)
        if "spectrum" in probe.sums:
            found = []
            for whole, actions in self._wholes:
                for action in actions:
                    action()
                found.append(np.transpose([probe.spectrum.of(u) for u in whole.T[: batch.count]]))
            probe.sums["spectrum"].add(record, np.concatenate(found)[None], batch.first)

    def flush(self) -> None:
        pass
