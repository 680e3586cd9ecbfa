"""Compare schemes with a common reference or an exact solution, in their errors and their cost."""

import dataclasses
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from sace.advice.stability import is_tamed_form, second_order_scheme
from sace.model import inputs
from sace.model.derivative import derivative, plus
from sace.model.expression import (
    COORDINATES,
    INTEGRALS,
    ZERO,
    Expr,
    apply,
    is_slope,
    slope,
    symbol,
    symbols_of,
)
from sace.model.geometry import sample_points
from sace.model.inputs import Formula
from sace.model.observables import Observables
from sace.noise.white import WhiteNoise
from sace.runtime.errors import InputError
from sace.sampling.batch import Batch
from sace.sampling.ensemble import Ensemble
from sace.scheme.own import Scheme, name_of, read_scheme
from sace.scheme.problem import Problem
from sace.scheme.spaces import read_space
from sace.starts.nodal import AtNodes
from sace.studies.common.cases import Cases, read_cases
from sace.studies.common.ladder import Comparison, Exact

_TIMED_SECONDS, _ROUNDS = 0.01, 3  # for each level


def read_comparison(
    problem: Problem,
    initial: Cases,
    refines: str,
    schemes: Sequence[Scheme] | None,
    reference_scheme: Scheme | None,
    exact: Formula | Mapping[str, Formula] | None,
    reference_space: str | None,
) -> Comparison:
    found = _against(problem, initial, refines, schemes, reference_scheme, exact)
    key = "convergence.reference_space"
    if reference_space is None or read_space(key, reference_space) == problem.space:
        return found
    cases = read_cases(problem, initial, own_steps=True)
    if problem.is_spectral or refines == "time" or found.exact:
        raise InputError(key, "is for P1 levels in space, against a reference; remove it")
    if any(process.is_white for process in problem.processes):
        raise InputError(key, "white noise has other paths in the two spaces; use a series")
    for state in (part for case in cases for part in case.state.parts):
        covariance = getattr(state.shape, "covariance", None)
        if isinstance(state.shape, AtNodes) or isinstance(covariance, WhiteNoise):
            reason = f"initial.{state.name} is given at nodes, between which the two spaces differ"
            raise InputError(key, reason)
    return found._replace(reference_space="spectral")


def _against(
    problem: Problem,
    initial: Cases,
    refines: str,
    schemes: Sequence[Scheme] | None,
    reference_scheme: Scheme | None,
    exact: Formula | Mapping[str, Formula] | None,
) -> Comparison:
    cases, key = read_cases(problem, initial, own_steps=True), "convergence.schemes"
    listed = [] if schemes is None else [read_scheme(key, it) for it in inputs.listed(key, schemes)]
    if schemes is not None and len({*map(name_of, listed)}) < max(len(listed), 1):
        raise InputError(key, "must list at least one scheme, and each with a name of its own")
    if exact is not None:
        key = "convergence.exact"
        if reference_scheme is not None:
            raise InputError(key, "takes the place of reference_scheme; give one of the two")
        if len(cases) > 1:
            raise InputError(key, f"is the solution from one initial condition, not {len(cases)}")
        if cases[0].is_random:
            reason = "a formula cannot follow random paths; turn the noise off, or use a reference"
            raise InputError(key, reason)
        return Comparison(listed, exact=_read_exact(key, exact, problem))
    if reference_scheme is not None:
        return Comparison(listed, read_scheme("convergence.reference_scheme", reference_scheme))
    # On finer meshes another scheme would add its own error in time. There a user's scheme is left
    # to the check of its consistency, which every run makes.
    if listed or (refines == "time" and not isinstance(problem.scheme, str)):
        return Comparison(listed, _default_reference([case.problem for case in cases]))
    return Comparison()


NO_TANGENTS = "on a surface, sace has no gradient of the exact solution to compare with"


def _default_reference(problems: list[Problem]) -> str:
    return "tamed" if any(map(is_tamed_form, problems)) else second_order_scheme(problems[0])


def _read_exact(key: str, given: Formula | Mapping[str, Formula], problem: Problem) -> Exact:
    symbols, needed = (*COORDINATES[: problem.domain.dim], "t"), problem.equation.evolving
    if not problem.system and not isinstance(given, Mapping):
        return {"u": inputs.formula(key, given, symbols)}
    if not (isinstance(given, Mapping) and {*needed} <= {*given} <= {*problem.boundaries}):
        example = ", ".join(f"{name} = ..." for name in needed)
        raise InputError(key, f"needs a formula for each field with a rate, as in {{ {example} }}")
    return {name: inputs.formula(f"{key}.{name}", own, symbols) for name, own in given.items()}


def _as_exact(formula: Expr, exact: Exact, dim: int) -> Expr:
    """Return a formula in the fields and their derivatives, with the `exact` solution for them."""
    swaps: dict[Expr, Expr] = {}
    for name, own in exact.items():
        slopes = (derivative(own, symbol(axis)) for axis in COORDINATES[:dim])
        swaps |= dict(zip(symbols_of(name, dim), [own, *slopes], strict=True))
    return formula.replaced(swaps)


def squared_errors(exact: Exact, fields: Sequence[str], dim: int) -> tuple[Expr, Expr]:
    """Return the integrals of the squared error against `exact`, and of its squared gradient."""
    values = (
        symbol(name) if exact[name] == ZERO else symbol(name) - exact[name] for name in fields
    )
    slopes = (slope(name, axis) for name in fields for axis in range(dim))
    of_slopes = plus(*((it - _as_exact(it, exact, dim)) ** 2 for it in slopes))
    return apply("integral", plus(*(value**2 for value in values))), apply("integral", of_slopes)


def of_exact(observables: Observables, exact: Exact, problem: Problem) -> Observables:
    """Return the same observables, taken of the `exact` solution."""
    terms, dim = {}, problem.domain.dim
    for term, key in observables.terms.items():
        for name in (name for name in problem.equation.algebraic if name not in exact):
            if term.holds(name) or term.name == name:
                raise InputError(key, f"holds {name}, so convergence.exact needs a formula for it")
        if problem.domain.is_surface and any(map(is_slope, term.symbols())):
            raise InputError(key, NO_TANGENTS)
        if term.op in (*INTEGRALS, "boundary_integral"):
            terms[term] = replace(term, args=(_as_exact(term.args[0], exact, dim),), doubts=())
        elif term.op == "point":
            terms[term] = exact[term.field].replaced(
                dict(zip(map(symbol, COORDINATES), term.args, strict=False))
            )
        else:
            reason = f"{term} cannot be taken of the exact solution; use integrals and point values"
            raise InputError(key, reason)
    return Observables({name: it.replaced(terms) for name, it in observables.formulas.items()}, dim)


def solution_size(ensemble: Ensemble, exact: Exact | None) -> float:
    """Return the size of u at time 0, or of the `exact` solution at the end; 1 if both are 0."""
    plan, size = ensemble.plan, max(guard.start for guard in ensemble.guards)
    for formula in (exact or {}).values():
        values = abs(formula.at(sample_points(plan.domains[0]), t=plan.end))
        size = float(values[np.isfinite(values)].max(initial=size))
    return size or 1.0


def cpu_seconds(ensemble: Ensemble, level: int, lanes: int) -> float:
    """Measure the CPU time of one path of a level, with its noise, in a batch of its own.

    In the study itself the levels share their noise and the cache, so their times cannot be told
    apart there.
    """
    alone, plan = ensemble.only(level), ensemble.plan
    (own,), comm = alone.plan.levels, ensemble.comm
    steps = plan.ticks // own.stride
    levels = [dataclasses.replace(own, stride=1)]
    alone.plan = dataclasses.replace(plan, levels=levels, tick=plan.step(own), ticks=steps)
    batch = Batch(alone, lanes)

    def seconds_for(count: int) -> float:
        start = time.process_time()
        for _ in range(count):
            batch.advance()
        return comm.allreduce(time.process_time() - start, MPI.SUM)

    def path(count: int) -> float:
        """Take the scheme's special first steps, and `count` of the others to stand for all."""
        batch.tick, batch.states[0][:] = 0, alone.initial[0]
        return seconds_for(first) + (seconds_for(count) * (steps - first) / count if count else 0)

    with batch.resources:
        first = min(batch.special_steps, steps)
        a_step = max(path(min(2, steps - first)) / steps, 1e-7)
        count = min(max(round(_TIMED_SECONDS / a_step), 2), steps - first)
        return min(path(count) for _ in range(_ROUNDS)) / lanes
