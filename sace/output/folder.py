"""A result folder: who may write to it, what it was started for, and its `run.json`."""

import contextlib
import errno
import fcntl
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sace.output.tables import Table, read_csv, write_csv
from sace.runtime.errors import InputError
from sace.runtime.files import atomic

FORMAT_VERSION = 1
TABLES = (
    "observables", "final", "averages", "distance", "errors", "windows", "rates", "constants",
    "weak", "wasserstein", "levels",
)  # fmt: skip
_OURS = (
    "run.json", "rounds.json", "figure.png", "figure.pdf", *(f"{name}.csv" for name in TABLES),
    *(f"checkpoint{level}{age}.{kind}" for level in ("", "-[0-9]", "-1[0-9]")
      for age in ("", ".previous") for kind in ("npz", "damaged")),
    *(f"paraview/{series}{files}" for series in ("sample_[0-9]*", "statistics")
      for files in (".pvd", "/[0-9]*.*vtu", "/.*.partial")),
    "pictures/sample_[0-9]*-*.png", "pictures/sample_[0-9]*-*.gif", ".*.partial", "job.json",
)  # fmt: skip
"""What sace writes. Nothing else in a folder is ever removed."""


def write_json(path: Path, content: dict[str, Any]) -> None:
    def strict(value: Any) -> Any:  # JSON has no NaN or infinity
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return list(map(strict, value))
        return None if isinstance(value, float) and not math.isfinite(value) else value

    document = strict({"format_version": FORMAT_VERSION} | content)
    with atomic(path) as file:
        file.write(json.dumps(document, indent=2, ensure_ascii=False).encode() + b"\n")


def read_json(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
        newer = content["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError("", f"{path} is damaged, or not written by sace ({error})") from None
    if newer:
        raise InputError("", f"{path} was written by a newer sace; upgrade to read it")
    return content


@contextlib.contextmanager
def saving(folder: Path, run: dict[str, Any], tables: dict[str, Table]) -> Iterator[None]:
    """The tables come before the body, and `run.json` after it: it says that all is complete."""
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)
    yield
    write_json(folder / "run.json", run | {"tables": list(tables)})


def load(folder: Path) -> tuple[dict[str, Any], dict[str, Table]]:
    if not (folder / "run.json").is_file():
        unfinished = (folder / "job.json").exists()
        why = "its run is unfinished; go on with --resume" if unfinished else "it has no run.json"
        raise InputError("", f"{folder} holds no results: {why}")
    run = read_json(folder / "run.json")
    try:
        return run, {
            name: read_csv(folder / f"{name}.csv") for name in run["tables"] if name in TABLES
        }
    except (OSError, ValueError, KeyError) as error:
        raise InputError("", f"a table in {folder} is missing or damaged ({error})") from None


def contents(folder: Path) -> list[Path]:
    return [path for pattern in _OURS for path in sorted(folder.glob(pattern))]


def clear(folder: Path) -> None:
    files = contents(folder)
    for path in files:
        path.unlink()
    for emptied in sorted({path.parent for path in files} - {folder}, reverse=True):
        with contextlib.suppress(OSError):  # the user keeps something there
            emptied.rmdir()


@contextlib.contextmanager
def claimed(folder: Path, may_hold_results: bool) -> Iterator[None]:
    """Keep other jobs out. The lock ends with the process, so a killed job leaves none behind."""
    with contextlib.ExitStack() as stack:
        try:
            if not (folder / ".lock").exists():
                _refuse_results(folder, may_hold_results)  # without touching the folder at all
            folder.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context((folder / ".lock").open("a"))
        except OSError as error:
            reason = f"cannot write to {folder}: {error.strerror}; choose another folder"
            raise InputError("output", reason) from None
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):  # other errors: no locks here
                reason = f"another job is running in {folder}; wait for it, or use another folder"
                raise InputError("output", reason) from None
        _refuse_results(folder, may_hold_results)
        yield


def _refuse_results(folder: Path, allowed: bool) -> None:
    # A run that failed before it saved anything leaves only job.json.
    if not allowed and any(path.name != "job.json" for path in contents(folder)):
        raise InputError(
            "output",
            f"{folder} already holds results; continue them with --resume, replace them with "
            "--overwrite, or choose another folder",
        )


def first_change(stored: Any, current: Any, key: str = "") -> tuple[str, Any, Any] | None:
    """The first key at which two descriptions of a job differ, with both values."""
    if not (isinstance(stored, dict) and isinstance(current, dict)):
        return None if stored == current else (key, stored, current)
    for name in stored | current:
        inner = f"{key}.{name}" if key else name
        # A mesh is known by its checksum, whatever its file is called.
        if inner not in ("monte_carlo.samples", "domain.mesh") and (
            change := first_change(stored.get(name), current.get(name), inner)
        ):
            return (change[0].replace("domain.sha256", "domain.mesh"), *change[1:])
    if key in ("initial", "observables") and list(stored) != list(current):
        return key, list(stored), list(current)
    return None
