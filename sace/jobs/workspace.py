"""A job's folder: claim it, see what an earlier job left there, and keep its record."""

import contextlib
import copy
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

from sace.jobs.earlier_noise import earlier_modes
from sace.jobs.options import CheckedOptions
from sace.jobs.result import Result, write_result
from sace.output import folder as store
from sace.output import ownership, records
from sace.output.records import family
from sace.runtime.errors import InputError
from sace.runtime.parallel import on_root

_INTERVALS = (("output", "every"), ("output", "frame_every"), ("structure", "every"))
"""The keys of the intervals that by default double as the end time moves out."""


@dataclass(frozen=True)
class Workspace:
    """The `folder` of the job with this `identity`. Only rank 0 calls its methods."""

    folder: Path
    identity: dict[str, Any]
    version: int = records.JOB_VERSION
    """The format version of job.json, which is older if an older job is resumed."""
    earlier_files: tuple[str, ...] = ()
    """The results that the job wrote before it was given more samples."""
    is_finished: bool = False
    earlier_modes: int | None = None
    """The earlier modes of a Matérn noise whose default has moved since the job began."""
    carried_on_from: dict[str, float] | None = None
    """The `end` and the `frame_every` of the first run, if the end has been moved since."""
    outdated: str | None = None
    """A pattern for the names of the files that do not fit the end, which has just been moved."""
    keeps_seed: bool = False
    """Whether the job began before version 4, and so may repeat the noise of an earlier run."""

    def begin(self, overwrite: bool) -> bool:
        """Begin the job, and return whether existing results make it write to `STAGING` first."""
        ownership.discard_staged(self.folder)
        if overwrite and ownership.holds_results(self.folder):
            Workspace(self.folder / ownership.STAGING, self.identity)._write_record([])
            return True
        if overwrite:
            ownership.clear(self.folder)
        elif self.outdated:
            for path in ownership.owned(self.folder):
                if re.match(self.outdated, path.relative_to(self.folder).as_posix()):
                    path.unlink()
        self._write_record(list(self.earlier_files))
        return False

    def save(self, result: Result, draws: bool = True) -> None:
        """Save `result`. A sweep `draws` no figures, which take longer than many of its points."""
        files = ownership.result_files(result.tables)
        if not draws:
            files.remove("figure.png")
        ours = {path.name for path in ownership.owned(self.folder) if path.parent == self.folder}
        known = ownership.result_files(records.known_tables())
        outdated = sorted(ours.intersection(known) - {*files})
        # Listed first, so that a kill leaves no file that the record does not account for.
        self._write_record(files + outdated)
        if draws:
            write_result(result, self.folder)
        else:
            store.save(self.folder, result.run, result.tables)
        if outdated:
            for name in outdated:
                (self.folder / name).unlink()
            self._write_record(files)

    def foreign_files(self, tables: list[str]) -> list[str]:
        """Return the files that bear the names of these `tables`, and are not sace's."""
        paths = {self.folder / f"{name}.csv" for name in tables} - ownership.owned(self.folder)
        return sorted(path.name for path in paths if path.exists())

    def _write_record(self, files: list[str]) -> None:
        record = {"format_version": self.version} | self.identity
        if self.version > 1:
            record["files"] = files
        if self.carried_on_from:
            record["carried_on_from"] = self.carried_on_from
        if self.keeps_seed and self.version >= 4:
            record["keeps_seed"] = True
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


@contextlib.contextmanager
def inspected_workspace(
    folder: Path, identity: dict[str, Any], options: CheckedOptions, world: MPI.Intracomm
) -> Iterator[Workspace]:
    """Refuse what `claimed_workspace` would, but leave `folder` untouched."""

    def inspect() -> Workspace:
        ownership.refuse_loss(folder, identity, options.resume or options.overwrite)
        return _resumed(folder, identity) if options.resume else Workspace(folder, identity)

    yield on_root(world, inspect)


def _resumed(folder: Path, identity: dict[str, Any]) -> Workspace:
    job, run = folder / "job.json", folder / "run.json"
    if not job.exists() and not run.exists():
        return Workspace(folder, identity)
    stored = records.read_json(job if job.exists() else run)
    if modes := earlier_modes(stored["problem"], identity["problem"]):
        identity = copy.deepcopy(identity)
        identity["problem"]["noise"]["modes"] = modes
    version = stored.get("job_version", stored["format_version"])
    keeps_seed = stored.get("keeps_seed", version < 4)
    files, first = tuple(stored.get("files", ())), stored.get("carried_on_from")

    # The error check and the pictures are made anew for another end.
    outdated = None
    if run.exists() and is_later(identity, stored):
        # A run to a later end was begun, and is given up.
        stored, outdated = records.read_json(run), "checkpoint|pictures/"
    if is_later(stored, identity):
        every = stored["problem"]["output"]["frame_every"]
        first = first or {"end": end_of(stored), "frame_every": every}
        stored, version = moved(stored, identity), records.JOB_VERSION
        outdated = outdated or "checkpoint-bias|pictures/"
    _refuse_changes(folder, stored, identity)
    is_finished = run.exists() and _is_result_of(records.read_json(run), identity)
    return Workspace(
        folder, identity, version, files, is_finished, modes, first, outdated, keeps_seed
    )


def _is_result_of(run: dict[str, Any], identity: dict[str, Any]) -> bool:
    has_samples = records.samples_of(run) == records.samples_of(identity)
    return has_samples and not is_later(run, identity)


def _is_edited_scheme(change: records.Change) -> bool:
    """Return whether the change is in the checksum of a user's stages alone."""
    if change.key == "convergence.schemes":
        before, after = (re.sub(r"'stages': '\w+'", "", str(it)) for it in change[1:])
        return before == after
    return change.key.endswith(".stages") and bool(change.before and change.after)


def _refuse_changes(folder: Path, stored: dict[str, Any], identity: dict[str, Any]) -> None:
    if is_later(identity, stored):
        reason = (
            f"the run in {folder} ends at t = {end_of(stored):g}; ask for that end time "
            "or a later one"
        )
        raise InputError("time.end", reason)
    if change := records.difference(stored, identity):
        if _is_edited_scheme(change):
            raise InputError(
                "scheme.method",
                f"the scheme has been edited since {folder} was started, and one job cannot mix "
                "two schemes. Restore it, or use --overwrite or another folder",
            )
        raise InputError(
            change.key,
            f"is now {change.after!r}, but {folder} was started with {change.before!r}. With "
            "--resume, only the number of samples may change, and the end time of a run or an "
            "ergodicity study; restore the value, or use another folder",
        )
    started, wanted = records.samples_of(stored), records.samples_of(identity)
    if stored["study"] == "rare" and started != wanted:
        reason = f"{folder} was started with {started} replicas, which all depend on each other; "
        raise InputError(
            "monte_carlo.samples", f"{reason}restore that number, or use another folder"
        )
    if started > wanted:
        reason = f"{folder} was started with {started} samples; ask for at least as many"
        raise InputError("monte_carlo.samples", reason)


def end_of(record: dict[str, Any]) -> float:
    return record["problem"]["time"]["end"]


def is_later(stored: dict[str, Any], current: dict[str, Any]) -> bool:
    can_move = stored["study"] == current["study"] and records.STUDIES[family(stored)].can_move_end
    return can_move and end_of(current) > end_of(stored)


def moved(stored: dict[str, Any], current: dict[str, Any]) -> dict[str, Any]:
    """Return `stored` with the end time of `current`, and with what else may move with it."""
    record = copy.deepcopy(stored)
    old, new = record["problem"], current["problem"]
    if all(own["time"]["burn_in"] == own["time"]["end"] / 2 for own in (old, new)):
        old["time"]["burn_in"] = new["time"]["burn_in"]
    old["time"]["end"] = new["time"]["end"]
    for table, key in _INTERVALS:
        if table in old and table in new:
            ratio = new[table][key] / old[table][key]
            if math.isclose(ratio, round(ratio)):
                old[table][key] = new[table][key]
    return record
