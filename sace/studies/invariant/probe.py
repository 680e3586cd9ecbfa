"""Measure what bounds the Wasserstein distance between the laws of a level and its reference."""

import functools

import numpy as np

from sace.sampling.batch import Batch
from sace.sampling.earlier import Ticks
from sace.sampling.observer import Instrument, Probe
from sace.statistics.tallies import GroupSums
from sace.statistics.wasserstein import Projections, lower_bound
from sace.studies.common.distances import Distances
from sace.studies.common.ladder import Rung


class LawProbe(Probe):
    """A probe of one rung, which averages the squared distance and two `Projections` over time.

    The columns of `loads` are the directions, times the reference's mass matrix.
    """

    def __init__(
        self, number: int, rung: Rung, ticks: Ticks, distances: Distances, loads: np.ndarray
    ) -> None:
        self.ticks, self._rung, self._distances, self._loads = ticks, rung, distances, loads
        per_level = 1 + 2 * loads.shape[1]
        self._sums = GroupSums(1, 1 + 2 * per_level)
        self.tallies = {str(number): self._sums}

    def instrument(self, batch: Batch) -> Instrument:
        """Measure the squared distance, and then either level's squared norm and coefficients."""
        levels = (self._rung.coarse, self._rung.reference)
        reference = batch.ensemble.spaces[self._rung.reference]
        reading = np.zeros((1 + 2 * (1 + self._loads.shape[1]), batch.lanes))
        actions = self._distances.bind(batch, *levels, reading[0])
        for level, rows in zip(levels, np.split(reading[1:], 2), strict=True):
            space, u = batch.ensemble.spaces[level], batch.evolving[level]
            loads = self._loads
            if space is not reference:
                names, prolong = space.fields.evolving, self._distances.prolongation
                loads = np.vstack(
                    [
                        prolong(space.fields[name], reference.fields[name]).loads(own)
                        for name, own in zip(names, np.split(loads, len(names)), strict=True)
                    ]
                )
            actions += self._distances.bind_squared_norm(space, batch.states[level], rows[0])
            actions.append(functools.partial(np.matmul, loads.T, u, rows[1:]))
            actions += space.bind_reduction(rows)
        return Instrument(reading, actions)

    def tally(self, first_record: int, first_sample: int, readings: np.ndarray) -> None:
        columns = [readings[:, :1]]
        for level in np.split(readings[:, 1:], 2, axis=1):
            squared_norm, coefficients = level[:, :1], level[:, 1:]
            squares = coefficients**2
            columns += [squared_norm - squares.sum(axis=1, keepdims=True), coefficients, squares]
        values = np.concatenate(columns, axis=1)
        self._sums.add_to_average(0, np.ones(len(values)), values, first_sample)


def bounds(sums: GroupSums) -> dict[str, np.ndarray]:
    """Return the jackknife replicates of both bounds, from the tally of a `LawProbe`.

    Two chains on one Wiener path are a coupling of their laws, which gives the upper one.
    """
    (means,) = sums.means()
    squared_distance = means[0]
    coarse, reference = (_projections(level) for level in np.split(means[1:], 2))
    return {"lower": lower_bound(coarse, reference), "upper": np.sqrt(squared_distance)}


def _projections(rows: np.ndarray) -> Projections:
    means, squares = np.split(rows[1:], 2)
    return Projections(rest=rows[:1], means=means, squares=squares)
