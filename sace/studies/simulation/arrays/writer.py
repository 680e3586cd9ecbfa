"""Fill fields.nc as the run goes, and keep it in step with the checkpoints."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path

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
from sace.studies.simulation.arrays.frames import Frames, Source
from sace.studies.simulation.arrays.wiener import WienerPath


def stored_files(folder: Path) -> list[ArrayFile]:
    """The newest first."""
    found = (array_file.find(folder / name) for name in (UNFINISHED_ARRAYS, ARRAYS))
    return [file for file in found if file]


class ArrayWriter(Observer):
    """Saves the `nodes` with these numbers. The file gets its name only once it is whole."""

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
        self._noise = ensemble.nodal_noise() if "W" in contents.variables else None
        self._writes = ensemble.comm.rank == 0
        self._file: ArrayFile | None = None
        self._pen: Pen | None = None

    def schedules(self) -> dict[str, np.ndarray]:
        return {}  # the file knows its own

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
        def field(variable: str, row: int, values: Callable[[], np.ndarray]) -> Source:
            kind = self._contents.variables[variable].kind
            return Source(variable, row, len(self._nodes), kind, lambda: self._pick(values()))

        levels = range(len(batch.states))
        sources = [field("u", i, functools.partial(batch.states.__getitem__, i)) for i in levels]
        if self._noise:
            sources.append(field("W", 0, WienerPath(batch, self._noise).now))
        if "observables" in self._contents.variables:
            sources += self._observables(batch)
        return Frames(batch, sources, self._pen, len(self.ticks))

    def _observables(self, batch: Batch) -> list[Source]:
        reading, actions = self._meter.instrument(batch)

        @functools.lru_cache(1)
        def measured(first_sample: int, tick: int) -> np.ndarray:
            for action in actions:
                action()
            return self._meter.values(reading[None], [tick])[0]

        def of_level(level: int) -> np.ndarray:
            return measured(batch.first, batch.tick)[level]

        count, kind = (
            self._contents.sizes["observable"],
            self._contents.variables["observables"].kind,
        )
        return [
            Source("observables", level, count, kind, functools.partial(of_level, level))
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
