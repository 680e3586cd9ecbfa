"""Estimate the memory of a plan before anything is built."""

from sace.backends.protocol import Backend
from sace.runtime.resources import LIBRARIES
from sace.sampling.plan import Plan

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
        mesh += steps * backend.solver_memory(domain).held
        modes, table = levels[0].problem.noise.footprint(domain)
        noise += (150 + 8 * lanes) * modes + 16 * table / ranks
    factoring = backend.solver_memory(plan.domains[-1]).while_factoring

    needs = dict(kept)
    if "output.fields" in needs:  # the only records that are spread over the ranks
        needs["output.fields"] /= ranks
    return needs | {"domain": LIBRARIES + (mesh + factoring) / ranks, "noise.modes": noise}
