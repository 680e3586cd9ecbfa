"""Observables whose means and time averages can be carried on to a later end.

A later end changes the weights of a time average, and by default also the output interval.
So each sample keeps those measurements whose weights may change by more than a common factor.
"""

import math

import numpy as np

from sace.model.observables import Observables
from sace.sampling.earlier import Earlier
from sace.sampling.ensemble import Ensemble
from sace.statistics.tallies import ForLater
from sace.studies.common.clock import Clock
from sace.studies.common.observables import (
    AVERAGE,
    EXTRA_MEASUREMENTS,
    Measurements,
    ObservableProbe,
    first_tick,
    ticks_before_record,
)

_MOST_KEPT = 512
_DOUBLINGS = 6
"""How often the default output interval may double, and still find the measurements it needs."""


def measurements_to_keep(clock: Clock, stride: int, burn_in: float | None) -> int:
    """Return how many of each sample's last measurements are kept at most."""
    if burn_in is None:
        return 0
    if stride != clock.stride("", None) and burn_in != clock.end / 2:
        return 2  # neither moves with the end
    records = (clock.steps - first_tick(clock, burn_in)) // stride + 2
    extra = min(stride * 2**_DOUBLINGS, EXTRA_MEASUREMENTS * (_DOUBLINGS + 1))
    return min(records + extra, _MOST_KEPT)


def with_spare_measurements(
    measured: Measurements, clock: Clock, stride: int, burn_in: float | None
) -> Measurements:
    """Add weightless measurements, which fewer output times would need just after the burn-in."""
    if burn_in is None or stride != clock.stride("", None):
        return measured
    first, wanted = first_tick(clock, burn_in), set(measured.ticks.tolist())
    for wider in (stride * 2**n for n in range(1, _DOUBLINGS + 1)):
        wanted.update(ticks_before_record(first, wider * math.ceil(first / wider)))
    ticks = sorted(tick for tick in wanted if tick <= clock.steps)
    is_record, weights = np.zeros(len(ticks), bool), np.zeros(len(ticks))
    own = np.searchsorted(ticks, measured.ticks)
    is_record[own], weights[own] = measured.is_record, measured.weights
    return Measurements(np.array(ticks), is_record, weights)


class HistoryProbe(ObservableProbe):
    """A probe that, if it `averages`, keeps the last `kept` measurements of each sample."""

    name = "records"

    def __init__(
        self,
        ensemble: Ensemble,
        observables: Observables,
        measured: Measurements,
        averages: bool,
        kept: int,
    ) -> None:
        super().__init__(ensemble, observables, measured)
        self._averages, self._records = averages, measured.ticks[measured.is_record].tolist()
        self._first_kept = max(int(np.flatnonzero(measured.weights)[0]), len(measured.ticks) - kept)
        self._kept_ticks = np.array(measured.ticks[self._first_kept :], int)
        self._shape = (len(self._kept_ticks), *self._moments.mean.shape[1:])
        self._history = ForLater(*self._shape)
        if kept:
            self.tallies["history"] = self._history

    def _add(self, held: slice, first_sample: int, values: np.ndarray) -> None:
        super()._add(held, first_sample, values)
        start, stop = max(held.start - self._first_kept, 0), held.stop - self._first_kept
        if stop > start:
            history = np.zeros((*self._shape, values.shape[-1]))
            history[start:stop] = values[start - stop :]
            self._history.add(first_sample, history)

    def schedules(self) -> dict[str, np.ndarray]:
        return {
            "records": np.array(self._records),
            "looks": np.array(self.ticks),
            "weights": self._measured.weights,
            "history": self._kept_ticks,
        }

    def why_not_from(self, earlier: Earlier) -> str | None:
        if not earlier.is_shorter:
            return None
        if not earlier.covers("records", self._records):
            return "the earlier run lacks some of the output times that output.every now asks for"
        if self._averages and self._averages_so_far(earlier) is None:
            return (
                "the time average needs values that the earlier run did not keep. To avoid this, "
                "set output.every and time.burn_in, and make the end time an output time"
            )
        return None

    def take_over(self, earlier: Earlier) -> None:
        if not earlier.is_shorter:
            super().take_over(earlier)
            return
        moments = earlier.arrays("observables", self._moments)
        self._moments.absorb(earlier.moved(moments, "records", self._records))
        if self._averages:
            own = earlier.arrays("samples", self._own)
            values = np.zeros_like(own["values"])
            values[:, AVERAGE] = self._averages_so_far(earlier)
            self._own.absorb({"samples": own["samples"], "values": values})
            history = _history_at(earlier, own["samples"], self._kept_ticks)
            self._history.absorb({"samples": own["samples"], "values": history})

    def _averages_so_far(self, earlier: Earlier) -> np.ndarray | None:
        """Return each sample's sum under the new weights: a corrected multiple of its old sum."""
        own = earlier.arrays("samples", self._own)
        old_ticks, ticks = earlier.schedule("looks"), np.array(self.ticks)
        every_tick = np.union1d(old_ticks, ticks)
        old, new = np.zeros((2, len(every_tick)))
        old[np.searchsorted(every_tick, old_ticks)] = earlier.schedule("weights")
        new[np.searchsorted(every_tick, ticks)] = self._measured.weights
        start = np.flatnonzero(old)[0]
        for factor in (0, new[start] / old[start]):
            rest = new - factor * old
            differs = (abs(rest) > 1e-11 * new.max()) & (every_tick <= earlier.steps)
            if not np.isin(every_tick[differs], earlier.schedule("history")).all():
                continue
            history = _history_at(earlier, own["samples"], every_tick[differs])
            sums = np.tensordot(history, rest[differs], (1, 0))
            if factor:
                sums += factor * own["values"][:, AVERAGE]
            if np.isfinite(sums).all():
                return sums
        return None


def _history_at(earlier: Earlier, samples: np.ndarray, ticks: np.ndarray) -> np.ndarray:
    """Read values by (sample, tick, ...): 0 at ticks yet to come, and NaN where none was kept."""
    stored = earlier.array("history", "values")
    history = np.zeros((len(samples), len(ticks), *stored.shape[2:]))
    history[ticks <= earlier.reached[samples, None]] = np.nan
    _, old, new = np.intersect1d(earlier.schedule("history"), ticks, return_indices=True)
    history[:, new] = 0
    rows = np.searchsorted(samples, earlier.array("history", "samples"))
    history[np.ix_(rows, new)] = stored[:, old]
    return history
