"""The probability of a rare transition, its rate and its paths."""

import math
from collections.abc import Mapping
from typing import Any, Unpack

from sace.jobs.job import Job
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.output.tables import Table, joined, rows
from sace.runtime.errors import InputError
from sace.sampling.walks.sampler import WalkSampler
from sace.scheme.problem import Problem
from sace.statistics.rates import Measured
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.common.manual import with_groups_of
from sace.studies.rare import tables as tabulate
from sace.studies.rare.result import Rare
from sace.studies.rare.transition import Asked, Transition, findings, transitions
from sace.studies.simulation.bias.check import stored_result
from sace.studies.simulation.study import simulate
from sace.studies.thresholds.check import Repeat, check_errors
from sace.studies.thresholds.replay import replay
from sace.studies.thresholds.setup import ThresholdSetup, read_setup

_TRACES = 3  # paths that the figure shows, even if none is saved
_BYTES, _COPIES = 5000, 4  # for a replica: of its rows and branches, and of its state


@with_groups_of(simulate)
def rare(
    problem: Problem,
    initial: Cases,
    observable: Formula | Mapping[str, Formula],
    *,
    above: Number | None = None,
    below: Number | None = None,
    step: Number,
    end: Number,
    samples: int | None = None,
    seed: int = 0,
    killed: Number = 0.2,
    rate: bool = False,
    burn_in: Number | None = None,
    paths: int = 0,
    frame_every: Number | None = None,
    error_check: bool | str = "auto",
    **options: Unpack[Options],
) -> Rare:
    """Compute the probability that an observable passes `above` before `below`, however small.

    Adaptive multilevel splitting discards the replicas that came least far, and replaces them by
    branches of the others. It is unbiased. Its relative error is at best √(log(1/p) / samples),
    and that only if the observable tells well how far a transition has come.

    What to solve: as for `simulate`.

    Thresholds:
        observable: The reaction coordinate: one formula, as for `simulate`, or {name: formula}.
        above: A path succeeds once the observable is greater than this.
        below: A path fails once the observable is less than this. Put it at the edge of the well,
            and the initial condition a little beyond it.

    Time:
        step: The time step τ.
        end: The time at which a path is cut off, and fails. A late one costs nothing.

    Splitting:
        samples: The number of replicas.
        seed: The seed of the noise and of the choice of branches; 0 by default.
        killed: The share of the replicas that a round kills, ties aside; 0.2 by default.
        rate: Whether to find the rate and the mean time of the transition too (False). That takes a
            second splitting, from the states in which paths that leave the well pass the
            observable's initial value.
        burn_in: How long those paths first stay in the well. They stay at least as long as a
            reactive path takes.

    Fields for ParaView:
        paths: The number of reactive paths to save, which needs `output`; 0 by default.
        frame_every: The time between frames. By default a path has at most 128 frames.

    Error bars for the step and the mesh:
        error_check: Whether to repeat the splitting at twice the time step and on a coarser mesh.
            The default "auto" does so with a quarter of the replicas, where that adds at most 25%
            to the time. True takes all replicas. The run's own numbers stay as they are.

    Running: as for `simulate`.

    Returns:
        A `Rare`, the same on every rank.

    Example:
        >>> noise = sace.ModalNoise(["1"], [1])  # the same at every point
        >>> equation = sace.Equation("u - u^3", diffusion=0.15)
        >>> problem = sace.Problem(
        ...     sace.UnitInterval(2), equation, noise, boundary="neumann", scheme="euler"
        ... )
        >>> result = sace.rare(
        ...     problem, -0.8, "integral(u)", above=0.8, below=-0.9, step=0.01, end=100, samples=500
        ... )
        >>> probability, error = result.probability()
        >>> abs(probability - 5.7962e-10) < 4 * error  # the exact value
        True
    """
    for key, value in (("above", above), ("below", below)):
        if value is None:
            reason = "is missing; splitting needs both above and below under [passage]"
            raise InputError(f"passage.{key}", reason)
    setup = read_setup(
        problem,
        initial,
        observable,
        Clock.read(step, end),
        above=above,
        below=below,
        samples=samples,
        seed=seed,
        paths=paths,
        frame_every=frame_every,
        error_check=error_check,
    )
    share, rate = inputs.positive("rare.killed", killed), inputs.boolean("rare.rate", rate)
    _refuse_unsuited(setup, share, rate)
    wait = inputs.number("time.burn_in", burn_in, minimum=0) if rate and burn_in else 0.0
    described = setup.describe(rare={"killed": share, "rate": rate}, time={"burn_in": wait or None})
    asked = Asked(share, rate, wait)

    with start_job("rare", described, options, setup.observables) as job:
        if finished := stored_result(job, Rare, setup.error_check):
            return finished
        bytes_a_replica = _BYTES + 8 * _COPIES * problem.values_in_a_state
        sampler = setup.sampler(job, bytes_a_replica)
        found = transitions(setup, job, sampler, asked)
        sampler.save()  # the frames must not be written among results that are to be overwritten
        parts = [_tables(setup, job, sampler, level, own) for level, own in enumerate(found)]
        sampler.save()
        tables = {name: joined([part[name] for part in parts]) for name in parts[0]}
        repeat = _repeat(setup, job, asked, found, bytes_a_replica)
        checked = check_errors(setup, job, tables, findings(found), repeat)
        return job.finish(Rare, tables, _summary(tables) | checked)


def _refuse_unsuited(setup: ThresholdSetup, share: float, rate: bool) -> None:
    if share >= 1:
        raise InputError(
            "rare.killed", f"is a share of the replicas, so less than 1, not {share:g}"
        )
    if not all(level.problem.is_random for level in setup.plan.levels):
        raise InputError("noise", "splitting needs noise: without it a clone repeats its parent")
    if setup.samples < 2:
        raise InputError("monte_carlo.samples", "splitting needs 2 replicas; a thousand is usual")
    if rate and (setup.observables.changes_in_time or setup.plan.changes_in_time):
        raise InputError("rare.rate", "a problem or an observable that depends on t has no rate")


def _tables(
    setup: ThresholdSetup, job: Job, sampler: WalkSampler, level: int, found: Transition
) -> dict[str, Table]:
    name, replicas = found.name, found.replicas
    tabulate.warn(job.notes, setup, replicas, f"from {name!r}")
    setup.warn_of_barrier(job.notes, level, Measured(*replicas.probability[:2]), is_time=False)

    shown = tabulate.least_related(replicas)[: max(setup.paths, _TRACES)]
    routes = list(map(replicas.route, shown))
    traces = replay(setup, job, sampler, level, routes) if routes else []
    if any(not list(trace.values())[-1] > setup.above for trace in traces):
        job.notes.warn(
            "a reactive path was run again for its frames, and ended short of the threshold "
            "because it amplified a difference in rounding. The probability is not affected"
        )
    tables = tabulate.of_splitting(setup, name, replicas, dict(zip(shown, traces, strict=True)))
    if found.of_cycles:
        tabulate.warn(job.notes, setup, found.of_cycles, f"for the rate from {name!r}")
    if found.cycles:
        tables["transition"] = tabulate.of_transition(job.notes, found)
    return tables


def _repeat(
    setup: ThresholdSetup, job: Job, asked: Asked, found: list[Transition], bytes_a_replica: float
) -> Repeat:
    """Describe the check. Its replicas soon have other parents, so they cannot share the noise."""
    record = found[0].replicas.record
    paths = 1 + record["rounds"]["killed"].sum() / setup.samples
    lanes = job.layout.lanes_on(job.world.size)
    return Repeat(
        run=lambda other, sampler: findings(transitions(other, job, sampler, asked, is_check=True)),
        is_coupled=False,
        bytes_a_sample=bytes_a_replica,
        steps_a_sample=paths * record["ends"]["tick"].mean() * (1 if asked.rate else 0.5),
        idle=math.ceil(lanes / asked.killed),  # every round waits for its last paths
        longest=setup.clock.steps,
        share=4,
        fewest=200,
    )


def _summary(tables: dict[str, Table]) -> dict[str, Any]:
    """Return the summary of the first initial condition."""
    summary = next(iter(rows(tables["rare"])))
    if "transition" in tables:
        names = ("rate", "rate_stderr", "mean_time", "mean_time_stderr")
        transition = next(iter(rows(tables["transition"])))
        summary |= {name: transition[name] for name in names}
    return summary
