"""From the tallies of a convergence study to errors on windows, rates and constants."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.output.tables import Table, from_grid, from_rows, joined
from sace.sampling.tallies import jackknife
from sace.studies.ladder import Ladder
from sace.studies.notes import Notes
from sace.studies.rates import fit_rate, review_rate


class ErrorTables:
    """`times` has each rung's records. The tallies' columns are `powers`, then `observables`."""

    def __init__(
        self,
        ladder: Ladder,
        times: list[np.ndarray],
        tallies: dict[str, Any],
        powers: list[int],
        observables: list[str],
    ) -> None:
        self._ladder, self._times = ladder, times
        self._powers, self._observables = powers, observables
        self._norms = [f"L{2 * p}" for p in powers]
        self._moments = [tallies[f"moments-{i}"] for i in range(len(times))]
        self._means = [tallies[f"groups-{i}"].means() for i in range(len(times))]

    def tables(
        self, windows: list[list[float]], order: float | None, notes: Notes
    ) -> dict[str, Table]:
        end = self._ladder.clock.end
        spans = {"whole": [0.0, end], "late": [end / 2, end]}
        spans |= {f"[{start:g}, {stop:g}]": [start, stop] for start, stop in windows}
        errors, rates = [], []
        constants: list[dict[str, Any]] = []
        for case, numbers in self._ladder.by_case().items():
            rungs = [self._ladder.rungs[i] for i in numbers]
            sizes = np.array([rung.size for rung in rungs])
            for window, (start, stop) in spans.items():
                for quantity, values in self._on_window(numbers, start, stop):
                    label = {"initial": case, "window": window, "start": start, "end": stop}
                    label["quantity"] = quantity
                    errors += [
                        label | {"size": size, "error": error, "stderr": stderr}
                        for size, error, stderr in zip(sizes, *jackknife(values), strict=True)
                    ]
                    rates.append(label | (fit := fit_rate(sizes, np.abs(values))))
                    if quantity == "L2":
                        what = f"{case}, {window} window"
                        review_rate(what, fit, sizes, rungs[-1].reference_size, notes)
                        if window == "whole":
                            beta = order or max(np.round(2 * np.nan_to_num(fit["rate"])) / 2, 0.5)
                            constants += self._constants(case, numbers, sizes, beta)
        tables = {"windows": errors, "rates": rates, "constants": constants}
        return self._against_time() | {name: from_rows(rows) for name, rows in tables.items()}

    def _records(self, rung: int, start: float, stop: float) -> np.ndarray:
        times, slack = self._times[rung], 1e-12 * stop
        return np.flatnonzero((times >= start - slack) & (times <= stop + slack))

    def _strong(self, rungs: list[int], start: float, stop: float, column: int = 0) -> np.ndarray:
        """E on the window, as (level, replicate): the mean over samples, then the maximum."""
        worst = [self._means[i][self._records(i, start, stop), column].max(axis=0) for i in rungs]
        return np.maximum(worst, 0) ** (0.5 / self._powers[column])

    def _on_window(
        self, rungs: list[int], start: float, stop: float
    ) -> Iterator[tuple[str, np.ndarray]]:
        for column, norm in enumerate(self._norms):
            yield norm, self._strong(rungs, start, stop, column)
        # A weak error is small beside its noise, which a maximum would pick out: average instead.
        for column, name in enumerate(self._observables, len(self._norms)):
            averages = []
            for i in rungs:
                records = self._records(i, start, stop)
                times, values = self._times[i][records], self._means[i][records, column]
                weights = np.gradient(times) if len(times) > 1 else None
                averages.append(np.average(values, axis=0, weights=weights))
            yield f"weak {name}", np.array(averages)

    def _constants(
        self, case: str, rungs: list[int], sizes: np.ndarray, order: float
    ) -> Iterator[dict[str, Any]]:
        """C on [0, T] as T grows, and on [T/2, T], where the first steps cannot hide a drift."""
        end = self._ladder.clock.end
        rounded = (digit * 10.0**power for power in range(-6, 9) for digit in (1, 2, 5))
        for horizon in [*(t for t in rounded if end / 64 <= t < end), end]:
            for window, start in (("whole", 0), ("late", horizon / 2)):
                if all(len(self._records(i, start, horizon)) for i in rungs):
                    scaled = self._strong(rungs, start, horizon) / sizes[:, None] ** order
                    constant, stderr = jackknife(scaled.max(axis=0))
                    label = {"initial": case, "window": window, "end": horizon, "order": order}
                    yield label | {"constant": constant, "stderr": stderr}

    @np.errstate(all="ignore")
    def _against_time(self) -> dict[str, Table]:
        strong, weak = [], []
        roots, count = 0.5 / np.array(self._powers), len(self._powers)
        for rung, times, moments in zip(
            self._ladder.rungs, self._times, self._moments, strict=True
        ):
            axes = {"initial": [rung.case], "size": [rung.size], "time": times}
            mean, stderr = moments.mean[:, :count], moments.stderr()[:, :count]
            error = mean**roots
            stderr = np.where(mean > 0, error * roots * stderr / mean, stderr)
            strong.append(from_grid(axes | {"quantity": self._norms}, error=error, stderr=stderr))
            mean, stderr = moments.mean[:, count:], moments.stderr()[:, count:]
            weak.append(
                from_grid(axes | {"observable": self._observables}, error=mean, stderr=stderr)
            )
        return {"errors": joined(strong), "weak": joined(weak)}
