"""Monte Carlo simulation."""

from collections.abc import Mapping
from typing import Unpack

from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model.inputs import Formula, Number
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.simulation.arrays.request import Arrays
from sace.studies.simulation.bias.check import check_errors, stored_result
from sace.studies.simulation.observers import start_sampler
from sace.studies.simulation.result import Simulation
from sace.studies.simulation.setup import Setup
from sace.studies.simulation.structure.request import Structure
from sace.studies.simulation.tables import simulation_tables


def simulate(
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
) -> Simulation:
    """Estimate the means of observables over time, each with its error bars.

    A number may also be given as a formula, such as "2^-8".

    What to solve:
        problem: The `Problem`.
        initial: The initial condition. It is a formula in x, y, z; a random `Uniform`, `Normal`,
            `RandomField` or `Seeds`; an array of values at the domain's `nodes`, for all samples or
            for each; a DOLFINx Function; a saved `FieldSeries`, whose last frame is taken; or a
            `SineSeries`, an `Interpolated` or a `Case`. A dictionary gives several by name, and
            they share each sample's Wiener path.

    Time:
        step: The time step τ.
        end: The final time, a multiple of the time step.

    Sampling:
        samples: The number of paths. One is allowed, and is the default if nothing is random.
        seed: The seed of the noise and of random initial conditions; 0 by default. The paths do not
            depend on the number of ranks.

    What to record:
        observables: Formulas by name. They may hold t, integral(...), nodal_integral(...), u(x, y)
            and max_norm(u), and for a phase volume(u > 0), interface(u > 0), particles(u > 0) and
            kinks(-0.5, 0.5). The default is {"l2": "integral(u^2)"}.
        every: The time between outputs. By default it is the time step, doubled until there are at
            most 256 output times.
        burn_in: The time at which time averages begin. By default `simulate` takes none, and
            `ergodicity` begins them half-way.
        structure: A `Structure`, which asks for histograms of a field, its structure factor, its
            correlation function and a domain length. By default none is computed.

    Fields to save:
        paths: The number of samples to save for ParaView, which needs `output`; 0 by default.
        fields: Whether to save each field's mean and variance. By default they go with the paths.
        arrays: Whether to save every sample in fields.nc, for xarray (False). An `Arrays` gives
            further options.
        frame_every: The time between saved frames; by default that between outputs.
        keep_states: Whether checkpoints keep each sample's last state, so that `resume` with a
            later `end` need not begin at time 0. The default "auto" keeps up to 64 MB.

    Error bars for the step and the mesh:
        error_check: Whether to run some samples again at twice the time step and on a coarser mesh.
            The default "auto" does so where that adds at most 25% to the time. True does so at any
            cost, and with more samples. The run's own numbers stay as they are.

    Running:
        output: The folder for results and checkpoints. By default nothing is written.
        resume: Whether to continue from that folder's checkpoint (False). You may add samples, and
            in `simulate` and `ergodicity` ask for a later `end`.
        overwrite: Whether to replace that folder's results (False).
        checkpoint_every: The seconds between checkpoints; 60 by default.
        max_time: The seconds within which to stop with a checkpoint. By default there is no limit.
        ranks_per_sample: The number of ranks that share each mesh. By default sace chooses.
        assembler: The back end: "batched", "grid" or "assembled". The default "auto" takes the
            fastest that can run the problem.
        runaway_limit: The |u| that counts as a blow-up. By default sace derives a bound.
        quiet: Whether to hide progress, notes and warnings (False). The result still holds them.
        verbose: Whether to show the layout, the solver and remarks on the theory too (False).
        comm: The MPI communicator, by default that of all ranks. Each rank makes the same call.

    Returns:
        A `Simulation`, the same on every rank.

    Raises:
        InputError: For bad input, before anything is overwritten.
        RunawayError: If a path blows up.
        Stopped: If a signal arrives, or `max_time` is up.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> result = sace.simulate(problem, "sin(pi*x)", step=2**-8, end=1, samples=400)
        >>> print(result)
        initial  observable  estimate       value          largest error
        u        l2          mean at t = 1  0.065 ± 0.018  sampling
        ± is the total 95% error from sampling, the time step and the mesh.
        Reduce the sampling error first: 4 times the samples divide it by 2.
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
        burn_in=burn_in,
        paths=paths,
        fields=fields,
        frame_every=frame_every,
        error_check=error_check,
        structure=structure,
        arrays=arrays,
        keep_states=keep_states,
    )
    with start_job("simulation", setup.describe(), options, setup.observables) as job:
        if finished := stored_result(job, Simulation, setup.error_check):
            return finished
        sampler = start_sampler(setup, job)
        tallies = job.run(sampler, setup.samples)
        tables = simulation_tables(setup, job, sampler, tallies)
        summary = check_errors(setup, job, tables)
        return job.finish(Simulation, tables, summary)
