"""A sweep's summary: each number at each point, and how it changes from point to point."""

import dataclasses
import math
from typing import Any

from sace.output.summary import Tabular
from sace.output.tables import Table, rows, select, with_error
from sace.studies.common.error_bars import QUANTITIES, SOURCES, Bars
from sace.studies.common.estimates import Row, estimates_table
from sace.studies.sweep.answers import STATUS_WORDS, Name
from sace.studies.sweep.differences import VARIED
from sace.studies.sweep.grid import as_given


def summary_table(run: dict[str, Any], tables: dict[str, Table]) -> Tabular:
    """The points of one number stand together, so that a change is from the row above."""
    grid, table = run["problem"]["sweep"], tables["sweep"]
    names = dict.fromkeys(map(_name, rows(table)))
    along = next((key for key in reversed(grid) if len(grid[key]) > 1), None)
    changes = _changes(grid, tables, along)
    found, added = [], [["change", "warnings"]]
    for name in names:
        own = select(table, **name._asdict())
        keys = [as_given(own[key], values) for key, values in grid.items()]
        for row, *point in zip(rows(own), *keys, strict=True):
            cells = [*name[:2], QUANTITIES.get(name.quantity, name.quantity), *point]
            bars = Bars({source: row[f"{source}_bar"] for source in SOURCES})
            status = "" if row["status"] == "done" else row["status"]
            found.append(Row(cells, row["mean"], bars, STATUS_WORDS.get(status, status)))
            change = changes.get((name, *(row[key] for key in grid)), "")
            added.append([change, str(row["warnings"] or "")])

    caveat = ""
    if any(changes.values()):
        how = " from paired samples" if tables["differences"]["is paired"].all() else ""
        caveat = f"A change is from the row above, with its 95% sampling error{how}."
    header = ["initial", "observable", "estimate", *grid]
    plain = estimates_table(run, found, header=header, caveat=caveat)
    used = [column for column in zip(*added, strict=True) if any(column[1:])]
    lines = [[*line, *more] for line, *more in zip(plain.lines, *used, strict=True)]
    return dataclasses.replace(plain, lines=lines)


def _name(row: dict[str, Any]) -> Name:
    return Name(*(row[column] for column in Name._fields))


def _changes(grid: dict[str, Any], tables: dict[str, Table], along: str | None) -> dict[tuple, str]:
    """By name and point."""
    if "differences" not in tables:
        return {}
    return {
        (_name(row), *(row[key] for key in grid)): with_error(row["mean"], row["sampling_bar"])
        for row in rows(select(tables["differences"], **{VARIED: along}))
        if math.isfinite(row["mean"])
    }
