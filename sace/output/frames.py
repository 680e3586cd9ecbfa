"""Tables as pandas frames and xarray datasets.

Import this only when it is needed: pandas would slow every rank's start.
"""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sace.output.tables import Table, length


def dataset(table: Table, keys: Sequence[str], run: dict[str, Any]) -> xr.Dataset:
    """Return a dataset with a dimension for each of the `keys`, and the other columns as data.

    pandas' own conversion would sort the names, and refuses rows with the same keys.
    """
    frame = pd.DataFrame(table)
    coordinates = {key: _coordinate(frame, key, keys) for key in keys}
    places = [pd.Index(coordinates[key]).get_indexer(frame[key]) for key in keys]
    repeats = _repeats(places, length(table))
    if repeats.any() or not keys:
        coordinates["row"] = np.arange(repeats.max(initial=-1) + 1)
        places.append(repeats)
    shape = tuple(len(values) for values in coordinates.values())
    variables = {
        name: (tuple(coordinates), _on_grid(column, tuple(places), shape))
        for name, column in table.items()
        if name not in keys
    }
    return xr.Dataset(variables, coordinates, _attributes(run))


def _coordinate(frame: pd.DataFrame, key: str, keys: Sequence[str]) -> np.ndarray:
    """Return the distinct values of the column `key`, in the order of the table."""
    values = np.array(frame[key].unique().tolist())
    if values.dtype.kind not in "if":
        return values
    # Levels have different output times, whose union must rise as each level's own do.
    others = [other for other in keys if other != key]
    series = frame.groupby(others, dropna=False)[key] if others else frame[key]
    return values if (series.diff() < 0).any() else np.sort(values)


def _repeats(places: list[np.ndarray], rows: int) -> np.ndarray:
    """Count, for each row, the earlier rows that have the same keys."""
    if not places:
        return np.arange(rows)
    return pd.Series(np.arange(rows)).groupby(places).cumcount().to_numpy()


def _on_grid(column: np.ndarray, places: tuple[np.ndarray, ...], shape: tuple) -> np.ndarray:
    """Put `column` on a grid. Where the table has no row, numbers are NaN and text is empty."""
    if len(column) == math.prod(shape) or column.dtype.kind == "U":
        grid = np.zeros(shape, column.dtype)
    else:
        grid = np.full(shape, np.nan)
    grid[places] = column
    return grid


def _attributes(run: dict[str, Any]) -> dict[str, str]:
    """Return the dataset's attributes, all as text, since NetCDF has no nested attributes."""
    return {
        "study": run["study"],
        "problem": json.dumps(run["problem"], ensure_ascii=False),
        "versions": json.dumps(run.get("versions", {})),
    }
