"""Strong and weak errors against a reference, uniformly in time: the paper's section 6.1."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from sace.advice.limits import is_rough
from sace.jobs.options import Options
from sace.jobs.start import start_job
from sace.model import inputs
from sace.model.inputs import Formula, Number
from sace.model.observables import Observables
from sace.runtime.errors import InputError
from sace.sampling.ensemble import Ensemble
from sace.sampling.observer import Observer
from sace.scheme.own import Scheme
from sace.scheme.problem import Problem
from sace.studies.common.cases import Cases, read_samples, read_seed
from sace.studies.common.distances import Distances
from sace.studies.common.ladder import Ladder, Meshes, Rung, space_ladder, time_ladder
from sace.studies.common.manual import with_groups_of
from sace.studies.common.observables import averages_every_step
from sace.studies.common.rates import orders_by_case
from sace.studies.convergence.comparison import (
    NO_TANGENTS,
    cpu_seconds,
    of_exact,
    read_comparison,
    solution_size,
    squared_errors,
)
from sace.studies.convergence.probe import (
    ErrorProbe,
    Meter,
    WeakAverageProbe,
    WeakErrors,
    graded_ticks,
)
from sace.studies.convergence.result import Convergence
from sace.studies.convergence.tables import ErrorTables
from sace.studies.simulation.study import simulate


@with_groups_of(simulate)
def converge_in_time(
    problem: Problem,
    initial: Cases,
    *,
    steps: Sequence[Number],
    reference_step: Number | None = None,
    end: Number,
    samples: int | None = None,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    windows: Sequence[Sequence[Number]] = (),
    moments: Sequence[int] = (),
    order: Number | None = None,
    schemes: Sequence[Scheme] | None = None,
    reference_scheme: Scheme | None = None,
    reference_space: str | None = None,
    exact: Formula | Mapping[str, Formula] | None = None,
    h1: bool | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """Measure the strong and weak errors of several time steps, and fit their rates.

    All levels share the problem's mesh and each Wiener path. The strong error on a window of time
    is the largest RMS L2 distance from the reference within it.

    What to solve: as for `simulate`.

    Levels:
        steps: Two time steps or more, each a multiple of the reference step.
        reference_step: The time step of the reference. Make it at least 4 times finer than all.
            Leave it out if there is an exact solution.
        end: The final time, a multiple of every time step.

    Sampling: as for `simulate`.

    What to measure:
        observables: Formulas by name, for the weak errors. By default {"l2": "integral(u^2)"}.
        every: The time between outputs, once the first steps are past. By default it is the
            coarsest time step, doubled until there are at most 256 output times.
        windows: Further windows of time as pairs (from, to), besides [0, end] and [end / 2, end].
        moments: The p of further norms L^2p over the samples, besides the mean square.
        order: The β of the constants C = max error / size^β. By default it is the scheme's strong
            order for this problem, or the fitted order to the nearest half if that is clearly less.
        h1: Whether to measure the error in the H1 norm too. By default a comparison does, unless
            the noise is white.

    What to compare:
        schemes: Names or `Method` objects, which run on the same Wiener paths in place of the
            problem's scheme. A comparison also measures the CPU time of a path on each level.
        reference_scheme: The scheme of the reference. For a list of `schemes`, and for your own
            scheme in time, the default is "heun" under additive noise and otherwise "midpoint".
        reference_space: In a study in space, "spectral" measures P1 levels against spectral modes.
            By default the reference has the problem's own space.
        exact: The exact solution as a formula in x, y, z and t, if nothing is random.

    Running: as for `simulate`.

    Returns:
        A `Convergence`, the same on every rank.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> result = sace.converge_in_time(
        ...     problem, 0, steps=[2**-6, 2**-7, 2**-8], reference_step=2**-12, end=1, samples=64
        ... )
        >>> round(result.rate(window="late").value)  # additive noise has order 1
        1
    """
    comparison = read_comparison(
        problem, initial, "time", schemes, reference_scheme, exact, reference_space
    )
    ladder = time_ladder(problem, initial, steps, reference_step, end, comparison)
    return _converge(
        ladder, samples, seed, observables, every, windows, moments, order, h1, options
    )


@with_groups_of(simulate)
@with_groups_of(converge_in_time)
def converge_in_space(
    problem: Problem,
    initial: Cases,
    *,
    cells: Sequence[int] | None = None,
    reference_cells: int | None = None,
    refinements: Sequence[int] | None = None,
    reference_refinements: int | None = None,
    step: Number,
    end: Number,
    samples: int | None = None,
    seed: int = 0,
    observables: Mapping[str, Formula] | None = None,
    every: Number | None = None,
    windows: Sequence[Sequence[Number]] = (),
    moments: Sequence[int] = (),
    order: Number | None = None,
    schemes: Sequence[Scheme] | None = None,
    reference_scheme: Scheme | None = None,
    reference_space: str | None = None,
    exact: Formula | Mapping[str, Formula] | None = None,
    h1: bool | None = None,
    **options: Unpack[Options],
) -> Convergence:
    """Measure the strong and weak errors of several nested meshes, and fit their rates.

    All levels share the time step and each Wiener path. Name them by `cells` or by `refinements`.

    What to solve: as for `simulate`.

    Levels in space:
        cells: On a box, two counts or more of cells per side.
        reference_cells: The reference's count, a multiple of each; by default the problem's own.
        refinements: On any domain, two counts or more of uniform refinements of its mesh.
        reference_refinements: The reference's count; by default two more than the finest level's.

    Time: as for `simulate`.

    Sampling: as for `simulate`.

    What to measure: as for `converge_in_time`.

    What to compare: as for `converge_in_time`.

    Running: as for `simulate`.

    Returns:
        A `Convergence`, the same on every rank.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> result = sace.converge_in_space(
        ...     problem, 0, cells=[8, 16, 32], reference_cells=128, step=2**-6, end=1, samples=64
        ... )
        >>> round(result.rate(window="late").value)  # linear elements have order 2
        2
    """
    meshes = Meshes(cells, reference_cells, refinements, reference_refinements)
    comparison = read_comparison(
        problem, initial, "space", schemes, reference_scheme, exact, reference_space
    )
    ladder = space_ladder(problem, initial, step, end, meshes, comparison)
    return _converge(
        ladder, samples, seed, observables, every, windows, moments, order, h1, options
    )


def _converge(
    ladder: Ladder,
    samples: int | None,
    seed: int,
    formulas: Mapping[str, Formula] | None,
    every: Number | None,
    windows: Sequence[Sequence[Number]],
    moments: Sequence[int],
    order: Number | None,
    h1: bool | None,
    options: Options,
) -> Convergence:
    clock = ladder.clock
    samples = read_samples(samples, ladder.levels)
    plan = ladder.plan(read_seed(seed))
    problem, dim, exact = plan.levels[0].problem, plan.domains[0].dim, ladder.comparison.exact
    observables = Observables(formulas, dim, problem.equation)
    of_reference = of_exact(observables, exact, problem) if exact else observables
    is_comparison = any(ladder.comparison)
    lacks_gradient = exact and problem.domain.is_surface
    h1 = (
        is_comparison and not (is_rough(problem) or lacks_gradient)
        if h1 is None
        else inputs.boolean("convergence.h1", h1)
    )
    if h1 and lacks_gradient:
        raise InputError("convergence.h1", NO_TANGENTS)
    if h1 and is_rough(problem) and ladder.refines == "space":
        raise InputError("convergence.h1", "under white noise the solution has no H1 norm")
    stride = clock.stride("output.every", every, plan.period)
    powers = _read_powers(moments)
    spans = [_read_window(span, ladder) for span in inputs.listed("convergence.windows", windows)]
    beta = None if order is None else inputs.positive("convergence.order", order)
    description: dict[str, Any] = ladder.description | {
        "monte_carlo": {"samples": samples, "seed": plan.seed},
        "observables": observables.describe(),
        "output": {"every": clock.time(stride)},
    }
    description["convergence"] |= {"windows": spans, "moments": powers, "order": beta}
    if h1:
        description["convergence"]["h1"] = True
    kept = {"output.every": 1500.0 * len(ladder.rungs) * clock.steps / stride * len(powers)}
    named_windows = {"whole": [0.0, clock.end], "late": [clock.end / 2, clock.end]}
    named_windows |= {f"[{start:g}, {stop:g}]": [start, stop] for start, stop in spans}
    window_ends = [clock.end / 2, *(time for span in spans for time in span)]

    def ticks(rung: Rung) -> list[int]:
        marks = [time / clock.step for time in window_ends]
        return graded_ticks(plan.levels[rung.coarse].stride, stride, plan.ticks, marks)

    def observers(ensemble: Ensemble) -> list[Observer]:
        distances: Distances | Meter = Distances(ensemble)
        if exact:
            norms = squared_errors(exact, problem.equation.evolving, dim)[: 1 + h1]
            squares = dict(zip(("L2", "H1"), norms, strict=False))
            distances = Meter.on(ensemble, Observables(squares, dim))
        coarse = Meter.on(ensemble, observables)
        reference = Meter.on(ensemble, of_reference) if exact else coarse
        probes: list[Observer] = []
        for i, rung in enumerate(ladder.rungs):
            weak = WeakErrors(rung, plan.tick, coarse, reference)
            probes.append(ErrorProbe(i, ticks(rung), powers, h1, distances, weak))
            if averages_every_step(job, plan, observables):
                steps = range(0, plan.ticks + 1, plan.levels[rung.coarse].stride)
                probes.append(WeakAverageProbe(i, steps, list(named_windows.values()), weak))
        return probes

    with start_job(f"convergence in {ladder.refines}", description, options, observables) as job:
        if finished := job.finished(Convergence):
            return finished
        tallies = job.run(job.sampler(plan, samples, observers, kept), samples)
        times = [clock.times(ticks(rung)) for rung in ladder.rungs]
        errors = ErrorTables(ladder, times, tallies, powers, h1, list(observables.formulas))
        if is_comparison:
            lanes = job.layout.lanes
            errors.cpu = job.tried(
                lambda it: [cpu_seconds(it, rung.coarse, lanes) for rung in ladder.rungs]
            )
            errors.cpu = job.world.bcast(errors.cpu)
            errors.size = job.tried(lambda it: solution_size(it, exact))
        declared = orders_by_case(ladder, job)
        tables = errors.tables(named_windows, beta, declared, job.notes)
        orders = {
            curve: order._asdict() if ladder.declares_orders(curve) else {}
            for curve, order in declared.items()
        }
        return job.finish(Convergence, tables, {"orders": orders})


def _read_powers(moments: Sequence[int]) -> list[int]:
    key = "convergence.moments"
    further = {inputs.integer(key, p, 1, 8) for p in inputs.listed(key, moments)}
    return sorted({1} | further)


def _read_window(window: Sequence[Number], ladder: Ladder) -> list[float]:
    key, clock = "convergence.windows", ladder.clock
    start, stop = (inputs.number(key, time, minimum=0) for time in inputs.listed(key, window, 2))
    if not start <= stop <= clock.end:
        raise InputError(key, f"[{start:g}, {stop:g}] is not an interval within [0, {clock.end:g}]")
    for rung in ladder.rungs:
        step = ladder.levels[rung.coarse].stride * clock.step
        if np.floor(stop / step + 1e-9) < start / step - 1e-9:
            reason = f"[{start:g}, {stop:g}] holds no multiple of the time step {step:g}; widen it"
            raise InputError(key, reason)
    return [start, stop]
