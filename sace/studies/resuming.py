"""What a folder must hold for a job to go on in it."""

from pathlib import Path
from typing import Any

from sace.output import records
from sace.runtime.errors import InputError


def earlier_job(folder: Path, job: dict[str, Any]) -> dict[str, Any] | None:
    """The record of the job that `job` carries on, or None if none was started in `folder`."""
    paths = [folder / name for name in ("job.json", "run.json") if (folder / name).exists()]
    if not paths:
        return None
    stored = records.read_json(paths[0])
    if change := records.difference(stored, job):
        key, before, after = change
        raise InputError(
            key,
            f"is now {after!r}, but {folder} was started with {before!r}. Only the samples may "
            "change on --resume; restore the value, or use another folder",
        )
    if (started := records.samples_of(stored)) > records.samples_of(job):
        reason = f"{folder} was started with {started} samples; ask for at least as many"
        raise InputError("monte_carlo.samples", reason)
    return stored


def is_finished(folder: Path, job: dict[str, Any]) -> bool:
    """Whether `folder` holds the result for as many samples as `job` asks for."""
    if not (folder / "run.json").exists():
        return False
    return records.samples_of(records.read_json(folder / "run.json")) == records.samples_of(job)
