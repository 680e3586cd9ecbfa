"""The values of a sweep: lists and ranges by key, and the points that they span."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from sace.model import inputs
from sace.output.tables import Table, distinct
from sace.runtime.errors import InputError, suggestion

MOST_POINTS = 100_000
RANGE_KEYS = ("from", "to", "count", "step", "scale")

type Values = dict[str, Any]
"""One value for each key."""


def read_grid(given: Mapping[str, Any]) -> dict[str, list[Any]]:
    """Read each key's values, in a form that JSON can hold."""
    if not isinstance(given, Mapping) or not given:
        reason = "has nothing to vary; give at least one key with a list or a range of values"
        raise InputError("sweep", reason)
    grid = {key: _read_values(f"sweep.{key}", values) for key, values in given.items()}
    if (count := math.prod(map(len, grid.values()))) > MOST_POINTS:
        raise InputError("sweep", f"has {count} points, and there may be {MOST_POINTS} at most")
    return grid


def _read_values(key: str, given: Any) -> list[Any]:
    listed = _read_range(key, given) if isinstance(given, Mapping) else inputs.listed(key, given)
    try:
        values = json.loads(json.dumps(listed, allow_nan=False, default=lambda a: a.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            key,
            "a value is a finite number, text, or a list or a dictionary of these. To vary other "
            "things, sweep over names for them",
        ) from None
    if not values:
        raise InputError(key, "has no values; give at least one")
    if len(set(column(values).tolist())) < len(values):
        raise InputError(key, "has the same value twice; remove one")
    return values


def _read_range(key: str, given: Mapping[str, Any]) -> list[float]:
    if unknown := [name for name in given if name not in RANGE_KEYS]:
        raise InputError(
            f"{key}.{unknown[0]}", f"unknown key; {suggestion(unknown[0], RANGE_KEYS)}"
        )
    if not {"from", "to"} <= {*given} or ("count" in given) == ("step" in given):
        raise InputError(key, "a range has from, to, and either count or step")
    first, last = (inputs.number(f"{key}.{end}", given[end]) for end in ("from", "to"))
    scale = inputs.choice(f"{key}.scale", given.get("scale", "linear"), ("linear", "log"))
    if scale == "log" and ("step" in given or first * last <= 0):
        raise InputError(key, "a logarithmic range has a count, and two ends of one sign")
    count = given.get("count")
    if count is None:
        step = inputs.positive(f"{key}.step", given["step"])
        count = 1 + inputs.multiple(f"{key}.step", abs(last - first), step)
    count = inputs.integer(f"{key}.count", count, 2, MOST_POINTS)
    if scale == "log":
        values = np.geomspace(first, last, count)
    else:
        values = np.linspace(first, last, count)
        values[abs(values) < 1e-14 * abs(last - first)] = 0
    # Round, so that 0.3 is not 0.30000000000000004, and 16 cells are a whole number.
    return [_plain(float(f"{value:.14g}")) for value in values]


def _plain(value: Any) -> Any:
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def points(grid: dict[str, list[Any]]) -> list[Values]:
    """List the points of the `grid`, with the last key varying fastest."""
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(_plain(value), ensure_ascii=False)


def column(values: list[Any]) -> np.ndarray:
    """Return `values` as numbers if all are numbers or formulas such as 2^-8, or else as text."""
    try:
        numbers = np.array([inputs.number("", value) for value in values])
        if not any(isinstance(value, int) and abs(value) > 2**53 for value in values):
            return numbers
    except InputError:
        pass
    return np.array([as_text(value) for value in values])


def as_given(cells: np.ndarray, values: list[Any]) -> list[str]:
    """Show the `cells` of a `column` as the `values` were given: 2^-8, and not 0.00390625."""
    texts = dict(zip(column(values).tolist(), map(as_text, values), strict=True))
    return [texts[cell] for cell in cells.tolist()]


def label(point: Values) -> str:
    return ", ".join(f"{key} = {as_text(value)}" for key, value in point.items())


def folder_name(point: Values) -> str:
    """Name a point's folder, whatever the other points. Unsafe characters are replaced."""
    exact = ",".join(f"{key}={as_text(value)}" for key, value in sorted(point.items()))
    if re.fullmatch(r"[a-z][a-z0-9_.,=+-]{0,120}", exact):
        return exact
    readable = re.sub(r"[^A-Za-z0-9_,=+.-]+", "_", exact)[:100]
    return f"{readable}-{hashlib.sha256(exact.encode()).hexdigest()[:10]}"


def curve_names(rows: Table, grid: dict[str, list[Any]], along: str) -> np.ndarray:
    """Name the curve `along` one key of each row of a sweep, by whatever else varies."""
    columns = [
        [f"{key} = {value}" for value in as_given(rows[key], values)]
        for key, values in grid.items()
        if key != along and len(values) > 1
    ]
    if len(distinct(rows["initial"])) > 1:
        columns.append(rows["initial"].tolist())
    if not columns:
        return np.full(len(rows["mean"]), "")
    return np.array([", ".join(parts) for parts in zip(*columns, strict=True)])
