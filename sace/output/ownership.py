"""Which files in a folder are sace's. Only those are ever deleted or replaced."""

import contextlib
import errno
import fcntl
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sace.output.records import (
    SPECTRAL_TABLES,
    STUDIES,
    current_job,
    family,
    known_tables,
    read_json,
    read_record,
    write_json,
)
from sace.runtime.errors import InputError
from sace.runtime.files import named_if_unwritable

ARRAYS, UNFINISHED_ARRAYS = "fields.nc", "fields.unfinished.nc"
POINTS = "points"
STAGING = ".overwriting"
"""The folder within a result folder that holds new files until they may replace the old ones."""
FRAME_FILE = r"(\d{6,})(-\d+of\d+)?\.p?vtu"

_FIGURES = ("figure.png", "figure.pdf", "arrhenius.png", "arrhenius.pdf")


def result_files(tables: Iterable[str]) -> list[str]:
    return ["run.json", "figure.png", *(f"{name}.csv" for name in tables)]


def _listable() -> set[str]:
    """Return the files that a job.json or run.json may list. Any other entry is ignored."""
    return {*_FIGURES, *result_files(known_tables())}


def _final_files(job: dict[str, Any]) -> list[str]:
    """Return the names of the files that a job writes when it ends."""
    tables, problem = list(STUDIES[family(job)].tables), job["problem"]
    if "observables" in tables and problem["time"]["burn_in"] is not None:
        tables.append("averages")
    if problem.get("structure", {}).get("histogram"):
        tables.append("histogram")
    if problem.get("structure", {}).get("spectrum"):
        tables += SPECTRAL_TABLES
    if problem.get("rare", {}).get("rate"):
        tables.append("transition")
    return result_files(tables)


def point_folders(folder: Path, job: dict[str, Any] | None) -> list[Path]:
    """Return the existing folders of the points that a sweep lists. Each is a result folder."""
    names = set(map(str, (job or {}).get("points", ())))
    return sorted(path for path in (folder / POINTS).glob("*") if path.name in names)


def _running_files(folder: Path, job: dict[str, Any]) -> set[Path]:
    """Return the files in `folder` with the names under which a job writes as it goes."""
    if job["study"] == "sweep":
        return _matching(folder, r"job\.json").union(*map(owned, point_folders(folder, job)))
    files = _matching(folder, rf"job\.json|{STUDIES[family(job)].running_files}")

    output = job["problem"].get("output", {})
    if output.get("arrays"):
        files |= _matching(folder, "|".join(map(re.escape, (ARRAYS, UNFINISHED_ARRAYS))))
    paths = min(output.get("paths", 0), job["problem"]["monte_carlo"].get("samples", 0))
    if "passage" in job["problem"]:
        # The paths of each initial condition have times, and so files, of their own.
        paths = output["paths"] * len(job["problem"]["initial"])
    series = {*STUDIES[family(job)].series, *(f"sample_{sample}" for sample in range(paths))}
    if output.get("fields"):
        series.add("statistics")
    for entry in _matching(folder / "paraview", r"\w+(\.pvd)?"):
        if _final_name(entry).removesuffix(".pvd") in series:
            files |= _matching(entry, FRAME_FILE) if entry.is_dir() else {entry}
    if paths:
        files |= _matching(folder / "pictures", r"sample_[01]-\d+-\w*\.(png|gif)")
    return files


def _final_name(path: Path) -> str:
    """Return a file's final name. A kill leaves the temporary name under which it was written."""
    is_partial = path.name.startswith(".") and path.suffix == ".partial"
    return path.stem[1:] if is_partial else path.name


def _matching(folder: Path, pattern: str) -> set[Path]:
    return {path for path in folder.glob("*") if re.fullmatch(pattern, _final_name(path))}


def _named(folder: Path, names: list[str]) -> set[Path]:
    return _matching(folder, "|".join(map(re.escape, _listable().intersection(names))))


def owned(folder: Path) -> set[Path]:
    """Return the files that the folder's own job.json and run.json account for."""
    job, run = read_record(folder / "job.json"), read_record(folder / "run.json")
    files = set()
    if run is not None:
        files |= _named(folder, [*result_files(run.get("tables", ())), *run.get("files", ())])
        if job is None and (folder / "job.json").exists():  # it is damaged
            files |= _running_files(folder, run)
    if job is not None:
        # Version 1 lists no files.
        files |= _running_files(folder, job) | _named(folder, job.get("files", _final_files(job)))
    return files


def adopt(path: Path) -> bool:
    """List `path` in its folder's run.json, unless a file of someone else's is there already."""
    if path in owned(path.parent):
        return True
    if path.exists():
        return False
    run = read_json(path.with_name("run.json"))
    files = sorted({*run.get("files", ()), path.name})
    write_json(path.with_name("run.json"), run | {"files": files})
    return True


def clear(folder: Path) -> None:
    for point in point_folders(folder, current_job(folder)):
        clear(point)
        # This fails if the user keeps something there, or more points are left.
        with contextlib.suppress(OSError):
            (point / ".lock").unlink(missing_ok=True)
            point.rmdir()
            point.parent.rmdir()
    files = owned(folder)
    # run.json and job.json go last, so that after a kill they still account for what is left.
    records = [path for path in (folder / "run.json", folder / "job.json") if path in files]
    for path in [*files.difference(records), *records]:
        path.unlink()
    inner = {parent for path in files for parent in path.parents if folder in parent.parents}
    for emptied in sorted(inner, reverse=True):
        with contextlib.suppress(OSError):  # the user keeps something there
            emptied.rmdir()


def holds_results(folder: Path) -> bool:
    """Whether sace owns more here than job.json, which a run that failed early leaves behind."""
    return bool(owned(folder) - {folder / "job.json"})


def discard_staged(folder: Path) -> None:
    shutil.rmtree(folder / STAGING, ignore_errors=True)


def replace_by_staged(folder: Path) -> None:
    """Move staged files in: job.json first, to account for them, and run.json last, to vouch."""
    staging = folder / STAGING
    files = [path for path in staging.rglob("*") if path.is_file() and path.name != ".lock"]
    order = {"job.json": 0, "run.json": 2}
    with named_if_unwritable(folder):
        clear(folder)
        for path in sorted(files, key=lambda path: order.get(path.name, 1)):
            target = folder / path.relative_to(staging)
            target.parent.mkdir(parents=True, exist_ok=True)
            path.replace(target)
    discard_staged(folder)


@contextlib.contextmanager
def claimed(folder: Path, record: dict[str, Any], may_hold_results: bool) -> Iterator[None]:
    """Keep other jobs out. The lock ends with the process, so a killed job leaves none behind.

    `record` is the job.json of the job that is to run there, or the run.json that is to be saved.
    """
    with contextlib.ExitStack() as stack:
        try:
            if not (folder / ".lock").exists():
                refuse_loss(folder, record, may_hold_results)  # without touching the folder at all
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
        refuse_loss(folder, record, may_hold_results)
        yield


def refuse_loss(folder: Path, record: dict[str, Any], may_hold_results: bool) -> None:
    ours = owned(folder)
    if "tables" in record:
        needed = _named(folder, result_files(record["tables"]))
    else:
        needed = _running_files(folder, record) | _named(folder, _final_files(record))
    if foreign := sorted(path for path in needed - ours if path.suffix != ".partial"):
        names = ", ".join(str(path.relative_to(folder)) for path in foreign[:3])
        raise InputError(
            "output",
            f"{folder} holds {names}{' and more' if len(foreign) > 3 else ''}, which this run "
            "would replace, and nothing intact in the folder shows that this is sace's own output. "
            "Move it away, or choose another folder",
        )
    if not may_hold_results and holds_results(folder):
        raise InputError(
            "output",
            f"{folder} already holds results; continue them with --resume, replace them with "
            "--overwrite, or choose another folder",
        )
