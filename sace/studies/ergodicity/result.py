"""What the ergodicity study returns."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from sace.jobs.result import Estimated
from sace.output.tables import Table
from sace.statistics.rates import Measured
from sace.studies.common.estimates import Row, sampled
from sace.studies.common.rates import jackknife_factor
from sace.studies.simulation.result import Simulation


class Ergodicity(Simulation):
    """What `ergodicity` returns: a `Simulation`, with the distances between coupled paths.

    `other` names the initial condition that is compared with the first one of its equation. You
    may leave it out where there is only one. The added table is "distance".
    """

    _study = Simulation._study._replace(
        name="ergodicity",
        tables=Simulation._study.tables | {"distance": ("initial", "other", "time")},
    )
    _figures = "sace.studies.ergodicity.figure"

    def distance(self, other: str | None = None) -> np.ndarray:
        """The RMS L2 distance at `times` between the paths from `other` and from the first."""
        return self._rows("distance", other=other)["rms"]

    def decay_rate(self, other: str | None = None) -> Measured:
        """The rate r in the fit of exp(−r t) to the `distance` of `other`, as (value, stderr)."""
        return Measured(self._fitted(other, "rate"), self._fitted(other, "stderr"))

    def guaranteed_rate(self, other: str | None = None) -> float:
        """The decay rate that the paper's section 5 proves for `other`; NaN if it proves none."""
        return self._fitted(other, "guaranteed")

    def _fitted(self, other: str | None, key: str) -> float:
        name = self._rows("distance", other=other)["other"][0]
        value = self.run["summary"]["decay"][name][key]
        return math.nan if value is None else value  # JSON has no NaN

    def _estimates(self) -> list[Row]:
        found, student = super()._estimates(), jackknife_factor(self.run)
        for name, fit in self.run["summary"]["decay"].items():
            rate, bound = self.decay_rate(name), self.guaranteed_rate(name)
            what = f"decay rate (proved ≥ {bound:.3g})" if math.isfinite(bound) else "decay rate"
            names = [name, f"distance to {fit['from']}", what]
            found.append(sampled(names, rate.value, student * rate.stderr))
        return found

    def _numbers(self) -> Iterator[Estimated]:
        yield from super()._numbers()
        for state, fit in self.run["summary"].get("decay", {}).items():
            yield Estimated(state, "distance", "decay rate", fit["rate"], fit["stderr"])

    def _tables_of(self, names: Mapping[str, str]) -> dict[str, Table]:
        tables = super()._tables_of(names)
        if names.get("initial") in self.run["summary"]["decay"]:  # it is compared with a first
            tables["distance"] = self._rows("distance", other=names["initial"])
        return tables
