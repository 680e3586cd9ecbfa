"""Turn the outcomes of a sweep's points into its tables and its notes."""

import collections
import json
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from sace.output.tables import Table, from_rows
from sace.runtime.notes import Cause, Notes
from sace.statistics.averages import student_factor, unseen_share
from sace.studies.sweep import grid as grids
from sace.studies.sweep.answers import Answer, Name, Samples
from sace.studies.sweep.runner import PointOutcome

COLUMNS = (*Name._fields, *Answer._fields, "status", "warnings")
"""The columns that follow the keys."""
VARIED = "varied key"
"""This column and two more have a space in their names, so that no key can collide with them."""
_NAMED_POINTS = 3


def sweep_table(grid: dict[str, list[Any]], outcomes: list[PointOutcome]) -> Table:
    """Build the table "sweep". Every point has the same rows, with or without numbers for them."""
    names = list(dict.fromkeys(name for outcome in outcomes for name in outcome.answers))
    axes = np.meshgrid(*map(grids.column, grid.values()), indexing="ij")
    keys = {key: axis.ravel().repeat(len(names)) for key, axis in zip(grid, axes, strict=True)}
    return keys | from_rows(
        name._asdict()
        | outcome.answers.get(name, Answer())._asdict()
        | {"status": outcome.status, "warnings": len(outcome.warnings)}
        for outcome in outcomes
        for name in names
    )


def differences_table(
    grid: dict[str, list[Any]], outcomes: list[PointOutcome], samples: dict[int, Samples]
) -> Table | None:
    """Tabulate each point less the one before it along each key. A single point gives None."""
    found = list(_difference_rows(grid, outcomes, samples))
    return from_rows(found) if found else None


def _difference_rows(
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
    """Return the standard error and the 95% error bar of mean(b) − mean(a).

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


def pass_on(notes: Notes, points: list[grids.Values], outcomes: list[PointOutcome]) -> None:
    """Pass on all the points' warnings, and the notes they share. Their folders have the rest."""
    warned: dict[str, dict[int, str]] = collections.defaultdict(dict)
    for number, (point, outcome) in enumerate(zip(points, outcomes, strict=True)):
        if outcome.error:
            message = f"no numbers at {grids.label(point)}: {outcome.error}"
            notes.warn(message, Cause(_without_numbers(str(outcome.error)), grids.label(point)))
        for message in outcome.warnings:
            kind = _without_numbers(message)  # a point's second warning of a kind stands apart
            warned[message if number in warned[kind] else kind][number] = message
    for by_point in filter(None, warned.values()):
        (first, message), *_ = by_point.items()
        if len(set(by_point.values())) > 1:
            message += f" (the figures are those at {grids.label(points[first])})"
        notes.warn(f"at {_places([points[number] for number in by_point], len(points))}: {message}")
    done = [outcome for outcome in outcomes if not outcome.error]
    for message in done[0].notes:
        if all(message in outcome.notes for outcome in done):
            notes.note(message)


def _without_numbers(message: str) -> str:
    """Mask the figures, in which warnings of one cause differ. Digits within a name stay."""
    return re.sub(r"(?<![\w'])-?\d[\d.]*((e|\^)[-+]?\d+)?", "#", message)


def _places(where: list[grids.Values], count: int) -> str:
    if len(where) == count > 1:
        return "every point"
    named = "; ".join(map(grids.label, where[:_NAMED_POINTS]))
    more = len(where) - _NAMED_POINTS
    return f"{named} and {more} more" if more > 0 else named


def review(notes: Notes, points: list[grids.Values], problems: list[dict[str, Any]]) -> None:
    """Say where the points' `problems` differ too little, or too much to share their noise."""
    first_with: dict[str, grids.Values] = {}
    for point, problem in zip(points, problems, strict=True):
        twin = first_with.setdefault(json.dumps(problem), point)
        if twin is not point:
            labels = f"{grids.label(twin)} and at {grids.label(point)}"
            notes.warn(f"the problem is the same at {labels}; does this study use that key?")
            break

    def differ(table: str, key: str | None = None) -> bool:
        found = (each[table].get(key) if key else each[table] for each in problems)
        return len(set(map(json.dumps, found))) > 1

    kinds = set(map(_kinds_of_noise, problems))
    if () in kinds or "time" not in problems[0] or differ("monte_carlo", "seed"):
        return
    is_white = any("white" in own for own in kinds)
    if differ("time", "step") or len(kinds) > 1 or (is_white and differ("domain")):
        notes.note(
            "points share their Wiener paths only if they have the same time step and kind of "
            "noise, and under white noise the same mesh. To compare time steps or meshes on one "
            "path, use sace converge"
        )


def _kinds_of_noise(problem: dict[str, Any]) -> tuple[str, ...]:
    """Return the kind of the problem's noise, and of each that a field has for itself."""
    noises = (table.get("noise") for table in (problem, *problem.get("fields", {}).values()))
    return tuple(noise["kind"] for noise in noises if isinstance(noise, dict))
