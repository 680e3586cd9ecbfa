"""The statistics of a multilevel sum, and what they say about the samples and levels to take.

Half of the mean square error goes to sampling, spread over the levels at least cost, and half to
the bias. Cost is counted in node updates, so a seed leads to the same decisions on any machine.

The bias is the geometric series of the corrections beyond the finest level. Its ratio is 4 at most,
and comes from the last two levels: from their means where those stand clear of their errors, and
else from their root mean squares. A ratio under 2 is confirmed with more samples before a level is
added, and one under 1.1 leaves the bias unknown.
"""

import math
from typing import Any

import numpy as np

from sace.runtime.errors import InputError

PILOT = 16
"""The samples that a level starts with."""

_BIAS_SHARE = 0.5  # of the mean square error; sampling gets the rest
_MOST_SAMPLES = 20_000_000
_SLOWEST = 1.1  # a decay that can still be told from none


def _allowed_bias(goal: float) -> float:
    return math.sqrt(_BIAS_SHARE) * goal


def _quotient(above: float, below: float) -> float:
    return above / below if below else math.inf


class Levels:
    """The statistics of the levels. Each level's `averages` are shaped (sample, coarse or fine).

    `costs` are those of one sample. Levels leave out what they cannot resolve, and so may all agree
    on too little: `misses_noise` says that even the finest lacks most of the noise, and
    `misses_detail` that the initial condition, the data or the observable is too fine for it.
    `data_error` is the share by which the finest still misreads the data, and so perhaps the value.

    If the observable jumps by `event_size` at some event, a term whose samples all agree is given
    the variance that it would have if one of them had seen the event.
    """

    def __init__(
        self,
        averages: list[np.ndarray],
        costs: np.ndarray,
        misses_noise: bool = False,
        misses_detail: bool = False,
        data_error: float = 0.0,
        event_size: float = 0.0,
    ) -> None:
        if not all(np.isfinite(values).all() for values in averages):
            raise InputError("observables", "the observable is not finite in some samples")
        self.costs = costs
        self._misses_noise, self._data_error = misses_noise, data_error
        self.is_blind = misses_noise or misses_detail
        fine = [values[:, -1] for values in averages]
        self.means_alone = np.array([values.mean() for values in fine])
        self.variances_alone = np.array([values.var(ddof=1) for values in fine])

        corrections = [values[:, 1] - values[:, 0] for values in averages[1:]]
        terms = [fine[0], *corrections]
        self.samples = np.array([len(term) for term in terms])
        self.means = np.array([term.mean() for term in terms])
        self.variances = np.array([term.var(ddof=1) for term in terms])
        self._has_few_events = bool(
            np.any((self.variances * self.samples)[-2:] < 10 * event_size**2)
        )
        """Whether the last corrections rest on so few events that they cannot be compared."""
        self.variances = np.where(self.variances > 0, self.variances, event_size**2 / self.samples)
        self.errors = np.sqrt(self.variances / self.samples)

    @property
    def value(self) -> float:
        return float(self.means.sum())

    @property
    def stderr(self) -> float:
        return math.sqrt(np.sum(self.variances / self.samples))

    def bias(self, goal: float) -> float:
        """Estimate the bias: the corrections beyond the finest level, as a geometric series.

        It is infinite if they are not seen to shrink, unless they are far too small to matter.
        """
        decay = self.decay
        if decay < _SLOWEST and self._root_mean_squares[-2:].max() > goal / 100:
            return math.inf
        return self._tail(max(decay, _SLOWEST))

    @property
    def decay(self) -> float:
        """The factor by which corrections shrink from one level to the next: 4 at most.

        The means show it only where they stand clear of their errors. Elsewhere it is that of
        the root mean squares, which a few samples give well, and which bound the means.
        """
        if self._has_few_events:
            return 2.0
        before, last = np.abs(self.means[-2:])
        before_error, last_error = 1.5 * self.errors[-2:]
        least = _quotient(max(before - before_error, 0), last + last_error)
        most = _quotient(before + before_error, max(last - last_error, 0))
        seen = float(np.clip(_quotient(*self._root_mean_squares[-2:]), least, most))
        return seen if seen < 2 else self._usual_decay

    @property
    def _usual_decay(self) -> float:
        """The decay of the last means, kept between the theory's 2 (white noise) and 4 (smooth)."""
        return float(np.clip(_quotient(*np.abs(self.means[-2:])), 2, 4))

    @property
    def _root_mean_squares(self) -> np.ndarray:
        return np.sqrt(self.means**2 + self.variances)

    def _tail(self, decay: float) -> float:
        """Sum the later corrections, from two levels in case the last is small by chance."""
        before, last = np.abs(self.means[-2:])
        of_data = self._data_error * abs(self.value)
        return float(max(max(last, before / decay / 2) / (decay - 1), of_data))

    def is_converged(self, goal: float) -> bool:
        return not self.is_blind and self.bias(goal) <= _allowed_bias(goal)

    def next_round(self, goal: float, most_levels: int) -> list[int]:
        """Return the samples that each level is to have: the present ones, if more do not help."""
        counts, wanted = self.samples.tolist(), self.targets(goal)
        if wanted != counts or self.is_converged(goal):
            return wanted
        finer = [*counts, PILOT] if len(counts) < most_levels else counts
        if self.is_blind or self._tail(self._usual_decay) > _allowed_bias(goal):
            return finer
        # Only a slow decay is in the way. Making sure of it costs less than another level.
        last = abs(self.means[-1])
        is_vague = self.errors[-2:] > max(last, goal) / 12
        if is_vague.any() and not self.coupling_failure():
            more = np.where(is_vague, 3 * self.samples[-2:], self.samples[-2:])
            return counts[:-2] + more.tolist()
        return finer if last > 2 * self.errors[-1] else counts

    def next_round_of_version_1(self, goal: float, most_levels: int) -> list[int]:
        """Return `next_round` as jobs of version 1 chose it, which trusted the usual decay."""
        counts, wanted = self.samples.tolist(), self.targets(goal)
        needs_finer = self._misses_noise or self._tail(self._usual_decay) > _allowed_bias(goal)
        if wanted == counts and needs_finer and len(counts) < most_levels:
            return [*counts, PILOT]
        return wanted

    def shortfall(self, goal: float) -> str | None:
        """Say why the estimate has not converged, or return None if it has."""
        if self.is_converged(goal):
            return None
        count, lead = len(self.means), "the tolerance is NOT reached"
        if self.is_blind:
            what = "the noise, the initial condition, the data or the observable"
            return f"{lead}: {count} levels do not resolve {what}"
        if math.isinf(self.bias(goal)):
            return (
                f"{lead}: the corrections of {count} levels are not seen to shrink, so the bias is "
                "unknown, and the observable may have no limit"
            )
        return (
            f"{lead}: {count} levels leave a bias of {self.bias(goal):.2g}, with corrections that "
            f"shrink by a factor of {max(self.decay, _SLOWEST):.2g} from level to level"
        )

    def targets(self, goal: float) -> list[int]:
        """Return the cheapest sample counts that meet the goal, at most 8 times the present."""
        variances = self.variances.copy()
        for level in range(2, len(variances)):  # a few samples often understate a variance
            variances[level] = max(variances[level], variances[level - 1] / 32)
        if not variances.any():
            return self.samples.tolist()
        with np.errstate(divide="ignore"):
            total = np.sum(np.sqrt(variances * self.costs)) / ((1 - _BIAS_SHARE) * goal**2)
        best = np.nan_to_num(total * np.sqrt(variances / self.costs))
        if best.max() > _MOST_SAMPLES and self.samples[0] > 1000 * PILOT:
            raise InputError(
                "estimate",
                f"the tolerance would take {best.max():.2g} samples, for a value of "
                f"{self.value:.3g} ± {self.stderr:.2g}; ask for a larger tolerance, and use rmse "
                "in place of relative_rmse if the value is near zero",
            )
        more = np.ceil(np.minimum(1.02 * best, 8 * self.samples)).astype(int)
        return np.where(best > self.samples, more, self.samples).tolist()

    def coupling_failure(self) -> str | None:
        alone = self.variances_alone[-1]
        if (
            alone
            and not self._has_few_events
            and self.variances[-1] > 0.5 * min(alone, 2 * self.variances[-2])
        ):
            return (
                f"levels {len(self.means) - 2} and {len(self.means) - 1} fail to couple: their "
                "difference varies almost as much as the observable, or more than the difference "
                "of the previous pair. The levels will save no work, and the estimate of the bias "
                "is doubtful; start from a finer level, or use an earlier end time"
            )
        return None

    def summary(self, goal: float) -> dict[str, Any]:
        return {
            "value": self.value,
            "stderr": self.stderr,
            "bias": self.bias(goal),
            "decay": self.decay,
            "tolerance": goal,
            "converged": self.is_converged(goal),
            "coupled": self.coupling_failure() is None,
        }
