"""The differences between neighbouring points of a sweep, with errors from paired samples."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.output.tables import Table, from_rows
from sace.statistics.averages import student_factor, unseen_share
from sace.studies.sweep import grid as grids
from sace.studies.sweep.answers import Answer, Samples
from sace.studies.sweep.runner import PointOutcome

VARIED = "varied key"
"""This column and two more have a space in their names, so that no key can collide with them."""


def differences_table(
    grid: dict[str, list[Any]], outcomes: list[PointOutcome], samples: dict[int, Samples]
) -> Table | None:
    """Each point less the one before it along each key. It is None for a single point."""
    found = list(_rows(grid, outcomes, samples))
    return from_rows(found) if found else None


def _rows(
    grid: dict[str, list[Any]], outcomes: list[PointOutcome], samples: dict[int, Samples]
) -> Iterator[dict[str, Any]]:
    names = dict.fromkeys(name for outcome in outcomes for name in outcome.answers)
    columns = {key: grids.column(values) for key, values in grid.items()}
    numbers = np.arange(len(outcomes)).reshape([len(values) for values in grid.values()])
    for axis, (key, values) in enumerate(grid.items()):
        for place in np.ndindex(numbers.shape):
            if place[axis] == 0:
                continue
            before = (*place[:axis], place[axis] - 1, *place[axis + 1 :])
            point = {
                own: column[i] for (own, column), i in zip(columns.items(), place, strict=True)
            }
            point |= {VARIED: key, "previous value": grids.as_text(values[before[axis]])}
            pair = int(numbers[before]), int(numbers[place])
            for name in names:
                answers = [outcomes[number].answers.get(name, Answer()) for number in pair]
                by_sample = [samples.get(number, {}).get(name) for number in pair]
                yield point | name._asdict() | _difference(answers, by_sample)


def _difference(answers: list[Answer], by_sample: list[np.ndarray | None]) -> dict[str, Any]:
    (first, second), (a, b) = answers, by_sample
    if a is None or b is None:
        stderr = math.hypot(first.stderr, second.stderr)
        bar = math.hypot(first.sampling_bar, second.sampling_bar)
    else:
        stderr, bar = _paired_errors(a, b)
    is_paired = int(a is not None and b is not None)
    mean = second.mean - first.mean
    return {"mean": mean, "stderr": stderr, "sampling_bar": bar, "is paired": is_paired}


def _paired_errors(a: np.ndarray, b: np.ndarray) -> tuple[float, float]:
    """The standard error and the 95% error bar of mean(b) − mean(a).

    Samples with different numbers are independent, so this holds whether or not those with the
    same number share their noise, and for points with different counts of samples.
    """
    count = min(len(a), len(b))
    parts = np.zeros(max(len(a), len(b)))
    parts[: len(b)] += (b - b.mean()) / len(b)
    parts[: len(a)] -= (a - a.mean()) / len(a)
    stderr = math.sqrt(parts @ parts * len(parts) / (len(parts) - 1))
    if np.array_equal(a, b):  # as for an event: none has changed, and yet a share of 3/n may
        return stderr, unseen_share(count) * float(np.ptp(a))
    return stderr, student_factor(count) * stderr
