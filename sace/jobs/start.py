"""Open a job: read its options, and claim its communicator, its signals and its folder."""

import contextlib
import functools
import json
from collections.abc import Iterator
from typing import Any

from mpi4py import MPI

import threadpoolctl

from sace.advice.safe_step import explained
from sace.fem.solvers import check_scalar_type
from sace.jobs.job import Job
from sace.jobs.options import Options, read_options
from sace.jobs.workspace import claimed_workspace, inspected_workspace
from sace.model.inputs import doubts_in
from sace.model.observables import Observables
from sace.output import records
from sace.runtime.errors import InputError, RunawayError, SolverError
from sace.runtime.parallel import duplicate, together
from sace.sampling.control import Control


@contextlib.contextmanager
def start_job(
    study: str, problem: dict[str, Any], given: Options, observables: Observables | None = None
) -> Iterator[Job]:
    """Open a job for `problem`, given as a problem file's tables. A resumed job needs the same."""
    check_scalar_type()
    options = read_options(given)
    identity = json.loads(json.dumps({"study": study, "problem": problem}))  # as it is read back
    control = Control(options.checkpoint_every, options.max_time)
    try:
        with contextlib.ExitStack() as stack:
            world = duplicate(options.comm)
            stack.callback(world.Free)
            is_rehearsal = options.point is not None and options.point.is_rehearsal
            if not is_rehearsal:
                stack.enter_context(control.catching_signals())
            if world.size > 1:  # or BLAS threads multiply with ranks
                stack.enter_context(threadpoolctl.threadpool_limits(1))
            _refuse_differing_ranks(world, identity)
            workspace = None
            if options.folder is not None:
                opening = inspected_workspace if is_rehearsal else claimed_workspace
                workspace = stack.enter_context(opening(options.folder, identity, options, world))
                identity = workspace.identity
            job = Job(identity, options, observables, world, control, workspace, stack)
            for doubt in doubts_in(problem):  # the doubts about numbers, such as thresholds
                job.notes.warn(doubt)
            try:
                yield job
            except (RunawayError, SolverError) as error:
                if not job.is_set_up:
                    raise
                raise job.tried(functools.partial(explained, error)) from None
    except MemoryError:
        raise InputError(
            "domain",
            "the memory ran out, although sace had estimated that the job would fit. Use a coarser "
            "mesh or fewer ranks on each machine, or raise the memory limits of ulimit and of the "
            "batch job",
        ) from None


def _refuse_differing_ranks(world: MPI.Intracomm, identity: dict[str, Any]) -> None:
    first = world.bcast(identity)
    with together(world):
        if change := records.difference(first, identity):
            raise InputError(
                change.key,
                f"is {change.before!r} on rank 0, but {change.after!r} on rank {world.rank}. All "
                "ranks must define the same problem: seed whatever is drawn at random, or pass "
                "comm=MPI.COMM_SELF to run a separate study on each rank",
            )
