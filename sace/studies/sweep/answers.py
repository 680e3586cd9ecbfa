"""The numbers that a sweep takes from the result of each point."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from sace.jobs.result import Result
from sace.output.records import family, samples_of
from sace.output.tables import rows, select
from sace.statistics.averages import student_factor

STUDIES = ("simulation", "ergodicity", "passage", "rare", "estimate")
_NORMAL = 1.96  # standard errors in a 95% bar, where there is no count of independent samples


class Name(NamedTuple):
    initial: str
    observable: str
    quantity: str


class Answer(NamedTuple):
    """The bars are for 95%."""

    mean: float = math.nan
    stderr: float = math.nan
    sampling_bar: float = math.nan
    step_bar: float = math.nan
    mesh_bar: float = math.nan


def answers(result: Result) -> dict[Name, Answer]:
    found = {
        name: Answer(mean, stderr, factor * stderr)
        for name, mean, stderr, factor in _numbers(result)
    }
    if "error_bars" in result.tables:
        for row in rows(result.tables["error_bars"]):
            quantity = "time" if row["quantity"] == "mean_time" else row["quantity"]
            name = Name(row["initial"], row["observable"], quantity)
            # Samples that all agree have no standard error, and may yet have a bar.
            if name in found and (row["source"] != "sampling" or found[name].stderr == 0):
                found[name] = found[name]._replace(**{f"{row['source']}_bar": row["bar"]})
    return found


def _numbers(result: Result) -> Iterator[tuple[Name, float, float, float]]:
    """Each with its standard error, and how many of those make a bar."""
    tables, problem, summary = result.tables, result.run["problem"], result.run["summary"]
    study, student = family(result.run), student_factor(samples_of(result.run))
    observable = next(iter(problem["observables"]))
    if study == "estimate":
        name = Name(next(iter(problem["initial"])), observable, "expectation")
        yield name, _number(summary["value"]), _number(summary["stderr"]), _NORMAL
    elif study == "passage":
        for row in rows(tables["passage"]):
            yield Name(row["initial"], observable, "time"), row["mean"], row["stderr"], student
    elif study == "rare":
        for row in rows(tables["rare"]):
            name = Name(row["initial"], observable, "probability")
            yield name, row["probability"], row["stderr"], _NORMAL
        for row in rows(tables.get("transition", {})):
            yield Name(row["initial"], observable, "rate"), row["rate"], row["rate_stderr"], _NORMAL
    else:
        for row in rows(select(tables["observables"], time=tables["observables"]["time"][-1])):
            name = Name(row["initial"], row["observable"], "final")
            yield name, row["mean"], row["stderr"], student
        for row in rows(tables.get("averages", {})):
            factor = student if row["method"] == "samples" else _NORMAL
            name = Name(row["initial"], row["observable"], "average")
            yield name, row["mean"], row["stderr"], factor
        for state, fit in summary.get("decay", {}).items():
            name = Name(state, "distance", "decay rate")
            yield name, _number(fit["rate"]), _number(fit["stderr"]), _NORMAL


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored  # JSON has no NaN
