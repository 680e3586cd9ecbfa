"""Save a result's tables into a folder, and load them again only if they are whole."""

import contextlib
import csv
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sace.output.records import TABLES, read_json, read_record, write_json
from sace.output.row_counts import is_complete
from sace.output.tables import Table, read_csv, write_csv
from sace.runtime.errors import InputError


@contextlib.contextmanager
def saving(folder: Path, run: dict[str, Any], tables: dict[str, Table]) -> Iterator[None]:
    """The tables come before the body, and `run.json` after it: it says that all is complete."""
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    yield
    checksums = {name: _checksum(table) for name, table in tables.items()}
    # What `sace plot` added to a folder is listed in that folder's record alone.
    added = (read_record(folder / "run.json") or {}).get("files", [])
    listed = {"tables": list(tables), "checksums": checksums, "files": added}
    write_json(folder / "run.json", run | listed)


def save(folder: Path, run: dict[str, Any], tables: dict[str, Table]) -> None:
    with saving(folder, run, tables):
        pass


def load(folder: Path) -> tuple[dict[str, Any], dict[str, Table]]:
    if not (folder / "run.json").is_file():
        unfinished = (folder / "job.json").exists()
        why = (
            "its run is unfinished; continue it with --resume"
            if unfinished
            else "it has no run.json"
        )
        raise InputError("", f"{folder} holds no results: {why}")
    run = read_json(folder / "run.json")
    return run, {name: _load_table(folder, name, run) for name in run["tables"] if name in TABLES}


def _load_table(folder: Path, name: str, run: dict[str, Any]) -> Table:
    path = folder / f"{name}.csv"
    try:
        table = read_csv(path, run.get("column_types"))
        if "checksums" in run:
            is_whole = _checksum(table) == run["checksums"][name]
        else:
            is_whole = path.read_bytes().endswith(b"\n") and is_complete(name, table, run)
    except (OSError, ValueError, KeyError, csv.Error):
        is_whole = False
    if not is_whole:
        raise InputError(
            "",
            f"{path} is damaged: it is missing, cut short or changed since the run wrote it. "
            "Delete run.json and use --resume, which writes the tables again from the checkpoint",
        )
    return table


def _checksum(table: Table) -> str:
    """Of the values, so that other line ends or a byte-order mark do no harm."""
    digest = hashlib.sha256()
    for name, column in table.items():
        digest.update(name.encode())
        if column.dtype.kind == "U":
            digest.update("\0".join(column.tolist()).encode())
        else:  # NaNs differ in their bits
            digest.update(np.where(np.isnan(column), np.nan, column).astype("<f8").tobytes())
    return digest.hexdigest()
