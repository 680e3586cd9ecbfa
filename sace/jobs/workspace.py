"""A job's folder: claim it, see what an earlier job left there, and keep its record."""

import contextlib
import copy
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sace.jobs.earlier_noise import earlier_modes
from sace.jobs.options import CheckedOptions
from sace.jobs.result import Result, write_result
from sace.output import ownership, records
from sace.runtime.errors import InputError
from sace.runtime.parallel import on_root


@dataclass(frozen=True)
class Workspace:
    """The `folder` of the job with this `identity`. Only rank 0 calls its methods."""

    folder: Path
    identity: dict[str, Any]
    version: int = records.JOB_VERSION
    """That of job.json, which is older if an older job is resumed."""
    earlier_files: tuple[str, ...] = ()
    """The results that the job wrote before it was given more samples."""
    is_finished: bool = False
    earlier_modes: int | None = None
    """Those of a Matérn noise whose default has moved since the job began."""

    def begin(self, overwrite: bool) -> None:
        if overwrite:
            ownership.clear(self.folder)
        self._write_record(list(self.earlier_files))

    def save(self, result: Result) -> None:
        files = ownership.result_files(result.tables)
        ours = {path.name for path in ownership.owned(self.folder)}
        outdated = sorted(ours.intersection(ownership.result_files(records.TABLES)) - {*files})
        # Listed first, so that a kill leaves no file that the record does not account for.
        self._write_record(files + outdated)
        write_result(result, self.folder)
        if outdated:
            for name in outdated:
                (self.folder / name).unlink()
            self._write_record(files)

    def foreign_files(self, tables: list[str]) -> list[str]:
        """Those that bear the names of these `tables`, and are not sace's."""
        paths = {self.folder / f"{name}.csv" for name in tables} - ownership.owned(self.folder)
        return sorted(path.name for path in paths if path.exists())

    def _write_record(self, files: list[str]) -> None:
        record = {"format_version": self.version} | self.identity
        if self.version > 1:
            record["files"] = files
        records.write_json(self.folder / "job.json", record)


@contextlib.contextmanager
def claimed_workspace(
    folder: Path, identity: dict[str, Any], options: CheckedOptions, world: MPI.Intracomm
) -> Iterator[Workspace]:
    """Keep other jobs out of `folder`, and refuse to resume another problem there."""
    with contextlib.ExitStack() as stack:
        claim = ownership.claimed(folder, identity, options.resume or options.overwrite)
        on_root(world, lambda: stack.enter_context(claim))
        if options.resume:
            yield on_root(world, lambda: _resumed(folder, identity))
        else:
            yield Workspace(folder, identity)


def _resumed(folder: Path, identity: dict[str, Any]) -> Workspace:
    job, run = folder / "job.json", folder / "run.json"
    if not job.exists() and not run.exists():
        return Workspace(folder, identity)
    stored = records.read_json(job if job.exists() else run)
    if modes := earlier_modes(stored["problem"], identity["problem"]):
        identity = copy.deepcopy(identity)
        identity["problem"]["noise"]["modes"] = modes
    if change := records.difference(stored, identity):
        raise InputError(
            change.key,
            f"is now {change.after!r}, but {folder} was started with {change.before!r}. Only the "
            "samples may change on --resume; restore the value, or use another folder",
        )
    started, wanted = records.samples_of(stored), records.samples_of(identity)
    if stored["study"] == "rare" and started != wanted:
        reason = f"{folder} was started with {started} replicas, which all depend on each other; "
        raise InputError("monte_carlo.samples", f"{reason}restore that, or use another folder")
    if started > wanted:
        reason = f"{folder} was started with {started} samples; ask for at least as many"
        raise InputError("monte_carlo.samples", reason)
    return Workspace(
        folder,
        identity,
        version=stored.get("job_version", stored["format_version"]),
        earlier_files=tuple(stored.get("files", ())),
        is_finished=run.exists() and records.samples_of(records.read_json(run)) == wanted,
        earlier_modes=modes,
    )
