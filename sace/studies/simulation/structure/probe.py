"""Record the histogram and the spectrum of every level."""

from collections.abc import Callable

import numpy as np

from sace.model.domain import Box
from sace.sampling.batch import Batch
from sace.sampling.earlier import Earlier
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.statistics.averages import even_trapezoid
from sace.statistics.tallies import GroupSums
from sace.studies.simulation.structure.request import Structure, edges, field_of
from sace.studies.simulation.structure.spectrum import Spectrum

_MOST_MEASUREMENTS, _PARTS = 4096, 16

type _Tallier = Callable[[str, int, np.ndarray, int], None]
"""A function of the name of some sums, a measurement's number, its values and its first sample."""


class StructureProbe(Observer):
    """An observer that sums by groups of samples, as a length is no mean and needs a jackknife."""

    name, key = "structure", "structure.every"

    def __init__(self, ensemble: Ensemble, asked: Structure, ticks: list[int]) -> None:
        self.ticks, self._space = ticks, ensemble.finest
        space, levels = ensemble.finest, len(ensemble.plan.levels)
        self.field = field_of(asked, ensemble.plan.levels[0].problem)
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
        return _Records(self, batch, self._add)

    def _add(self, name: str, record: int, values: np.ndarray, first_sample: int) -> None:
        self.sums[name].add(record, values, first_sample)

    def histograms(self, u: np.ndarray) -> np.ndarray:
        """Return the domain's share in each bin, by (bin, lane). A node stands for its volume."""
        count, bins = len(self.edges) - 1, np.searchsorted(self.edges[1:-1], u.T, side="right")
        own = np.array([np.bincount(lane, self._shares, count) for lane in bins]).T
        return self._space.comm.allreduce(own)


class StructureAverage(Observer):
    """The time average of what a `probe` records, from the `first` tick to the `last`.

    It serves problems that depend on t. A spectrum costs many time steps, so a long window is cut
    into even stretches, each measured at one random step: no period can keep time with those. The
    measurements are dealt in turn to several parts, whose scatter gives the error of that choice.

    A short window has two parts: its last step, which a later end weighs anew, and the rest.
    """

    def __init__(self, probe: StructureProbe, first: int, last: int) -> None:
        self._probe, self._window = probe, np.array([first, last])
        if last - first <= _MOST_MEASUREMENTS:
            self.ticks, parts = np.arange(first, last + 1), 2
            self._part = (self.ticks == max(last, first + 1)).astype(int)
            self._weights = even_trapezoid(self.ticks, first, last)
        else:
            edges = np.linspace(first, last + 1, _MOST_MEASUREMENTS + 1).astype(int)
            # NumPy keeps only the raw numbers the same from release to release.
            chance = np.asarray(np.random.PCG64(0).random_raw(_MOST_MEASUREMENTS) >> 1).astype(int)
            self._weights = np.diff(edges)
            self.ticks, parts = edges[:-1] + chance % self._weights, _PARTS
            self._part = np.arange(_MOST_MEASUREMENTS) % parts
        self.sums = {
            f"average {name}": GroupSums(parts, sums.sums.shape[1])
            for name, sums in probe.sums.items()
        }
        self.tallies = dict(self.sums)

    def watch(self, batch: Batch) -> Watch:
        return _Records(self._probe, batch, self._add)

    def _add(self, name: str, record: int, values: np.ndarray, first_sample: int) -> None:
        sums, weight = self.sums[f"average {name}"], self._weights[record : record + 1]
        sums.add_to_average(self._part[record], weight, values, first_sample)

    def schedules(self) -> dict[str, np.ndarray]:
        return {"average": self._window}

    def why_not_from(self, earlier: Earlier) -> str | None:
        if not earlier.is_shorter or self.ticks[0] > earlier.steps:
            return None
        if all(map(earlier.holds, self.sums)):
            (first, last), (old_first, old_last) = self._window, earlier.schedule("average")
            are_short = max(last - first, old_last - old_first) <= _MOST_MEASUREMENTS
            if are_short and old_first < old_last and first in (old_first, old_last):
                return None
        return (
            "the time average of the structure needs time steps that the earlier run did not keep"
        )

    def take_over(self, earlier: Earlier) -> None:
        if not earlier.is_shorter:
            super().take_over(earlier)
        elif self.ticks[0] <= earlier.steps:
            # The earlier last step is either this window's first, or else inside it.
            factors = (0, 1) if self.ticks[0] == earlier.steps else (1, 2)
            for name, sums in self.sums.items():
                for part, array in earlier.arrays(name, sums).items():
                    sums.arrays()[part][0] += np.tensordot(factors, array, 1)


class _Records(Watch):
    def __init__(self, probe: StructureProbe, batch: Batch, add: _Tallier) -> None:
        self._probe, self._batch, self._add = probe, batch, add
        space = batch.ensemble.finest
        self._fields = [space.fields.split(state)[probe.field] for state in batch.states]
        transformed = self._fields if "spectrum" in probe.sums else []
        self._whole_fields = [space.blocks.bind_whole(field) for field in transformed]

    def observe(self, record: int) -> None:
        probe, batch = self._probe, self._batch
        if "histogram" in probe.sums:
            found = [probe.histograms(field[:, : batch.count]) for field in self._fields]
            self._add("histogram", record, np.concatenate(found)[None], batch.first)
        if "spectrum" in probe.sums:
            found = []
            for whole, actions in self._whole_fields:
                for action in actions:
                    action()
                found.append(np.transpose([probe.spectrum.of(u) for u in whole.T[: batch.count]]))
            self._add("spectrum", record, np.concatenate(found)[None], batch.first)
