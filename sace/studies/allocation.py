"""The statistics of a multilevel sum, and what they say about the samples and levels to take."""

import math
from typing import Any

import numpy as np

from sace.output.tables import Table
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Ensemble

PILOT = 16
"""The samples that a level starts with."""

_BIAS_SHARE = 0.5  # of the mean square error; sampling gets the rest
_MOST_SAMPLES = 20_000_000


class Levels:
    """`averages` has for each level the observable by (sample, coarse or fine)."""

    def __init__(self, ensembles: list[Ensemble], averages: list[np.ndarray]) -> None:
        if not all(np.isfinite(values).all() for values in averages):
            raise InputError("observables", "the observable is not finite in some samples")
        self._ensembles = ensembles
        self._fine = [values[:, -1] for values in averages]
        differences = [self._fine[0], *(values[:, 1] - values[:, 0] for values in averages[1:])]
        self.samples = np.array(list(map(len, averages)))
        self.means = np.array([d.mean() for d in differences])
        self.variances = np.array([d.var(ddof=1) for d in differences])
        # Node updates, not seconds: the same seed must lead to the same samples on any machine.
        self.costs = np.array([ensemble.plan.node_updates for ensemble in ensembles])

    @property
    def value(self) -> float:
        return float(self.means.sum())

    @property
    def stderr(self) -> float:
        return math.sqrt(np.sum(self.variances / self.samples))

    @property
    def bias(self) -> float:
        """The corrections beyond the finest level, as a geometric series.

        They shrink fourfold in theory, and are taken to do so no faster. The level before also
        has a say, in case the last correction is small by chance.
        """
        last, before = abs(self.means[-1]), abs(self.means[-2])
        decay = float(np.clip(before / last, 2, 4)) if last else 4.0
        return float(max(last, before / decay / 2) / (decay - 1))

    def needs_finer(self, goal: float) -> bool:
        finest = self._ensembles[-1]
        field = finest.fields.get(finest.finest)
        # Levels leave out the modes that they cannot resolve, and so may all agree on too little.
        blind = field is not None and field.unresolved > 0.5
        return blind or self.bias > math.sqrt(_BIAS_SHARE) * goal

    def targets(self, goal: float) -> list[int]:
        """The cheapest counts that meet the goal, approached at most eightfold in a round."""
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
                f"the tolerance takes {best.max():.2g} samples, for a value of {self.value:.3g} ± "
                f"{self.stderr:.2g}; ask for less, and near zero for rmse, not relative_rmse",
            )
        more = np.ceil(np.minimum(1.02 * best, 8 * self.samples)).astype(int)
        return np.where(best > self.samples, more, self.samples).tolist()

    def coupling_failure(self) -> str | None:
        alone = self._fine[-1].var(ddof=1)
        if alone and self.variances[-1] > 0.5 * min(alone, 2 * self.variances[-2]):
            return (
                f"levels {len(self.means) - 2} and {len(self.means) - 1} fail to couple: their "
                "difference varies almost as much as the observable, or more than the one before. "
                "Expect no saving and a doubtful bias; start finer, or end earlier"
            )
        return None

    def summary(self, goal: float) -> dict[str, Any]:
        return {
            "value": self.value,
            "stderr": self.stderr,
            "bias": self.bias,
            "tolerance": goal,
            "converged": not self.needs_finer(goal),
            "coupled": self.coupling_failure() is None,
        }

    def table(self) -> Table:
        return {
            "level": np.arange(len(self.means)),
            "h": np.array([ensemble.finest.domain.h for ensemble in self._ensembles]),
            "step": np.array([ensemble.plan.tick for ensemble in self._ensembles]),
            "samples": self.samples,
            "mean": self.means,
            "stderr": np.sqrt(self.variances / self.samples),
            "variance": self.variances,
            "mean_alone": np.array([values.mean() for values in self._fine]),
            "variance_alone": np.array([values.var(ddof=1) for values in self._fine]),
            "cost": self.costs,
        }
