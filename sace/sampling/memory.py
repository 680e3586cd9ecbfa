"""Estimate the memory of a plan before anything is built."""

from sace.backends.protocol import Backend
from sace.fem.rules import rule
from sace.model.initial import Start
from sace.runtime.resources import LIBRARIES
from sace.sampling.plan import Plan
from sace.scheme.problem import Problem
from sace.starts.gaussian import RandomField

_PER_CELL = {1: 700, 2: 600, 3: 650}
"""Peak bytes of the mesh, its matrices and multigrid, fitted to benchmarks/scale.py."""


def memory_needs(
    plan: Plan, backend: Backend, ranks: int, lanes: int, kept: dict[str, float]
) -> dict[str, float]:
    """The bytes of each of a sample's `ranks`, by the key that drives them.

    `kept` is the size of the observers' records, by key.
    """
    mesh = noise = 0.0
    for domain in plan.domains:
        levels = [level for level in plan.levels if level.problem.domain is domain]
        steps = len({level.stride for level in levels})
        arrays = 3 * len(levels) + steps + 3  # states have two copies while a checkpoint is written
        mesh += _PER_CELL[domain.dim] * domain.num_cells + 8 * lanes * arrays * domain.num_nodes
        problem = levels[0].problem
        mesh += (
            8 * lanes * 3 * domain.num_nodes * (len(problem.stages(1.0)) > 1)
        )  # an anchor, spares
        operators = len(
            {
                (stage.duration, level.problem.equation.diffusivity)
                for level in levels
                for stage in level.problem.stages(plan.step(level))
            }
        )
        mesh += operators * backend.solver_memory(problem).held
        mesh += sum(_tables(own) for own, _ in {(level.problem, level.stride) for level in levels})
        starts = {level.state.shape for level in levels}
        noises = [start.covariance for start in starts if isinstance(start, RandomField)]
        for drawn in filter(None, [problem.noise, *noises]):
            modes, table = drawn.footprint(domain)
            noise += (150 + 8 * lanes) * modes + 16 * table / ranks
        mesh += 250 * domain.num_nodes * sum(isinstance(start, Start) for start in starts)
    factoring = backend.solver_memory(plan.problem_on(plan.domains[-1])).while_factoring
    needs = dict(kept)
    if "output.fields" in needs:  # the only records that are spread over the ranks
        needs["output.fields"] /= ranks
    return needs | {"domain": LIBRARIES + (mesh + factoring) / ranks, "noise.modes": noise}


def _tables(problem: Problem) -> float:
    """The coefficients at the quadrature points: a few arrays each, for the step and its watch."""
    formula, domain = problem.equation.drift + problem.equation.diffusion, problem.domain
    pieces = [formula, *(term.args[0] for term in formula.functionals())]
    count = sum(len(piece.coefficients()) for piece in pieces) + problem.calculus.corrects
    _, weights = rule(domain.dim, problem.rule_degree)
    return 8.0 * (6 * count + 6) * len(weights) * domain.num_cells if count else 0.0
