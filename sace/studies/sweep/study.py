"""Sweep a study over a grid of values."""

import collections
import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Unpack

from mpi4py import MPI

from sace.jobs.disk import check_disk
from sace.jobs.options import CheckedOptions, Options, Rehearsed, read_options
from sace.jobs.parts import versions
from sace.jobs.result import Result
from sace.jobs.workspace import Workspace
from sace.output import ownership, records
from sace.output.progress import Progress, say
from sace.runtime.errors import InputError, Stopped
from sace.runtime.notes import Notes
from sace.runtime.parallel import duplicate, on_root, together
from sace.runtime.text import counted
from sace.sampling.control import Control
from sace.studies.common.manual import with_groups_of
from sace.studies.simulation.study import simulate
from sace.studies.sweep import grid as grids
from sace.studies.sweep import tables
from sace.studies.sweep.result import Sweep
from sace.studies.sweep.runner import PointOutcome, PointRunner, Study

_TYPES = {"U": "text", "f": "number"}
_PASSED_ON = Options.__annotations__.keys() - {"verbose"}
_A_FOLDER = 40e3  # bytes of a point's JSON files and smallest files


@with_groups_of(simulate)
def sweep(
    study: Callable[..., Result], values: Mapping[str, Any], **options: Unpack[Options]
) -> Sweep:
    """Run a study at every point of a grid, with the points spread over the ranks.

    Points with the same seed have common random numbers, so the differences between them are far
    more accurate than the points themselves. A point that blows up is marked, and the others go on.
    With `resume` you may add values and samples, or ask for a later final time.

    What to sweep:
        study: A function of the keys of `values` and of `**options`. It passes those options on to
            `simulate`, `ergodicity`, `passage`, `rare`, `estimate` or `saddle`, and returns the
            result. sace calls it twice for each point, the first time only to check the input.
        values: For each key, a list of numbers or of text, or a range such as {"from": 1, "to": 2,
            "count": 5}. A range may have "step" in place of "count", or "scale": "log".

    Running: as for `simulate`.

    Returns:
        A `Sweep`, the same on every rank.

    Example:
        >>> def decay(rate, **options):
        ...     equation = sace.Equation(lambda u: -rate * u)
        ...     problem = sace.Problem(sace.UnitInterval(4), equation, boundary="neumann")
        ...     mean = {"mean": "integral(u)"}
        ...     return sace.simulate(problem, 1, step=0.001, end=1, observables=mean, **options)
        >>> sace.sweep(decay, {"rate": [1, 2, 3]}).mean().round(2)  # exp(−rate)
        array([0.37, 0.14, 0.05])
    """
    grid = grids.read_grid(values)
    if not callable(study):
        raise InputError("study", f"expected a function, not {type(study).__name__}")
    for key in grid:
        if not (isinstance(key, str) and key.isidentifier()):
            raise InputError("sweep", f"a key is the name of an argument of the study, not {key!r}")
        if key in _PASSED_ON or key in tables.COLUMNS:
            reason = (
                "is the name of a running option or of a column; give the argument another name"
            )
            raise InputError(f"sweep.{key}", reason)
    return run_sweep(lambda point, own: study(**point, **own), grid, options)


def run_sweep(study: Study, grid: dict[str, list[Any]], given: Options) -> Sweep:
    options, points = read_options(given), grids.points(grid)
    if options.point:
        raise InputError("sweep", "cannot be a point of another sweep; give one sweep all the keys")
    control = Control(max_time=options.max_time)
    with contextlib.ExitStack() as stack:
        world = duplicate(options.comm)
        stack.callback(world.Free)
        stack.enter_context(control.catching_signals())
        speaks = world.rank == 0 and not options.quiet
        notes = Notes(say) if speaks else Notes()
        _refuse_differing_ranks(world, grid)

        # A sweep that overwrites results stays apart from them until it ends, or is stopped.
        folder = options.folder
        is_staged = on_root(world, lambda: options.resume and _was_killed_while_staged(folder))
        runner = PointRunner(study, points, options, world, control)
        runner.is_staged = is_staged
        rehearsals = _in_order(runner.rehearse())
        problems = [each.identity["problem"] for each in rehearsals]
        identity = {"study": "sweep", "problem": problems[0] | {"sweep": grid}}
        workspace = None
        if folder:
            workspace, runner.is_staged = on_root(
                world, lambda: _begun(folder, identity, rehearsals, options, stack, is_staged)
            )

        def replace_results() -> None:
            if folder and runner.is_staged:
                on_root(world, lambda: ownership.replace_by_staged(folder))

        tables.review(notes, points, problems)

        finished = [number for number, each in enumerate(rehearsals) if each.is_finished]
        waiting = [number for number, each in enumerate(rehearsals) if not each.is_finished]
        if speaks:
            say(f"sweep: {counted(len(points), 'point')}, {len(waiting)} to run")
        try:
            found = runner.run(finished, lambda _: None)
            progress = Progress("sweep", control.elapsed, options.verbose)
            with progress if speaks else contextlib.nullcontext(lambda _: None) as report:
                outcomes = _in_order(found | runner.run(waiting, report))
        except Stopped:
            replace_results()
            raise
        errors = [outcome.error for outcome in outcomes if outcome.error]
        if len(errors) == len(outcomes):
            raise errors[0]
        replace_results()

        tables.pass_on(notes, points, outcomes)
        samples = runner.samples_on_root()
        differences = on_root(world, lambda: tables.differences_table(grid, outcomes, samples))
        if workspace and on_root(world, lambda: workspace.foreign_files(["differences"])):
            notes.note("the folder holds a differences.csv that sace did not write, so that stays")
            differences = None
        timings = {"wall": control.elapsed, "cpu": world.allreduce(control.cpu_seconds)}
        run = _record(identity, rehearsals[0].identity["study"], points, outcomes)
        run |= notes.close() | {"timings": timings, "layout": {"ranks": world.size}}
        table = tables.sweep_table(grid, outcomes)
        run["column_types"] = {key: _TYPES[table[key].dtype.kind] for key in grid}
        found_tables = {"sweep": table} | ({"differences": differences} if differences else {})
        result = Sweep(found_tables, world.bcast(run), folder, world.rank == 0)
        if workspace:
            on_root(world, lambda: workspace.save(result))
        return result


def _in_order[T](by_number: dict[int, T]) -> list[T]:
    return [by_number[number] for number in range(len(by_number))]


def _refuse_differing_ranks(world: MPI.Intracomm, grid: dict[str, list[Any]]) -> None:
    first = world.bcast(grid)
    with together(world):
        if list(first.items()) != list(grid.items()):
            raise InputError(
                "sweep", "has other values on other ranks; seed what is drawn at random"
            )


def _was_killed_while_staged(folder: Path | None) -> bool:
    staged = records.current_job(folder / ownership.STAGING) if folder else None
    return staged is not None and staged["study"] == "sweep"


def _begun(
    folder: Path,
    identity: dict[str, Any],
    rehearsals: list[Rehearsed],
    options: CheckedOptions,
    resources: contextlib.ExitStack,
    is_staged: bool,
) -> tuple[Workspace, bool]:
    """Claim the `folder` for as long as the `resources` live, if it has room for all points.

    It also returns whether the sweep is to be staged. One that `is_staged` already stays so.
    """
    grid = identity["problem"]["sweep"]
    names = list(map(grids.folder_name, grids.points(grid)))
    resources.enter_context(
        ownership.claimed(folder, identity, options.resume or options.overwrite)
    )
    working = folder / ownership.STAGING if is_staged else folder
    stored = records.current_job(working) if options.resume else None
    if stored:
        if (keys := sorted(stored["problem"].get("sweep", ()))) != sorted(grid):
            what = f"a sweep of {', '.join(keys)}" if keys else "no sweep"
            reason = (
                f"{folder} holds {what}. Only values may change on --resume; use another folder"
            )
            raise InputError("sweep", reason)
        # Points that are left out stay, for a later --resume to find or --overwrite to remove.
        names = list(dict.fromkeys([*stored.get("points", ()), *names]))

    needs: collections.Counter[str] = collections.Counter()
    replaced: set[Path] = set()
    for point, rehearsal in zip(grids.points(grid), rehearsals, strict=True):
        if not rehearsal.is_finished:
            needs.update(rehearsal.disk | {"sweep": _A_FOLDER})
            if options.resume:
                replaced |= ownership.owned(working / ownership.POINTS / grids.folder_name(point))
    check_disk(folder, dict(needs), replaced)

    files = tuple(stored.get("files", ())) if stored else ()
    workspace = Workspace(working, identity | {"points": names}, earlier_files=files)
    if workspace.begin(options.overwrite):
        resources.callback(ownership.discard_staged, folder)
        is_staged = True
    return dataclasses.replace(workspace, folder=folder), is_staged


def _record(
    identity: dict[str, Any], study: str, points: list[grids.Values], outcomes: list[PointOutcome]
) -> dict[str, Any]:
    listed = [
        {"values": point, "status": outcome.status, "folder": grids.folder_name(point)}
        for point, outcome in zip(points, outcomes, strict=True)
    ]
    return identity | {
        "format_version": records.FORMAT_VERSION,
        "job_version": records.JOB_VERSION,
        "seed": identity["problem"]["monte_carlo"]["seed"],
        "summary": {"study": study, "points": listed},
        "versions": versions(),
    }
