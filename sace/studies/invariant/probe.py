"""Measure what bounds the Wasserstein distance between the laws of a level and its reference."""

import functools

import numpy as np

from sace.kernels.lanes import bind_combine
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
        coarse, fine = (batch.states[level] for level in levels)
        if batch.ensemble.spaces[self._rung.coarse] is not reference:
            # The bounds need one norm, and two spheres or two spectral grids have different ones.
            coarse = self._distances.difference(reference, batch.lanes)
            gap, own = map(reference.fields.evolving_part, (coarse, fine))
            actions.append(bind_combine(1, gap, 1, own, gap))
        for state, rows in zip((coarse, fine), np.split(reading[1:], 2), strict=True):
            u = reference.fields.evolving_part(state)
            actions += self._distances.bind_squared_norm(reference, state, rows[0])
            actions.append(functools.partial(np.matmul, self._loads.T, u, rows[1:]))
            actions += reference.bind_reduction(rows)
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
