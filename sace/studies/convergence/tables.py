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

_LEVELS_OFF = 0.4  # of the scheme's order
_ROUNDING = 1e-11  # of the size of the solution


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
    """`times` has each rung's output times. The tallies have the columns of an `ErrorProbe`."""

    def __init__(
        self,
        ladder: Ladder,
        times: list[np.ndarray],
        tallies: dict[str, Any],
        powers: list[int],
        h1: bool,
        observables: list[str],
    ) -> None:
        self._ladder, self._times = ladder, times
        self._powers, self._observables = powers + [1] * h1, observables
        self._norms = [f"L{2 * p}" for p in powers] + ["H1"] * h1
        self.cpu: list[float] = []
        """The seconds of a path on each rung's level, if they have been measured."""
        self.size = 1.0
        """The size of the solution, by which a comparison tells errors from rounding."""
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
        if self._ladder.comparison.exact:
            self._review_exact(notes)
        errors, rates = [], []
        constants: list[dict[str, Any]] = []
        for case, numbers in self._ladder.by_case().items():
            rungs = [self._ladder.rungs[i] for i in numbers]
            sizes = np.array([rung.size for rung in rungs])
            fits = {}
            for place, (window, (start, stop)) in enumerate(windows.items()):
                where = rungs[0].labels | {"window": window, "start": start, "end": stop}
                for quantity, values in self._on_window(numbers, place, start, stop):
                    label = where | {"quantity": quantity}
                    for i, size, error, stderr in zip(
                        numbers, sizes, *jackknife(values), strict=True
                    ):
                        cost = {"cpu_seconds": self.cpu[i]} if self.cpu else {}
                        errors.append(
                            label | {"size": size, "error": error, "stderr": stderr} | cost
                        )
                    fits[window, quantity] = fit_rate(sizes, np.abs(values))
                    rates.append(label | rate_columns(fits[window, quantity]))
                what = f"{case}, {window} window"
                review_rate(what, fits[window, "L2"], self._ladder, rungs, notes)
            expected = declared.get(case) if self._ladder.declares_orders(case) else None
            beta = order or _order_reached(case, fits["whole", "L2"], expected, notes)
            if any(self._ladder.comparison) and case in declared:
                self._review_limit(numbers, declared[case].strong, notes)
            constants += self._constants(rungs[0].labels, numbers, sizes, beta)
        return self._against_time() | {
            "windows": from_rows(errors),
            "rates": from_rows(rates),
            "constants": from_rows(constants),
        }

    def _review_exact(self, notes: Notes) -> None:
        """The paths are finite, so an error that is not comes from the exact solution."""
        for times, moments in zip(self._times, self._moments, strict=True):
            is_known = np.isfinite(moments.mean[:, : len(self._norms)]).all(axis=1)
            if not is_known.all():
                notes.warn(
                    "convergence.exact, or its gradient, is not finite somewhere in the domain at "
                    f"t = {times[is_known.argmin()]:g}, so some errors are unknown"
                )
                return

    @np.errstate(all="ignore")
    def _review_limit(self, numbers: list[int], order: float, notes: Notes) -> None:
        """Warn if the errors level off, as they do where a scheme tends to another solution."""
        ladder = self._ladder
        coarser, finest = (ladder.rungs[i] for i in numbers[-2:])
        errors = self._strong(numbers[-2:], ladder.clock.end / 2, ladder.clock.end)
        local, stderr = jackknife(
            np.log(errors[0] / errors[1]) / np.log(coarser.size / finest.size)
        )
        problem = ladder.levels[finest.coarse].problem
        is_rounding = errors[1, 0] < _ROUNDING * self.size * problem.domain.measure**0.5
        if is_rounding or not local + 2 * np.nan_to_num(stderr) < _LEVELS_OFF * order:
            return
        other = {"time": "mesh", "space": "time step"}[ladder.refines]
        if ladder.comparison.exact:
            causes = f"the error of the {other} dominates, or convergence.exact is not the solution"
        elif ladder.refines == "time":
            causes = "the reference step is too long, or the scheme solves another equation"
            if not problem.equation.is_additive:
                causes += ", or the mesh is too coarse for the correction between the calculi"
        else:
            causes = "the schemes differ by their errors in time, or solve different equations"
        notes.warn(
            f"{finest.curve}: the error levels off at {errors[1, 0]:.2g}, where the order is "
            f"{round(float(local), 2) + 0:.2f} in place of {order:g}, so the fitted orders "
            f"mean little. Either {causes}"
        )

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
        self, labels: dict[str, str], rungs: list[int], sizes: np.ndarray, order: float
    ) -> Iterator[dict[str, Any]]:
        """C on [0, T] as T grows, and on [T/2, T], where the first steps cannot hide a drift."""
        end = self._ladder.clock.end
        rounded = (digit * 10.0**power for power in range(-6, 9) for digit in (1, 2, 5))
        for horizon in [*(t for t in rounded if end / 64 <= t < end), end]:
            for window, start in (("whole", 0), ("late", horizon / 2)):
                if all(len(self._records(i, start, horizon)) for i in rungs):
                    scaled = self._strong(rungs, start, horizon) / sizes[:, None] ** order
                    constant, stderr = jackknife(scaled.max(axis=0))
                    label = labels | {"window": window, "end": horizon, "order": order}
                    yield label | {"constant": constant, "stderr": stderr}

    @np.errstate(all="ignore")
    def _against_time(self) -> dict[str, Table]:
        strong, weak = [], []
        roots, count = 0.5 / np.array(self._powers), len(self._powers)
        for i, rung in enumerate(self._ladder.rungs):
            axes: dict[str, Any] = {column: [name] for column, name in rung.labels.items()}
            axes |= {"size": [rung.size], "time": self._times[i]}
            means, stderrs = self._moments[i].mean, self._moments[i].stderr()

            power, power_stderr = means[:, :count], stderrs[:, :count]
            error = power**roots
            stderr = np.where(power > 0, error * roots * power_stderr / power, power_stderr)
            strong.append(from_grid(axes | {"quantity": self._norms}, error=error, stderr=stderr))

            axes["observable"] = self._observables
            weak.append(from_grid(axes, error=means[:, count:], stderr=stderrs[:, count:]))
        return {"errors": joined(strong), "weak": joined(weak)}
