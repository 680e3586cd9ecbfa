"""From the tallies of a convergence study to errors on windows, rates and constants."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.output.tables import Table, from_grid, from_rows, joined
from sace.runtime.notes import Notes
from sace.scheme.method import Order
from sace.statistics.rates import Rate, fit_rate
from sace.statistics.tallies import jackknife
from sace.studies.common.ladder import Ladder
from sace.studies.common.rates import rate_columns, review_rate


def _nearest_half(rate: Rate) -> float:
    return max(np.round(2 * np.nan_to_num(rate.value)) / 2, 0.5)


def _order_reached(case: str, rate: Rate, declared: Order | None, notes: Notes) -> float:
    """The declared one, unless the `rate` is clearly lower, as from a rough start."""
    if declared is None:
        return _nearest_half(rate)
    if not (rate.high < declared.strong and _nearest_half(rate) < declared.strong):
        return declared.strong
    notes.note(
        f"{case}: the rate {rate.value:.2f} falls short of the method's order {declared.strong:g}, "
        f"so the constants are for the order {_nearest_half(rate):g}. The initial condition, the "
        "noise or the domain may be too rough for more, or the levels may be too coarse"
    )
    return _nearest_half(rate)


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
        self._averages = [tallies.get(f"averages-{i}") for i in range(len(times))]

    def tables(
        self,
        windows: dict[str, list[float]],
        order: float | None,
        declared: dict[str, Order],
        notes: Notes,
    ) -> dict[str, Table]:
        """The constants are for the `order` that was asked for, or else the case's `declared`."""
        errors, rates = [], []
        constants: list[dict[str, Any]] = []
        for case, numbers in self._ladder.by_case().items():
            rungs = [self._ladder.rungs[i] for i in numbers]
            sizes = np.array([rung.size for rung in rungs])
            fits = {}
            for place, (window, (start, stop)) in enumerate(windows.items()):
                where = {"initial": case, "window": window, "start": start, "end": stop}
                for quantity, values in self._on_window(numbers, place, start, stop):
                    label = where | {"quantity": quantity}
                    for size, error, stderr in zip(sizes, *jackknife(values), strict=True):
                        errors.append(label | {"size": size, "error": error, "stderr": stderr})
                    fits[window, quantity] = fit_rate(sizes, np.abs(values))
                    rates.append(label | rate_columns(fits[window, quantity]))
                what = f"{case}, {window} window"
                review_rate(what, fits[window, "L2"], self._ladder, rungs, notes)
            beta = order or _order_reached(case, fits["whole", "L2"], declared.get(case), notes)
            constants += self._constants(case, numbers, sizes, beta)
        return self._against_time() | {
            "windows": from_rows(errors),
            "rates": from_rows(rates),
            "constants": from_rows(constants),
        }

    def _records(self, rung: int, start: float, stop: float) -> np.ndarray:
        times, slack = self._times[rung], 1e-12 * stop
        return np.flatnonzero((times >= start - slack) & (times <= stop + slack))

    def _strong(self, rungs: list[int], start: float, stop: float, column: int = 0) -> np.ndarray:
        """E on the window, as (level, replicate): the mean over samples, then the maximum."""
        worst = [self._means[i][self._records(i, start, stop), column].max(axis=0) for i in rungs]
        return np.maximum(worst, 0) ** (0.5 / self._powers[column])

    def _on_window(
        self, rungs: list[int], window: int, start: float, stop: float
    ) -> Iterator[tuple[str, np.ndarray]]:
        for column, norm in enumerate(self._norms):
            yield norm, self._strong(rungs, start, stop, column)
        # A weak error is small beside its noise, which a maximum would pick out: average instead.
        for column, name in enumerate(self._observables, len(self._norms)):
            averages = [self._weak_average(i, column, window, start, stop) for i in rungs]
            yield f"weak {name}", np.array(averages)

    def _weak_average(
        self, rung: int, column: int, window: int, start: float, stop: float
    ) -> np.ndarray:
        if of_every_step := self._averages[rung]:
            return of_every_step.means()[window, column - len(self._norms)]
        records = self._records(rung, start, stop)
        times, values = self._times[rung][records], self._means[rung][records, column]
        return np.average(values, axis=0, weights=np.gradient(times) if len(times) > 1 else None)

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
        for i, rung in enumerate(self._ladder.rungs):
            axes = {"initial": [rung.case], "size": [rung.size], "time": self._times[i]}
            means, stderrs = self._moments[i].mean, self._moments[i].stderr()

            power, power_stderr = means[:, :count], stderrs[:, :count]
            error = power**roots
            stderr = np.where(power > 0, error * roots * power_stderr / power, power_stderr)
            strong.append(from_grid(axes | {"quantity": self._norms}, error=error, stderr=stderr))

            axes["observable"] = self._observables
            weak.append(from_grid(axes, error=means[:, count:], stderr=stderrs[:, count:]))
        return {"errors": joined(strong), "weak": joined(weak)}
