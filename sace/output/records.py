"""A folder's records: job.json says what it was started for, run.json what it holds."""

import json
import math
from pathlib import Path
from typing import Any, NamedTuple

from sace.runtime.errors import InputError
from sace.runtime.files import atomic

FORMAT_VERSION = 1
JOB_VERSION = 4
"""The version of job.json. A resumed job keeps its own: docs/formats.md has what differs."""

SPECTRAL_TABLES = ("structure_factor", "correlation", "length")


class Study(NamedTuple):
    """What sace must know of a family of studies. Its `Result` class states that, and registers it.

    Each table comes with the columns that tell its rows apart, in the order of its CSV file.
    """

    name: str
    tables: dict[str, tuple[str, ...]]
    """The tables that the study always writes, the main one first."""
    further_tables: dict[str, tuple[str, ...]]
    running_files: str = r"checkpoint(-bias(-step)?(-mesh)?(-mass)?)?(\.previous)?\.(npz|damaged)"
    """A pattern for the names of its checkpoints."""
    can_move_end: bool = False
    """Whether a finished run can be carried on to a later end."""
    series: tuple[str, ...] = ()
    """The series for ParaView that the study always writes."""


STUDIES: dict[str, Study] = {}


def known_tables() -> set[str]:
    return {name for study in STUDIES.values() for name in study.tables | study.further_tables}


def family(record: dict[str, Any]) -> str:
    """Return the study without its "in time" or "in space"."""
    return record["study"].partition(" in ")[0]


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
        known = JOB_VERSION if path.name == "job.json" else FORMAT_VERSION
        newer = content["format_version"] > known
        must_name_a_study = path.name in ("job.json", "run.json") and not newer
        if must_name_a_study and not (family(content) in STUDIES and content["problem"]):
            raise ValueError("it names no study")
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError("", f"{path} is damaged, or was not written by sace ({error})") from None
    if newer:
        raise InputError("", f"{path} was written by a newer sace; upgrade to read it")
    return content


def read_record(path: Path) -> dict[str, Any] | None:
    """Return the record at `path`, or None if there is none that can be read."""
    try:
        return read_json(path)
    except InputError:
        return None


def current_job(folder: Path) -> dict[str, Any] | None:
    """Return the record of the latest job that was started in `folder`."""
    return read_record(folder / "job.json") or read_record(folder / "run.json")


class Change(NamedTuple):
    key: str
    before: Any
    after: Any


def difference(stored: dict[str, Any], current: dict[str, Any]) -> Change | None:
    """Return the first key at which two jobs differ. More samples are no difference."""
    if stored["study"] != current["study"]:
        return Change("study", stored["study"], current["study"])
    return _first_change(stored["problem"], current["problem"])


def samples_of(record: dict[str, Any]) -> int:
    return record["problem"]["monte_carlo"].get("samples", 0)


def refuse_replaced(folder: Path, record: dict[str, Any] | None, same_samples: bool) -> None:
    """Raise if the files in `folder` no longer belong to the job of `record`."""
    now = current_job(folder)
    if record is None or now is None:
        return
    change = difference(record, now)
    if change is None and same_samples and samples_of(record) != samples_of(now):
        change = Change("monte_carlo.samples", samples_of(record), samples_of(now))
    if change is not None:
        key, before, after = change
        raise InputError(
            "output",
            f"the fields in {folder} have been replaced by those of a later run, whose {key} is "
            f"{after!r} and not {before!r}. Give each run a folder of its own",
        )


def _first_change(stored: Any, current: Any, key: str = "") -> Change | None:
    if key in ("monte_carlo.samples", "domain.mesh"):
        return None  # a mesh is known by its checksum, whatever its file is called
    if not (isinstance(stored, dict) and isinstance(current, dict)):
        users_key = "domain.mesh" if key == "domain.sha256" else key
        return None if stored == current else Change(users_key, stored, current)
    for name in stored | current:
        inner = f"{key}.{name}" if key else name
        if change := _first_change(stored.get(name), current.get(name), inner):
            return change
    is_ordered = key in ("initial", "observables", "fields")
    if is_ordered and list(stored) != list(current):
        return Change(key, list(stored), list(current))
    return None
