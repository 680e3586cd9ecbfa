"""Do the theorems cover a problem, is its step safe, and what will it cost?"""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

import numpy as np

from sace.advice import drift, hypotheses, systems, taming, theorems
from sace.advice.frozen import first_finding, frozen, least_stable
from sace.advice.review import review, review_data
from sace.advice.runaway import StabilityGuard
from sace.advice.safe_step import with_tried_step
from sace.advice.stability import critical_step, unstable_size
from sace.fem.solvers import check_scalar_type
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.initial import Initial, State
from sace.model.inputs import Number, integer
from sace.noise.increment import Spread
from sace.runtime.errors import InputError
from sace.runtime.notes import Notes
from sace.runtime.parallel import on_root
from sace.runtime.resources import free_memory
from sace.runtime.threads import Cores, find_cores
from sace.sampling.ensemble import Ensemble
from sace.sampling.layout import choose_layout
from sace.sampling.needs import seconds
from sace.sampling.plan import Level, Plan
from sace.scheme.problem import Problem, on_mesh
from sace.studies.check.report import Check
from sace.studies.check.trial import run_trial
from sace.studies.common.cases import has_equation_of, read_cases, read_samples
from sace.studies.common.clock import Clock

_TRIAL_NODES = {1: 20_000, 2: 20_000, 3: 5_000}  # larger boxes are examined on a coarser mesh


def check(
    problem: Problem,
    initial: Initial | Mapping[str, Initial],
    *,
    step: Number,
    end: Number,
    samples: int | None = None,
    ranks: int | None = None,
) -> Check:
    """Examine a simulation before running it: its time step, the paper's theorems, the cost.

    The check takes a few seconds, for a short trial from the initial conditions. It writes nothing.

    Args:
        problem: The `Problem`.
        initial: One initial condition or a dictionary of them, as for `simulate`.
        step: The time step τ.
        end: The final time.
        samples: The number of paths; 1 by default if nothing is random.
        ranks: The number of ranks for which to estimate the cost; by default those of this launch.

    Returns:
        A `Check`, the same on every rank. Print it for the report.

    Example:
        >>> equation = sace.AllenCahn(epsilon=0.5, diffusion=1)
        >>> problem = sace.Problem(sace.UnitInterval(16), equation, sace.SineNoise(8, "k^-4"))
        >>> report = sace.check(problem, "sin(pi*x)", step=2**-8, end=1, samples=100)
        >>> report.theorems["mixing"].status, report.warnings
        ('holds', ())
    """
    check_scalar_type()
    world = MPI.COMM_WORLD
    cases, clock = read_cases(problem, initial), Clock.read(step, end)
    if not all(has_equation_of(case, problem) for case in cases):
        raise InputError("initial", "check examines one equation at a time")
    problem = cases[0].problem
    if not (problem.equation.has_formulas or problem.system):
        reason = (
            "check examines formulas, which a WeakForm lacks; try a short run with error_check=True"
        )
        raise InputError("equation", reason)
    states = [case.state for case in cases]
    count = world.size if ranks is None else integer("ranks", ranks, 1, 10**6)
    samples, free = read_samples(samples, cases), free_memory(world)
    cores = find_cores(world) if count == world.size else Cores(1, count)
    return on_root(world, lambda: _check(problem, states, clock, samples, count, free, cores))


def _small_enough(problem: Problem) -> Problem:
    box = problem.domain
    excess = box.num_nodes / _TRIAL_NODES[box.cell_dim]
    if excess <= 1 or not isinstance(box, Box):
        return problem
    coarsening = excess ** (1 / box.dim)
    even_cells = [max(2 * round(n / coarsening / 2), 2) for n in box.cells]
    return on_mesh(problem, box.with_cells(even_cells))


def _check(
    problem: Problem,
    states: list[State],
    clock: Clock,
    samples: int,
    ranks: int,
    free: float,
    cores: Cores,
) -> Check:
    def plan(on: Problem) -> Plan:
        return Plan([Level(on, state) for state in states], clock.step, clock.steps, seed=0)

    layout = choose_layout(plan(problem), samples, ranks, free, {}, cores=cores)
    small = _small_enough(problem)
    ensemble = Ensemble(plan(small), MPI.COMM_SELF, layout.backend, lambda _: None, StabilityGuard)
    with contextlib.closing(ensemble):
        theory = (_of_system if problem.system else _of_equation)(problem, ensemble)
        trial = run_trial(ensemble, layout.lanes)
        runaway = str(with_tried_step(trial.runaway, ensemble)) if trial.runaway else None
        found = Notes()
        # The message of a blow-up already names a stable time step.
        review(ensemble, None, found, judges_mesh=small is problem, judges_step=not runaway)
        review_data(plan(problem), found)

    if problem.system:
        on_taming = next(systems.on_taming(problem, clock.step), None)
    else:
        typical = frozen(problem, clock.end)[0]
        on_taming = taming.worst_warning(trial.taming) or taming.foreseen(typical, clock.step)
    warnings = [runaway, on_taming, *_on_formulas(problem, clock.end, on_taming), *found.warnings]
    # The trial measures this machine, and the model the way from its mesh to the problem's.
    modelled = seconds(plan(problem), layout.backend, layout.lanes, layout.ranks_per_sample)
    in_trial = seconds(plan(small), layout.backend, layout.lanes)
    step_seconds = trial.seconds * modelled.stepping / in_trial.stepping
    paths = max(math.ceil(samples * layout.ranks_per_sample / ranks), min(layout.lanes, 4))
    return Check(
        **theory,
        q=problem.equation.taming_exponent,
        step=clock.step,
        runaway=runaway,
        cells_per_epsilon=_cells_per_epsilon(problem),
        step_seconds=step_seconds,
        seconds=2 + modelled.set_up + step_seconds * clock.steps * paths,
        memory=layout.memory,
        layout=layout.describe(ranks),
        mesh=str(problem.domain),
        outside=theorems.outside_the_setting(problem),
        taming_share=max((finding.share for finding in trial.taming), default=None),
        taming_is_visible=on_taming is not None,
        warnings=tuple(dict.fromkeys(filter(None, warnings))),
        notes=tuple(found.others),
    )


def _of_equation(problem: Problem, ensemble: Ensemble) -> dict[str, Any]:
    """Return what the theory finds for a scalar equation, as arguments of `Check`."""
    space, step, end = ensemble.finest, ensemble.plan.tick, ensemble.plan.end
    stand_ins, weakest = frozen(problem, end), least_stable(problem, end, step)
    spread, eigenvalue = _spread(problem, ensemble), hypotheses.first_eigenvalue(space)
    contraction = hypotheses.Contraction(
        eigenvalue=eigenvalue,
        k3=max(hypotheses.one_sided_bound(local.equation) for local in stand_ins),
        k4_squared=max(hypotheses.noise_lipschitz(it.equation, space, spread) for it in stand_ins),
    )
    growth = hypotheses.noise_growth(stand_ins[0].equation, space, spread, eigenvalue)
    broken, q = theorems.broken_assumption(problem, space, spread), problem.equation.taming_exponent
    return {
        "lambda1": eigenvalue,
        "k3": contraction.k3,
        "k4": math.sqrt(contraction.k4_squared),
        "k6": growth.k6,
        "k6_is_bound": not growth.is_least,
        "trace": spread.trace if spread else math.inf,
        "theorems": theorems.verdicts(q, contraction, growth, step, broken),
        "mixing_step_limit": 0.0
        if theorems.outside_the_setting(problem)
        else contraction.step_limit,
        "critical_step": critical_step(weakest, eigenvalue),
        "unstable_size": unstable_size(weakest, step, eigenvalue),
    }


def _of_system(problem: Problem, ensemble: Ensemble) -> dict[str, Any]:
    """Return the split and the stable time step of a system, as arguments of `Check`."""
    assert problem.system
    system, (implicit, explicit) = problem.system, problem.split
    if problem.implicit_part is not None:
        implicit = system.balances
        explicit = {name: own.scaled(0) for name, own in explicit.items()}
    left = {name: f"d{name}/dt" if name in system.evolving else "0" for name in system.fields}
    return dict.fromkeys(("lambda1", "k3", "k4", "k6", "trace", "unstable_size"), math.nan) | {
        "k6_is_bound": False,
        "theorems": {},
        "mixing_step_limit": 0.0,
        "critical_step": systems.Stability(problem, ensemble.plan.end).limit(ensemble.plan.tick),
        "split": {
            name: {
                "left": left[name],
                "implicit": str(implicit[name]),
                "explicit": str(explicit[name]),
            }
            for name in system.fields
        },
    }


def _spread(problem: Problem, ensemble: Ensemble) -> Spread | None:
    """Return how the noise's variance is spread over the domain, or None for white noise."""
    space = ensemble.finest
    if problem.noise is None:
        return Spread(0.0, np.zeros(space.size), lambda: np.zeros(len(space.cells)))
    increment = ensemble.finest_increment or problem.noise.fields([space])[0]
    return increment.spread() if increment.spread else None


def _cells_per_epsilon(problem: Problem) -> float | None:
    if not isinstance(problem.equation, AllenCahn):
        return None
    return problem.equation.epsilon * math.sqrt(problem.least_diffusivity) / problem.domain.h


def _on_formulas(problem: Problem, end: float, on_taming: str | None) -> list[str]:
    warnings = []
    danger = first_finding(drift.blow_up, problem, end)
    if danger and danger not in (on_taming or ""):
        warnings.append(danger)
    if gap := first_finding(drift.undefined, problem, end):
        warnings.append(gap.message)
    return warnings
