"""Save a result's tables into a folder, and load them again only if they are whole."""

import contextlib
import csv
import hashlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sace.output.records import family, known_tables, read_json, read_record, write_json
from sace.output.tables import Table, length, read_csv, write_csv
from sace.runtime.errors import InputError


@contextlib.contextmanager
def saving(folder: Path, run: dict[str, Any], tables: dict[str, Table]) -> Iterator[None]:
    """Write the tables before the body, and after it run.json, which says that all is complete."""
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    yield
    checksums = {name: _checksum(table) for name, table in tables.items()}
    # What `sace plot` added to a folder is listed in that folder's run.json alone.
    added = (read_record(folder / "run.json") or {}).get("files", [])
    listed = {"tables": list(tables), "checksums": checksums, "files": added}
    write_json(folder / "run.json", run | listed)


def save(folder: Path, run: dict[str, Any], tables: dict[str, Table]) -> None:
    with saving(folder, run, tables):
        pass


def load(folder: Path) -> tuple[dict[str, Any], dict[str, Table]]:
    if not (folder / "run.json").is_file():
        why = "it has no run.json"
        if (folder / "job.json").exists():
            why = "its run is unfinished; continue it with --resume"
        raise InputError("", f"{folder} holds no results: {why}")
    run = read_json(folder / "run.json")
    return run, {
        name: _load_table(folder, name, run) for name in run["tables"] if name in known_tables()
    }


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
    """Hash the table's values, so that other line ends or a byte-order mark do no harm."""
    digest = hashlib.sha256()
    for name, column in table.items():
        digest.update(name.encode())
        if column.dtype.kind == "U":
            digest.update("\0".join(column.tolist()).encode())
        else:  # NaNs differ in their bits
            digest.update(np.where(np.isnan(column), np.nan, column).astype("<f8").tobytes())
    return digest.hexdigest()


def is_complete(name: str, table: Table, run: dict[str, Any]) -> bool:
    """Whether the table has the last rows that its problem needs."""
    problem, rows = run["problem"], length(table)
    if name == "levels":
        return math.isclose(table["mean"].sum(), run["summary"]["value"], rel_tol=1e-9)
    states, observables = len(problem["initial"]), len(problem.get("observables", ()))
    study = problem.get("convergence", {})
    levels = len(study.get("steps") or study.get("h", ()))
    if family(run) == "invariant measure":
        bounds = 2 * states
        return rows == bounds * levels if name == "wasserstein" else rows == bounds
    norms = len(study.get("moments", ()))
    windows = 2 + len({f"{start:g} {stop:g}" for start, stop in study.get("windows", ())})
    in_all = {
        "final": problem["monte_carlo"]["samples"] * states * observables,
        "averages": states * observables,
        "rates": states * windows * (norms + observables),
        "windows": states * windows * (norms + observables) * levels,
    }
    if name in in_all:
        return rows == in_all[name]
    at_the_end = {
        "observables": states * observables,
        "distance": len(run["summary"].get("decay", ())),
        "errors": states * levels * norms,
        "weak": states * levels * observables,
        "constants": 2 * states,
    }
    times = table["end" if name == "constants" else "time"]
    return np.count_nonzero(times == problem["time"]["end"]) == at_the_end[name]
