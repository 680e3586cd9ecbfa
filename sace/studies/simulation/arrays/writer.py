"""Fill fields.nc as the run goes, and keep it in step with the checkpoints."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sace.jobs.job import Job
from sace.output import array_file
from sace.output.array_file import ArrayFile, Contents, Pen
from sace.output.ownership import ARRAYS, UNFINISHED_ARRAYS
from sace.runtime.errors import SaceError
from sace.runtime.files import named_if_unwritable
from sace.runtime.parallel import on_root, together
from sace.sampling.batch import Batch
from sace.sampling.earlier import Earlier
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer, Watch
from sace.studies.common.observables import ObservableMeter
from sace.studies.simulation.arrays.wiener import WienerPath, nodal_noises

BUFFER = 16 << 20  # bytes


class _Source(NamedTuple):
    """One row of a variable. `read` gives its frame, shaped (`size`, lane)."""

    variable: str
    row: int
    size: int
    kind: str
    read: Callable[[], np.ndarray]


def stored_files(folder: Path) -> list[ArrayFile]:
    """Return the intact array files in `folder`, the newest first."""
    found = (array_file.find(folder / name) for name in (UNFINISHED_ARRAYS, ARRAYS))
    return [file for file in found if file]


class ArrayWriter(Observer):
    """An observer that saves these `nodes`. The file gets its name only once it is whole."""

    def __init__(
        self,
        job: Job,
        ensemble: Ensemble,
        contents: Contents,
        nodes: np.ndarray,
        meter: ObservableMeter,
    ) -> None:
        self._job, self._folder, self._contents = job, job.place(""), contents
        self.ticks: list[int] = contents.coordinates["step"][1].tolist()
        self.tallies = {}
        self._nodes, self._pick, self._meter = nodes, ensemble.finest.blocks.picker(nodes), meter
        paths = [name for name, own in contents.variables.items() if "initial" not in own.lead]
        self._noises = dict(zip(paths, nodal_noises(ensemble), strict=True)) if paths else {}
        self._writes = ensemble.comm.rank == 0
        self._file: ArrayFile | None = None
        self._pen: Pen | None = None

    def schedules(self) -> dict[str, np.ndarray]:
        return {}  # the file holds its own schedule

    def why_not_from(self, earlier: Earlier) -> str | None:
        if self._source(earlier.reached):
            return None
        return f"{ARRAYS} is missing or damaged, or lacks frames that are now asked for"

    def _source(self, reached: np.ndarray) -> ArrayFile | None:
        usable = (file for file in stored_files(self._folder()) if file.holds(self.ticks, reached))
        return next(usable, None)

    def begin(self, reached: np.ndarray) -> None:
        world = self._job.world
        self._file = file = on_root(world, lambda: self._prepared(reached))
        with together(world):
            if self._writes and file.path.name == UNFINISHED_ARRAYS:
                self._pen = self._job.closes(Pen(file))

    def _prepared(self, reached: np.ndarray) -> ArrayFile:
        samples, path = self._contents.sizes["sample"], self._folder() / UNFINISHED_ARRAYS
        source = self._source(reached) if reached.any() else None
        if source and source.has_shape(samples, self.ticks):
            is_done = len(reached) == samples and reached.min() == self.ticks[-1]
            if source.path == path or is_done:
                return source
        array_file.create(path, self._contents, source)
        created = array_file.find(path)
        assert created
        return created

    def watch(self, batch: Batch) -> Watch:
        def field(variable: str, row: int, values: Callable[[], np.ndarray]) -> _Source:
            kind = self._contents.variables[variable].kind
            return _Source(variable, row, len(self._nodes), kind, lambda: self._pick(values()))

        sources = [
            field(name, level, rows.view)
            for level, state in enumerate(batch.states)
            for name, rows in batch.ensemble.finest.fields.split(state).items()
        ]
        sources += [field(name, 0, WienerPath(batch, it).now) for name, it in self._noises.items()]
        if "observable" in self._contents.sizes:
            sources += self._observables(batch)
        return _FrameBuffer(batch, sources, self._pen, len(self.ticks))

    def _observables(self, batch: Batch) -> list[_Source]:
        reading, actions = self._meter.instrument(batch)

        @functools.lru_cache(1)
        def measured(first_sample: int, tick: int) -> np.ndarray:
            for action in actions:
                action()
            return self._meter.values(reading[None], [tick])[0]

        def of_level(level: int) -> np.ndarray:
            return measured(batch.first, batch.tick)[level]

        count = self._contents.sizes["observable"]
        kind = self._contents.variables["observables"].kind
        return [
            _Source("observables", level, count, kind, functools.partial(of_level, level))
            for level in range(len(batch.states))
        ]

    def secure(self) -> None:
        if self._pen:
            self._pen.sync()

    def finish(self) -> None:
        on_root(self._job.world, self._publish)

    def _publish(self) -> None:
        assert self._file
        path, whole = self._folder() / self._file.path.name, self._folder() / ARRAYS
        written = dataclasses.replace(self._file, path=path)
        if not path.exists() or (written.progress() != self.ticks[-1]).any():
            raise SaceError(
                f"{path} lacks data that was written to it. Check that all ranks share its folder "
                "and that nothing else has changed it; --resume writes the file again"
            )
        with named_if_unwritable(whole):
            path.replace(whole)


class _FrameBuffer(Watch):
    """A buffer of frames. All ranks of a mesh read the `sources`; the one with a `pen` writes."""

    def __init__(self, batch: Batch, sources: list[_Source], pen: Pen | None, frames: int) -> None:
        self._batch, self._sources, self._pen = batch, sources, pen
        a_frame = sum(source.size * np.dtype(source.kind).itemsize for source in sources)
        self._room = min(BUFFER // (batch.lanes * a_frame), frames)
        self._first = self._held = 0

    @functools.cached_property
    def _buffers(self) -> list[np.ndarray]:
        shape = (self._batch.lanes, self._room)
        return [np.empty((*shape, source.size), source.kind) for source in self._sources]

    def observe(self, record: int) -> None:
        batch, pen = self._batch, self._pen
        for i, source in enumerate(self._sources):
            by_lane = source.read()[:, : batch.count].T
            if pen and self._room:
                self._buffers[i][: batch.count, self._held] = by_lane
            elif pen:  # a frame is long enough as it is
                for sample, values in enumerate(by_lane, batch.first):
                    frame = np.ascontiguousarray(values, source.kind)
                    pen.write(source.variable, sample, source.row, record, frame)
        if self._held == 0:
            self._first = record
        self._held += 1
        if self._held >= self._room:
            self.flush()

    def flush(self) -> None:
        batch, pen, held = self._batch, self._pen, self._held
        self._held = 0
        if not (pen and held):
            return
        if self._room:
            for source, buffer in zip(self._sources, self._buffers, strict=True):
                for sample, frames in enumerate(buffer[: batch.count, :held], batch.first):
                    pen.write(source.variable, sample, source.row, self._first, frames)
        pen.mark(batch.first, batch.count, self._first + held - 1)
