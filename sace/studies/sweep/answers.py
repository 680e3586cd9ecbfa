"""The numbers that a sweep takes from the result of each point."""

import math
from typing import NamedTuple

import numpy as np

from sace.jobs.result import Result
from sace.output.records import samples_of
from sace.output.tables import Table, rows, select
from sace.statistics.rates import Rate

STATUS_WORDS = {"ran away": "blew up"}
"""How a stored status is shown, where that differs."""


class Name(NamedTuple):
    initial: str
    observable: str
    quantity: str


class Answer(NamedTuple):
    """One number of one point, with its 95% error bars."""

    mean: float = math.nan
    stderr: float = math.nan
    sampling_bar: float = math.nan
    step_bar: float = math.nan
    mesh_bar: float = math.nan


class FittedLine(NamedTuple):
    """The rows of one curve that have a positive value, and the line through their logarithms."""

    name: str
    rows: Table
    x: np.ndarray
    slope: Rate
    intercept: float


type Samples = dict[Name, np.ndarray]


def samples(result: Result) -> Samples:
    """Return each sample's value, for the numbers that are plain means of samples that scatter."""
    found, tables = {}, result.tables
    if "final" in tables:
        # Its rows go by sample, and then by initial condition and observable.
        final, count = tables["final"], samples_of(result.run)
        for quantity, column in (("final", "value"), ("average", "time_average")):
            by_name = final[column].reshape(count, -1).T if column in final else ()
            for i, values in enumerate(by_name):
                name = Name(str(final["initial"][i]), str(final["observable"][i]), quantity)
                found[name] = values
    for row in rows(tables.get("passage", {})):
        if not row["censored"]:
            name = Name(row["initial"], next(iter(result.run["problem"]["observables"])), "time")
            found[name] = select(tables["times"], initial=row["initial"])["time"]
    return {name: values for name, values in found.items() if np.ptp(values) > 0}


def answers(result: Result) -> dict[Name, Answer]:
    found = {}
    for number in result._numbers():
        mean, stderr = np.array([number.mean, number.stderr], float).tolist()  # JSON's NaN is None
        found[Name(*number[:3])] = Answer(mean, stderr, number.factor * stderr)
    if "error_bars" in result.tables:
        for row in rows(result.tables["error_bars"]):
            quantity = "time" if row["quantity"] == "mean_time" else row["quantity"]
            name = Name(row["initial"], row["observable"], quantity)
            # Samples that all agree have no standard error, and may yet have a bar.
            if name in found and (row["source"] != "sampling" or found[name].stderr == 0):
                found[name] = found[name]._replace(**{f"{row['source']}_bar": row["bar"]})
    return found
