"""Monte Carlo simulation."""

import functools
from collections.abc import Mapping
from typing import Unpack

from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model.inputs import Formula, Number
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases
from sace.studies.common.clock import Clock
from sace.studies.simulation.arrays.request import Arrays
from sace.studies.simulation.bias.check import check_errors, is_owed
from sace.studies.simulation.observers import start_sampler
from sace.studies.simulation.result import Simulation
from sace.studies.simulation.setup import read_setup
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
    """Estimate the means of observables over time, each with its standard error.

    A number may also be given as a formula, such as "2^-8".

    What to solve:
        problem: The `Problem`.
        initial: u at time 0: a formula in x, y, z; a `Uniform`, `Normal`, `RandomField` or `Seeds`;
            an array of values at the domain's `nodes`, for all samples or for each; a DOLFINx
            Function; a saved `FieldSeries`, for its last frame; a `SineSeries`, an `Interpolated`
            or a `Case`. Or a dictionary of these by name, which share each sample's Wiener path.

    Time:
        step: The time step τ.
        end: The final time, a multiple of the step.

    Sampling:
        samples: The number of paths. One is allowed, and is the default if nothing is random.
        seed: Chooses the Wiener paths and random starts, whatever the ranks; 0 by default.

    What to record:
        observables: Formulas by name, of t, integral(...), nodal_integral(...), u(x, y) and
            max_norm(u); and of a phase: volume(u > 0), interface(u > 0), particles(u > 0),
            kinks(-0.5, 0.5). By default {"l2": "integral(u^2)"}.
        every: The time between records. By default the step, doubled until there are 256 at most.
        burn_in: Where time averages start. By default `simulate` takes none, and `ergodicity`
            starts them half-way.
        structure: A `Structure`, for histograms of u, its structure factor, its correlation
            function and a domain length. By default none.

    Fields to save:
        paths: How many samples to save for ParaView, which needs `output`; 0 by default.
        fields: Whether to save the mean and the variance. By default, if paths are saved.
        arrays: Whether to save every sample in fields.nc, for xarray (False); or an `Arrays`, with
            options.
        frame_every: The time between frames; by default that between records.
        keep_states: Whether checkpoints keep each sample's last state, so that `resume` with a
            later `end` need not start from time 0. By default "auto": up to 64 MB.

    Error bars for the step and the mesh:
        error_check: Whether to advance some samples again, beside runs at twice the step and on a
            coarser mesh. By default "auto": where that adds at most 25% to the time. True checks at
            any cost, with more samples. The run's own numbers stay as they are.

    Running:
        output: The folder for results and checkpoints. By default nothing is written.
        resume: Carry on from that folder's checkpoint, or give its result more samples or, in
            `simulate` and `ergodicity`, a later end (False).
        overwrite: Replace that folder's results (False).
        checkpoint_every: The seconds between checkpoints; 60 by default.
        max_time: The seconds within which to stop, with a checkpoint. By default no limit.
        ranks_per_sample: How many ranks share each mesh. By default sace chooses.
        assembler: "auto" (default) takes the fastest of "batched", "grid" and "assembled".
        runaway_limit: The |u| that counts as a run-away. By default sace finds a bound.
        quiet: Show no progress, notes or warnings (False). The result still holds them.
        comm: The MPI communicator, by default all ranks. Each makes the same call.

    Returns:
        A `Simulation`, the same on every rank.

    Raises:
        InputError: For bad input, before anything is overwritten.
        RunawayError: If a path leaves every sensible bound.
        Stopped: On a signal or at `max_time`.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> result = sace.simulate(problem, "sin(pi*x)", step=2**-8, end=1, samples=400)
        >>> print(result)
        initial  observable  mean at t = 1
        u        l2          0.0647 ± 0.0042
        <BLANKLINE>
        95% error bars (biases), from 32 samples at twice the step and on a mesh twice as coarse:
        initial  observable  of the      sampling  step              mesh               reduce first
        u        l2          final mean  0.0082    0.0071 (-0.0021)  0.0023 (-0.00084)  sampling
        To reduce the sampling error: 4 times the samples divide it by 2.
    """
    clock = Clock.read(step, end)
    setup = read_setup(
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
        if finished := job.finished(
            Simulation, unless=functools.partial(is_owed, setup.error_check)
        ):
            return finished
        sampler = start_sampler(setup, job)
        tallies = job.run(sampler, setup.samples)
        tables = simulation_tables(setup, job, sampler, tallies)
        summary = check_errors(setup, job, tables)
        return job.finish(Simulation, tables, summary)
