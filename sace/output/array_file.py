"""fields.nc: every sample as an array, in a NetCDF-4 file that all ranks fill side by side.

The library lays out the whole file once, with contiguous variables. After that each value has a
fixed place, to which ranks write directly. That needs no parallel HDF5, and since the file's
structure never changes, no kill can damage it.
"""

import contextlib
import json
import math
import os
import tempfile
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sace.output.field_names import fields_of
from sace.runtime.errors import InputError, SaceError
from sace.runtime.files import atomic, named_if_unwritable, open_shared, refresh
from sace.runtime.hdf5 import open_hdf5, open_netcdf
from sace.runtime.version import __version__

FORMAT_VERSION = 1
PROGRESS = "progress/step"
"""The variable with the time step of each sample's last written frame; −1 before the first."""
_COPIED_AT_ONCE = 16 << 20  # bytes
_SYNCED_AT_ONCE = 16 << 20  # bytes
_CF_AXES = {"x": "X", "y": "Y", "z": "Z", "time": "T"}
_USERS_NAMES = ("initial", "observables", "boundary", "cases", "fields")
"""The tables of a problem whose keys need not be valid names in NetCDF."""
_TIME_AXES = {"u": 2, "W": 1, "observables": 2}
"""The axis of time in each variable. A system's file has its own in the attribute `time_axes`."""


class Variable(NamedTuple):
    """A variable with the dimensions `lead` (the sample first), time, and those of `frame`."""

    lead: tuple[str, ...]
    frame: tuple[str, ...]
    kind: str
    title: str


@dataclass(frozen=True)
class Contents:
    """Everything in a file but the values of its `variables`."""

    sizes: dict[str, int]
    coordinates: dict[str, tuple[tuple[str, ...], np.ndarray]]
    """The dimensions and the values of each coordinate. "step" is among them."""
    variables: dict[str, Variable]
    problem: dict[str, Any]
    noise_seeds: list[int]


class _Place(NamedTuple):
    start: int
    rows: int
    """The number of rows of one sample, each with all its frames."""
    frame_bytes: int


@dataclass(frozen=True)
class ArrayFile:
    """The offsets of the values in the file at `path`. This object can be sent to other ranks."""

    path: Path
    samples: int
    steps: np.ndarray
    places: dict[str, _Place]
    progress_start: int

    def offset(self, name: str, sample: int, row: int, frame: int) -> int:
        start, rows, frame_bytes = self.places[name]
        return start + ((sample * rows + row) * len(self.steps) + frame) * frame_bytes

    def progress(self) -> np.ndarray:
        """Read each sample's progress. Later reads on this host find the frames that it names."""
        with self.path.open("rb") as stream:
            refresh(stream.fileno())
            return np.fromfile(stream, "<i8", self.samples, offset=self.progress_start)

    def has_shape(self, samples: int, steps: list[int]) -> bool:
        return self.samples == samples and np.array_equal(self.steps, steps)

    def holds(self, steps: list[int], reached: np.ndarray) -> bool:
        """Whether each of the first samples has its frames at all `steps` that it has `reached`."""
        wanted, started = np.array(steps), np.flatnonzero(reached > 0)
        if not len(started):
            return True
        last_needed = wanted[np.searchsorted(wanted, reached[started], side="right") - 1]
        return bool(
            started[-1] < self.samples
            and np.isin(wanted[wanted <= last_needed.max()], self.steps).all()
            and (self.progress()[started] >= last_needed).all()
        )


class Pen:
    """A writer of an `ArrayFile`. A thread flushes to the disk, so `sync` has little left to do."""

    def __init__(self, file: ArrayFile) -> None:
        self._file = file
        with named_if_unwritable(file.path):
            self._descriptor = open_shared(file.path)
        self._thread, self._unsynced = ThreadPoolExecutor(1), 0
        self._syncing: Future[None] | None = None

    def write(self, name: str, sample: int, row: int, frame: int, values: np.ndarray) -> None:
        """Write consecutive frames, whose `values` are contiguous and of the variable's type."""
        self._put(values, self._file.offset(name, sample, row, frame))

    def mark(self, first_sample: int, count: int, frame: int) -> None:
        """Note in the file that these samples are written up to `frame`."""
        steps = np.full(count, self._file.steps[frame], "<i8")
        self._put(steps, self._file.progress_start + 8 * first_sample)

    def _put(self, values: np.ndarray, offset: int) -> None:
        rest = values.data.cast("B")
        with named_if_unwritable(self._file.path):
            while rest:
                done = os.pwrite(self._descriptor, rest, offset)
                rest, offset = rest[done:], offset + done
            self._unsynced += values.nbytes
            if self._unsynced >= _SYNCED_AT_ONCE and (not self._syncing or self._syncing.done()):
                self._await_disk()
                self._syncing, self._unsynced = self._thread.submit(os.fsync, self._descriptor), 0

    def _await_disk(self) -> None:
        """Wait for the thread and raise its error: the system reports a failed write only once."""
        if self._syncing:
            self._syncing.result()

    def sync(self) -> None:
        with named_if_unwritable(self._file.path):
            self._await_disk()
            os.fsync(self._descriptor)

    def close(self) -> None:
        self._thread.shutdown()
        refresh(self._descriptor)  # for those who read the result on this host
        os.close(self._descriptor)


def find(path: Path) -> ArrayFile | None:
    """Read a file's offsets. Return None if it is missing, damaged, or laid out otherwise."""
    try:
        with open_hdf5(path) as file:
            if file.attrs["format_version"] != FORMAT_VERSION:
                return None
            places, stated = {}, file.attrs.get("time_axes")
            time_axes = json.loads(stated) if stated else _TIME_AXES
            for name in set(time_axes).intersection(file):
                data, lead = file[name], time_axes[name]
                frame_bytes = math.prod(data.shape[lead + 1 :]) * data.dtype.itemsize
                rows = math.prod(data.shape[1:lead])
                places[name] = _Place(int(data.id.get_offset()), rows, frame_bytes)
            progress_start = int(file[PROGRESS].id.get_offset())
            return ArrayFile(path, len(file["sample"]), file["step"][:], places, progress_start)
    except PermissionError as error:  # which is no sign of damage
        raise SaceError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, TypeError, ValueError):  # a chunked variable has no offset
        return None


def open_dataset(path: Path) -> Any:
    """Open the file as it is now. By name, xarray would show an earlier one that is still open."""
    import xarray
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    manager = CachingFileManager(_opened_if_unchanged, path.absolute(), _stamp(path))
    dataset = xarray.open_dataset(NetCDF4DataStore(manager, mode="r"))
    dataset.encoding["source"] = str(path.absolute())
    return dataset


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns


def _opened_if_unchanged(path: Path, stamp: tuple[int, int]) -> Any:
    """Open the file unless it has changed. xarray calls this again to read a closed dataset."""
    if _stamp(path) != stamp:
        raise InputError("output", f"{path} has been replaced since this dataset was opened")
    return open_netcdf(path)


def create(path: Path, contents: Contents, source: ArrayFile | None) -> None:
    """Create the file, with those frames of `source` that it has room for, and no others."""
    with atomic(path, durable=source is not None) as stream:  # a checkpoint syncs it anyway
        partial = Path(stream.name)
        stream.write(_laid_out(contents))
        stream.flush()
        with open_hdf5(partial, writes=True) as opened:
            for name in contents.variables:
                # The first write gives a variable its place, and fills that with missing values.
                opened[name][(-1,) * opened[name].ndim] = np.nan
        file = find(partial)
        assert file
        if source:
            _copy(source, file)


def _laid_out(contents: Contents) -> bytes:
    """Return the bytes of the file, in which the `variables` take no room yet.

    They are made in a temporary folder, whose name and locks netCDF4 can mostly handle. Failing
    that they are made in memory, though netCDF4 will then not let users append to the file.
    """
    import netCDF4

    try:
        with tempfile.TemporaryDirectory() as folder:
            with netCDF4.Dataset(path := Path(folder, "fields.nc"), "w") as file:
                _lay_out(file, contents)
            return path.read_bytes()
    except (OSError, RuntimeError, UnicodeError):  # netCDF4 raises the second for a full disk
        file = netCDF4.Dataset("fields.nc", "w", memory=0)
        _lay_out(file, contents)
        return bytes(file.close())


def _lay_out(file: Any, contents: Contents) -> None:
    file.setncatts(_attributes(contents.problem))
    for name, size in contents.sizes.items():
        file.createDimension(name, size)
    for name, (dimensions, values) in contents.coordinates.items():
        is_text = values.dtype.kind == "U"
        coordinate = file.createVariable(name, str if is_text else values.dtype, dimensions)
        coordinate[:] = values.astype(object) if is_text else values
        coordinate.long_name = name
        if dimensions == (name,) and name in _CF_AXES:
            coordinate.axis = _CF_AXES[name]
    file.setncattr("coordinates", " ".join(_auxiliary(contents)))

    plain: dict[str, Any] = {"contiguous": True, "endian": "little"}
    file.createVariable(PROGRESS, "<i8", ("sample",), fill_value=False, **plain)[:] = -1
    for name, (lead, frame, kind, title) in contents.variables.items():
        dimensions = (*lead, "time", *frame)
        variable = file.createVariable(name, kind, dimensions, fill_value=np.nan, **plain)
        variable.long_name = title
    for name in fields_of(contents.problem):
        file[name].noise_seeds = " ".join(map(str, contents.noise_seeds))
    if "fields" in contents.problem:
        time_axes = {name: len(variable.lead) for name, variable in contents.variables.items()}
        file.setncattr("time_axes", json.dumps(time_axes))


def _auxiliary(contents: Contents) -> list[str]:
    """List the coordinates that are not named after a dimension, which readers take for data."""
    return [name for name in contents.coordinates if name not in contents.sizes]


def _attributes(problem: dict[str, Any]) -> dict[str, Any]:
    """Return the global attributes: the whole problem as JSON, and also key by key."""

    def as_json(value: Any) -> str:
        return json.dumps(value, ensure_ascii=False)

    attributes: dict[str, Any] = {
        "Conventions": "CF-1.11",
        "format_version": FORMAT_VERSION,
        "source": f"sace {__version__}",
        "problem": as_json(problem),
    }
    for table, entries in problem.items():
        if table in _USERS_NAMES:
            attributes[table] = as_json(entries)
            continue
        for key, value in entries.items():
            if value is not None:
                is_plain = type(value) in (str, int, float)
                attributes[f"{table}_{key}"] = value if is_plain else as_json(value)
    return attributes


def _copy(source: ArrayFile, target: ArrayFile) -> None:
    """Copy the target's first frames, as far as the source has them without a gap."""
    shared = int(np.logical_and.accumulate(np.isin(target.steps, source.steps)).sum())
    frames = np.searchsorted(source.steps, target.steps[:shared])
    with source.path.open("rb") as stream, contextlib.closing(Pen(target)) as pen:
        for sample, step in enumerate(source.progress()[: target.samples].tolist()):
            written = frames[source.steps[frames] <= step]
            if not len(written):
                continue
            for name, (_, rows, frame_bytes) in target.places.items():
                # A piece spans at most as many of the source's frames as are copied at once.
                pieces = written // max(_COPIED_AT_ONCE // frame_bytes, 1)
                for piece in np.split(written, np.flatnonzero(np.diff(pieces)) + 1):
                    first, span = int(piece[0]), int(piece[-1] - piece[0]) + 1
                    place = int(np.searchsorted(written, first))
                    for row in range(rows):
                        stream.seek(source.offset(name, sample, row, first))
                        read = np.frombuffer(stream.read(span * frame_bytes), np.uint8)
                        pen.write(name, sample, row, place, read.reshape(span, -1)[piece - first])
            pen.mark(sample, 1, len(written) - 1)
