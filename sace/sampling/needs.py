"""Estimate the time and the memory of a plan before anything is built."""

import math
from typing import NamedTuple

from sace.backends.base import Backend
from sace.fem.rules import rule
from sace.model.derivative import plus
from sace.model.domain import Box, Domain
from sace.model.initial import Start
from sace.runtime.errors import InputError
from sace.runtime.resources import LIBRARIES
from sace.runtime.text import show_bytes, show_share
from sace.sampling.plan import Plan
from sace.scheme.problem import Problem
from sace.starts.gaussian import RandomField

_PER_CELL = {1: 700, 2: 600, 3: 650}
"""Peak bytes of the mesh, its matrices and multigrid, fitted to benchmarks/scale.py."""
_GEOMETRY = 130  # bytes a cell, for the arrays that ParaView's files or a transfer are made from
_QUADRATURE_IN_3D = 70e6  # bytes of NumPy's quadrature on a small grid, as in an error check
_SAFETY = 0.9  # for what grows more slowly than the nodes, and what is free by then
_PER_START = {True: 250, False: 40}  # bytes a node, by whether the mesh is stored


class Seconds(NamedTuple):
    set_up: float
    stepping: float


def seconds(plan: Plan, backend: Backend, samples: int, ranks: int = 1) -> Seconds:
    """Estimate the time for so many `samples` on one group of `ranks`."""
    set_ups, stepping = {}, 0.0
    for level in plan.levels:
        for stage in level.problem.stages(plan.step(level)):
            if math.isinf(stage.steps):
                pace = backend.pace(level.problem, stage.duration, samples, ranks)
                set_ups[level.problem.domain, level.stride] = pace.set_up
                stepping += plan.ticks / level.stride * pace.stage
    return Seconds(sum(set_ups.values()), stepping)


def memory_needs(
    plan: Plan, backend: Backend, ranks: int, lanes: int, kept: dict[str, float]
) -> dict[str, float]:
    """Return the bytes of each of a sample's `ranks`, by the key that drives them.

    `kept` is the size of the observers' records, by key.
    """
    mesh = noise = passing = 0.0
    for domain in plan.domains:
        levels = [level for level in plan.levels if level.problem.domain is domain]
        problem, starts = (
            levels[0].problem,
            {it.shape: it for level in levels for it in level.state.parts},
        )
        noises = [
            state.shape.covariance.fixed_on(state.home or domain)
            for state in starts.values()
            if isinstance(state.shape, RandomField)
        ]
        noises += [process.noise for process in problem.processes if not process.is_on_cells]
        is_alone = len(plan.domains) == 1
        if backend.stores_mesh or not all(drawn.suits_grids(is_alone) for drawn in noises):
            mesh += _PER_CELL[domain.cell_dim] * problem.nodal_domain.num_cells
        elif kept.get("output.fields") or not is_alone:
            mesh += _GEOMETRY * domain.num_cells
        if not backend.stores_mesh and domain.dim == 3:
            passing = max(passing, _QUADRATURE_IN_3D)

        steps = len({level.stride for level in levels})
        arrays = 3 * len(levels) + steps + 3  # states have two copies while a checkpoint is written
        arrays += 3 * (len(problem.stages(plan.step(levels[0]))) > 1)  # an anchor, and spares
        mesh += 8 * lanes * (arrays + plan.observers_arrays) * problem.values_in_a_state
        on_cells = sum(process.is_on_cells for process in problem.processes) * domain.num_cells
        mesh += (8 * lanes * steps + 40) * on_cells
        operators = {
            (stage.duration, level.problem.equation.diffusivity): level.problem
            for level in levels
            for stage in level.problem.stages(plan.step(level))
        }
        for (duration, _), own in operators.items():
            solver = backend.solver_memory(own, duration, lanes, ranks)
            mesh, passing = mesh + solver.held, max(passing, solver.while_factoring)
        if backend.stores_mesh:
            mesh += sum(_tables(own) for own, _ in {(each.problem, each.stride) for each in levels})
        for drawn in noises:
            noise += drawn.memory(
                problem.nodal_domain, lanes, ranks, not backend.stores_mesh and is_alone
            )
        a_start = _PER_START[backend.stores_mesh] * domain.num_nodes
        mesh += a_start * sum(isinstance(start, Start) for start in starts)
    needs = dict(kept)
    if "output.fields" in needs:  # the only records that are spread over the ranks
        needs["output.fields"] /= ranks
    return needs | {"domain": LIBRARIES + (mesh + passing) / ranks, "noise.modes": noise}


def too_large(needs: dict[str, float], free: float, domain: Domain, neighbours: int) -> InputError:
    """Return the refusal of a job with these `needs`, whose machine runs so many ranks."""
    own = needs | {"domain": needs["domain"] - LIBRARIES}
    key, total = max(own, key=lambda key: own[key]), sum(needs.values())
    of_key, of_all = (
        _SAFETY * (1 - (total - free) / max(size, 1)) for size in (own[key], sum(own.values()))
    )
    if of_key > 0:
        smaller = f"about {show_share(of_key)} of its present size"
        remedy = f"{_part_of(domain, of_key) if key == 'domain' else smaller} would fit"
    elif of_all > 0:
        remedy = (
            f"if it and everything else were reduced in proportion, {_part_of(domain, of_all)} "
            "would fit"
        )
    else:
        remedy = f"the libraries alone take {show_bytes(LIBRARIES)}"
    others = "fewer ranks on each machine, or more machines" if neighbours > 1 else "more machines"
    return InputError(
        key,
        f"the job needs an estimated {show_bytes(total)} of memory on each rank, but only "
        f"{show_bytes(free)} are free. Most of the need is due to this key: {remedy}. "
        f"Alternatively, use {others}",
    )


def _part_of(domain: Domain, share: float) -> str:
    if isinstance(domain, Box):
        cells = (max(int(n * share ** (1 / domain.dim)), 2) for n in domain.cells)
        return f"{' x '.join(map(str, cells))} cells"
    return f"a mesh of about {float(f'{share * domain.num_nodes:.2g}'):,.0f} nodes"


def _tables(problem: Problem) -> float:
    """Estimate the bytes of coefficients at quadrature points, for the step and its probe."""
    formula, domain = plus(*problem.coefficients.values()), problem.domain
    pieces = [formula, *(term.args[0] for term in formula.functionals())]
    count = sum(len(piece.coefficients()) for piece in pieces) + problem.calculus.corrects
    _, weights = rule(domain.cell_dim, problem.rule_degree)
    return 8.0 * (6 * count + 6) * len(weights) * domain.num_cells if count else 0.0
