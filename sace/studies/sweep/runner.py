"""Put the points of a sweep through their study, each on a share of the ranks."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from mpi4py import MPI

from sace.fem.blocks import split_evenly
from sace.jobs.options import CheckedOptions, Point, Rehearsed
from sace.jobs.result import Result, swept_studies
from sace.output.ownership import POINTS, STAGING
from sace.output.records import family
from sace.runtime.errors import InputError, Interrupted, RunawayError, SolverError, Stopped
from sace.runtime.parallel import together, unlimited
from sace.runtime.resources import free_memory
from sace.runtime.threads import find_cores
from sace.sampling.control import Control
from sace.studies.sweep import grid
from sace.studies.sweep.answers import Answer, Name, Samples, answers, samples
from sace.studies.sweep.grid import Values

type Study = Callable[[Values, dict[str, Any]], Result]
"""A function that runs the point with these values, under these running options."""

_STATUSES = {RunawayError: "ran away", SolverError: "failed", InputError: "refused"}


class Share(NamedTuple):
    """The ranks of one `group` take its `points` one after another."""

    group: int
    points: list[int]


def shares(points: list[int], ranks: int, ranks_per_sample: int, rank: int) -> Iterator[Share]:
    """Yield this `rank`'s share in each stage, of which there are two at most.

    While there are points enough, each runs on the fewest ranks, which need no other. The rest are
    too few for that, and divide all ranks among them.
    """
    units, unit = ranks // ranks_per_sample, rank // ranks_per_sample
    rounds, left = divmod(len(points), units)
    if rounds:
        # Points are dealt back and forth, since the cost often grows along a key.
        places = (n * units + (units - 1 - unit if n % 2 else unit) for n in range(rounds))
        yield Share(unit, [points[place] for place in places])
    if left:
        group = sum(unit >= bound for bound in split_evenly(units, left)[1:])
        yield Share(group, [points[rounds * units + group]])


class PointOutcome(NamedTuple):
    answers: dict[Name, Answer]
    warnings: list[str]
    notes: list[str]
    error: Exception | None = None

    @property
    def status(self) -> str:
        found = (word for kind, word in _STATUSES.items() if isinstance(self.error, kind))
        return next(found, "done")


class PointRunner:
    """The runner of points. All ranks make the same calls, and get the same answers by number."""

    def __init__(
        self,
        study: Study,
        points: list[Values],
        options: CheckedOptions,
        world: MPI.Intracomm,
        control: Control,
    ) -> None:
        self._study, self._points, self._options = study, points, options
        self._world, self._control = world, control
        self._memory, self._cores = free_memory(world), find_cores(world)
        self.is_staged = False
        """Whether the points' folders are in `STAGING`."""
        self._samples: dict[int, Samples] = {}
        self._split = options.ranks_per_sample or 1
        if world.size % self._split:
            raise InputError("ranks_per_sample", f"must divide the {world.size} ranks")

    def rehearse(self) -> dict[int, Rehearsed]:
        """Refuse bad input at any point, before the first one runs."""
        # The first point gets all ranks, which a study that ignores its options would take anyway.
        first = self._rehearsed(0, self._world, lambda _: None)
        return {0: first} | self._spread([*range(1, len(self._points))], self._rehearsed)

    def run(self, numbers: list[int], report: Callable[[float], None]) -> dict[int, PointOutcome]:
        return self._spread(numbers, self._outcome, report)

    def samples_on_root(self) -> dict[int, Samples]:
        """Gather the samples of all points that have run, on rank 0 only, as they can be many."""
        by_rank = unlimited(self._world).gather(self._samples) or ()
        return {number: found for own in by_rank for number, found in own.items()}

    def _spread[T](
        self,
        numbers: list[int],
        action: Callable[[int, MPI.Intracomm, Callable[[float], None]], T],
        report: Callable[[float], None] = lambda _: None,
    ) -> dict[int, T]:
        world, found, done = self._world, {}, 0
        stages = list(shares(numbers, world.size, self._split, world.rank))
        count, furthest = sum(len(share.points) for share in stages), 0.0

        def report_point(share: float) -> None:
            nonlocal furthest  # a point may have several bars in turn
            furthest = max(furthest, (done + share) / count)
            report(furthest)

        for share in stages:
            group, stop = MPI.Intracomm(world.Split(share.group)), None
            try:
                with together(world):
                    try:
                        for number in share.points:
                            found[number] = action(number, group, report_point)
                            done += 1
                    except Stopped as caught:
                        stop = str(caught).partition(";")[0]
            finally:
                group.Free()
            self._stop_together(stop)
        for others in unlimited(world).allgather(found):
            found |= others
        return found

    def _stop_together(self, own: str | None) -> None:
        if causes := [cause for cause in self._world.allgather(own) if cause]:
            folder = self._options.folder
            kept = f"continue the sweep in {folder} with --resume"
            if folder is None:
                kept = "without an output folder nothing is kept"
            raise (Interrupted if "SIGINT" in causes[0] else Stopped)(f"{causes[0]}; {kept}")

    def _call(
        self, number: int, comm: MPI.Intracomm, report: Callable[[float], None], is_rehearsal: bool
    ) -> Result:
        options, values = self._options, self._points[number]
        cores = self._cores._replace(ranks=min(self._cores.ranks, comm.size))
        left = max(options.max_time - self._control.elapsed, 1e-3)
        points = f"{STAGING}/{POINTS}" if self.is_staged else POINTS
        own = {
            "output": options.folder and options.folder / points / grid.folder_name(values),
            "resume": options.resume,
            "overwrite": options.overwrite,
            "checkpoint_every": options.checkpoint_every,
            "max_time": left if math.isfinite(left) else None,
            "ranks_per_sample": options.ranks_per_sample,
            "assembler": options.assembler,
            "runaway_limit": options.runaway_limit,
            "quiet": True,
            "comm": comm,
            "_point": Point(self._memory, cores, report, is_rehearsal),
        }
        return self._study(values, own)

    def _rehearsed(
        self, number: int, comm: MPI.Intracomm, report: Callable[[float], None]
    ) -> Rehearsed:
        try:
            self._call(number, comm, report, is_rehearsal=True)
        except Rehearsed as rehearsed:
            if (study := family(rehearsed.identity)) not in swept_studies():
                reason = f"cannot tabulate a study of {study}, only: {', '.join(swept_studies())}"
                raise InputError("sweep", reason) from None
            return rehearsed.with_traceback(None)  # which holds the point's problem
        except InputError as error:
            error.reason += f" (at the point {grid.label(self._points[number])})"
            error.args = (error.key, error.reason)
            raise
        reason = "must pass its **options on to one study, as in sace.simulate(..., **options)"
        raise InputError("study", reason)

    def _outcome(
        self, number: int, comm: MPI.Intracomm, report: Callable[[float], None]
    ) -> PointOutcome:
        try:
            result = self._call(number, comm, report, is_rehearsal=False)
        except (RunawayError, SolverError, InputError) as error:
            return PointOutcome({}, [], [], error.with_traceback(None))
        if not isinstance(result, Result):
            raise InputError("study", f"must return its result, not {type(result).__name__}")
        if comm.rank == 0:
            self._samples[number] = samples(result)
        others = [note for note in result.notes if note not in result.warnings]
        return PointOutcome(answers(result), result.warnings, others)
