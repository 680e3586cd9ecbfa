"""A simulation that also follows the distance between coupled paths."""

from collections.abc import Mapping
from typing import Unpack

from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model.inputs import Formula, Number
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.common.manual import with_groups_of
from sace.studies.ergodicity import mixing
from sace.studies.ergodicity.result import Ergodicity
from sace.studies.simulation.arrays.request import Arrays
from sace.studies.simulation.bias.check import check_errors, stored_result
from sace.studies.simulation.observers import start_sampler
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure.request import Structure
from sace.studies.simulation.study import simulate
from sace.studies.simulation.tables import simulation_tables


@with_groups_of(simulate)
def ergodicity(
    problem: Problem,
    initial: Cases,
    *,
    step: Number,
    end: Number,
    samples: int | None = None,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    burn_in: Number | None = None,
    structure: Structure | None = None,
    paths: int = 0,
    fields: bool | None = None,
    frame_every: Number | None = None,
    arrays: Arrays | bool = False,
    keep_states: bool | str = "auto",
    error_check: bool | str = "auto",
    **options: Unpack[Options],
) -> Ergodicity:
    """Simulate from two initial conditions or more, and measure how fast their paths merge.

    On each Wiener path, the first initial condition of an equation is compared with its others.
    Their RMS distance in L2 is fitted by exp(−r t), and r is shown beside the rate that the paper's
    section 5 proves.

    What to solve: as for `simulate`.

    Time: as for `simulate`.

    Sampling: as for `simulate`.

    What to record: as for `simulate`.

    Fields to save: as for `simulate`.

    Error bars for the step and the mesh: as for `simulate`.

    Running: as for `simulate`.

    Returns:
        An `Ergodicity`, the same on every rank.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> states = {"plus": "sin(pi*x)", "minus": "-sin(pi*x)"}
        >>> result = sace.ergodicity(problem, states, step=2**-8, end=2, samples=64)
        >>> result.decay_rate().value > result.guaranteed_rate() > 0
        True
    """
    clock = Clock.read(step, end)
    setup = Setup(
        problem,
        initial,
        clock,
        samples=samples,
        seed=seed,
        observables=observables,
        every=every,
        burn_in=clock.end / 2 if burn_in is None else burn_in,
        paths=paths,
        fields=fields,
        frame_every=frame_every,
        error_check=error_check,
        structure=structure,
        arrays=arrays,
        keep_states=keep_states,
    )
    pairs = mixing.pairs(setup.plan)
    if not pairs:
        raise InputError("initial", "ergodicity needs two initial conditions for one equation")

    with start_job("ergodicity", setup.describe(), options, setup.observables) as job:
        if finished := stored_result(job, Ergodicity, setup.error_check):
            return finished

        def distances(ensemble: Ensemble) -> list[Observer]:
            return [mixing.DistanceProbe(ensemble, setup.records(), pairs)]

        sampler = start_sampler(setup, job, distances)
        with sampler.groups.together():
            guaranteed = mixing.guaranteed_rates(sampler.ensemble)
        tallies = job.run(sampler, setup.samples)
        tables = simulation_tables(setup, job, sampler, tallies)
        times = clock.times(setup.records())
        tables["distance"], fits = mixing.decay(setup.plan, times, tallies, guaranteed)
        summary = {"decay": fits} | check_errors(setup, job, tables)
        return job.finish(Ergodicity, tables, summary)
