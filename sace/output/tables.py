"""Tables as dictionaries of columns, in CSV files and on the screen.

They are no pandas frames, whose import would slow every rank's start.
"""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np

from sace.runtime.files import atomic

type Table = dict[str, np.ndarray]

_TEXT = {
    "initial",
    "scheme",
    "other",
    "observable",
    "window",
    "quantity",
    "method",
    "source",
    "outcome",
    "status",
    "varied key",
    "previous value",
}
_WHOLE = {
    "sample", "samples", "level", "resolved", "replica", "ancestor", "path", "killed", "warnings",
    "is paired",
}  # fmt: skip
# A spreadsheet would run a cell that starts with one of these. The apostrophe is its escape.
_ACTIVE = ("=", "+", "-", "@", "'")


def from_rows(rows: Iterable[Mapping[str, Any]]) -> Table:
    listed = list(rows)
    return {name: np.array([row[name] for row in listed]) for name in listed[0]}


def from_grid(axes: Mapping[str, Any], **values: np.ndarray) -> Table:
    """Return a row for each combination of `axes`, which are also the axes of all `values`."""
    grids = np.meshgrid(*map(np.asarray, axes.values()), indexing="ij")
    columns = dict(zip(axes, grids, strict=True)) | values
    return {name: np.broadcast_to(a, grids[0].shape).ravel() for name, a in columns.items()}


def joined(tables: Sequence[Table]) -> Table:
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}


def select(table: Table, **wanted: object) -> Table:
    """Return the rows whose columns have the `wanted` values."""
    keep = np.logical_and.reduce([table[name] == value for name, value in wanted.items()])
    return {name: column[keep] for name, column in table.items()}


def length(table: Table) -> int:
    return len(next(iter(table.values())))


def columns_of(table: Table, *names: str) -> Table:
    return {name: table[name] for name in names}


def distinct(column: np.ndarray) -> list[Any]:
    return list(dict.fromkeys(column.tolist()))


def rows(table: Table) -> Iterable[dict[str, Any]]:
    for row in zip(*(column.tolist() for column in table.values()), strict=True):
        yield dict(zip(table, row, strict=True))


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(_ACTIVE) else cell


def write_csv(path: Path, table: Table) -> None:
    def cells(column: np.ndarray) -> list[Any]:
        if column.dtype.kind != "U":
            return column.tolist()  # Python prints a float with just the digits to round-trip
        return [_as_text(cell) for cell in column.tolist()]

    with atomic(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="", write_through=True)
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(table)
        for start in range(0, length(table), 4096):
            columns = (cells(column[start : start + 4096]) for column in table.values())
            writer.writerows(zip(*columns, strict=True))
        text.detach()


def read_csv(path: Path, types: Mapping[str, str] | None = None) -> Table:
    """Read a table. `types` has "text" or "number" for the columns that bear users' names."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *body = (row for row in csv.reader(file) if row)
    table = {}
    columns = zip(*body, strict=True) if body else [()] * len(header)
    for name, cells in zip(header, columns, strict=True):
        stated = (types or {}).get(name)
        if stated == "text" or (stated is None and name in _TEXT):
            table[name] = np.array([cell.removeprefix("'") for cell in cells], dtype=str)
        else:
            table[name] = np.array(cells, dtype=int if stated is None and name in _WHOLE else float)
    return table


def with_error(value: float, error: float, scientific: bool = False) -> str:
    """Format as ``0.2470 ± 0.0071``: two digits of the error, and the value to the same place.

    Very large and very small numbers, and `scientific` ones, share one exponent, as in
    ``2.34e-10 ± 0.11e-10``.
    """
    if error == np.inf:
        return f"{value:.2g} ± inf"
    # Less than that is rounding, as when all samples agree.
    if not 1e-13 * abs(value) < error:
        return f"{value:.3e}" if scientific else f"{value:.6g}"
    place = _exponent(float(f"{error:.1e}")) - 1
    value, error = round(float(value), -place), round(float(error), -place)
    exponent = _exponent(max(abs(value), error))
    if -4 <= exponent <= 5 and not scientific:
        exponent = 0
    suffix, decimals = f"e{exponent}" if exponent else "", max(exponent - place, 0)
    scaled = (Decimal(repr(number)).scaleb(-exponent) for number in (value, error))
    return " ± ".join(f"{number:z.{decimals}f}{suffix}" for number in scaled)


def _exponent(number: float) -> int:
    return Decimal(repr(number)).adjusted()


def aligned(lines: Sequence[Sequence[str]], gap: str = "  ") -> str:
    """Return a header and its rows as columns of text."""
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(gap.join(map(str.ljust, line, widths)).rstrip() for line in lines)
