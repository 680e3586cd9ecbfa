"""Estimate a run's bias, with a 95% error bar, from its differences to a coarser run."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from sace.jobs.job import Job
from sace.output.tables import Table, from_grid, rows, select
from sace.scheme.method import Order
from sace.statistics.averages import student_factor, time_average, unseen_share
from sace.studies.common import trust
from sace.studies.simulation.bias.coarser import Coarser
from sace.studies.simulation.bias.comparison import Differences
from sace.studies.simulation.setup import Setup

SAFETY = 2
"""The factor for an order that is not reached: 0.6 in place of 1, or 4/3, as at a re-entrant
corner, in place of 2. Time step and mesh share it, so that their error bars can be compared."""


class _Mean(NamedTuple):
    value: float
    stderr: float
    spread: float
    """The half-width of the mean's 95% interval."""


def _mean(value: float, stderr: float, samples: int, method: str = "samples") -> _Mean:
    # An error from the autocorrelation rests on many output times, however few the samples.
    quantile = student_factor(samples) if method == "samples" else 2.0
    return _Mean(value, stderr, quantile * stderr)


def bias_table(setup: Setup, found: Differences) -> Table:
    states = [level.state.name for level in setup.plan.levels]
    is_random = np.array([[level.is_random] for run in found.runs for level in run.levels])

    def source_last(by_row: np.ndarray) -> np.ndarray:
        return np.moveaxis(by_row.reshape(len(by_row), len(found.runs), len(states), -1), 1, -1)

    axes = {
        "time": found.times,
        "initial": states,
        "observable": list(setup.observables.formulas),
        "source": [run.source for run in found.runs],
    }
    stderr = np.where(is_random, found.moments.stderr(), 0)
    return from_grid(axes, difference=source_last(found.moments.mean), stderr=source_last(stderr))


def sampling_columns(stderr: float, bar: float) -> dict[str, Any]:
    return {"source": "sampling", "bias": 0.0, "stderr": stderr, "bar": bar, "resolved": 1}


def bar_rows(
    setup: Setup, job: Job, tables: dict[str, Table], found: Differences
) -> Iterator[dict[str, Any]]:
    """Yield the rows of error_bars.csv, given the run's own `tables`."""
    order_of = functools.cache(
        lambda k, problem, formula: found.runs[k].order(problem, job.finest_increment, formula)
    )
    levels, formulas = enumerate(setup.plan.levels), enumerate(setup.observables.formulas.items())
    for (i, level), (j, (name, formula)) in itertools.product(levels, formulas):
        names = {"initial": level.state.name, "observable": name}
        by_sample = select(tables["final"], **names)
        size = trust.event_size(formula, level.problem.domain, setup.clock.end)
        for quantity, own in _own_means(setup, tables, names).items():
            label = names | {"quantity": quantity}
            stderr, bar = (own.stderr, own.spread) if level.is_random else (0.0, 0.0)
            values = by_sample["value" if quantity == "final" else "time_average"]
            reach = np.ptp(values)
            if level.is_random and size is not None and trust.all_agree(values):
                bar, reach = unseen_share(len(values)) * size, size
            yield label | sampling_columns(stderr, bar)
            for k, run in enumerate(found.runs):
                difference = _difference(setup, found, quantity, k * len(run.levels) + i, j)
                if not level.is_random:
                    difference = _Mean(difference.value, 0, 0)
                elif difference.value == difference.stderr == 0:
                    # As for an event: none changed in n samples, and yet a share of 3/n may.
                    difference = _Mean(0, 0, 3 / len(found.averages) * reach)
                of_data = job.data_errors[run.source] * abs(own.value)
                bias = _bias(difference, run, order_of(k, level.problem, formula), of_data)
                yield label | {"source": run.source} | bias


def _own_means(setup: Setup, tables: dict[str, Table], names: dict[str, str]) -> dict[str, _Mean]:
    (last,) = rows(select(tables["observables"], time=setup.clock.end, **names))
    means = {"final": _mean(last["mean"], last["stderr"], setup.samples)}
    if "averages" in tables:
        (row,) = rows(select(tables["averages"], **names))
        means["average"] = _mean(row["mean"], row["stderr"], setup.samples, row["method"])
    return means


@np.errstate(invalid="ignore")
def _difference(setup: Setup, found: Differences, quantity: str, row: int, column: int) -> _Mean:
    series, own = found.moments.mean[:, row, column], found.averages[:, row, column]
    if quantity == "final":
        variance = found.moments.variance(-1)[row, column]
        return _mean(series[-1], np.sqrt(variance / len(own)), len(own))
    late = found.times >= min(setup.burn_in or 0, found.times[-1])
    average = time_average(series[late], own)
    return _mean(average.mean, average.stderr, len(own), average.method)


def _bias(difference: _Mean, run: Coarser, order: Order, of_data: float) -> dict[str, float]:
    """Return Richardson's estimate, and an error bar that allows for the difference's scatter.

    `of_data` is the error that both runs may share, since they misread the problem's data alike.
    """
    is_one_path = math.isnan(difference.stderr)
    gain = run.ratio ** (order.strong if is_one_path else order.weak) - 1
    size = abs(difference.value) + (0 if is_one_path else difference.spread)
    if run.gives_a_bound:  # the order is the least that the modes have, unless the noise is rough
        safety = SAFETY if order.strong < 1 else 1
        bar = safety * size / gain + SAFETY * of_data
        return {"bias": 0.0, "stderr": difference.stderr / gain, "bar": bar, "resolved": 0}
    return {
        "bias": -difference.value / gain,
        "stderr": difference.stderr / gain,
        "bar": SAFETY * (size / gain + of_data),
        "resolved": int(is_one_path or abs(difference.value) >= difference.spread),
    }
