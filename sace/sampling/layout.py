"""Choose the assembler and the ranks per sample, and refuse a job that cannot fit in memory."""

import math
from dataclasses import dataclass

from sace.fem.solvers import suits_direct_solver
from sace.fem.symmetry import has_mirrors
from sace.model.domain import Box, Domain
from sace.runtime.errors import InputError
from sace.runtime.resources import LIBRARIES
from sace.runtime.text import show_bytes
from sace.sampling.ensemble import Plan

ASSEMBLERS = ("auto", "batched", "assembled")

# Peak bytes, fitted to benchmarks/scale.py.
_PER_CELL = {1: 700, 2: 600, 3: 650}  # the mesh, its matrices and multigrid
_WHILE_FACTORING = 60  # for each entry of the factor
_LARGEST_FACTOR = 1e8  # entries; factoring more on every rank takes many minutes


@dataclass(frozen=True)
class Layout:
    batched: bool
    ranks_per_sample: int
    lanes: int
    memory: float
    """The estimated peak of one rank, in bytes."""
    reason: str = ""

    def describe(self, ranks: int) -> str:
        groups, how = ranks // self.ranks_per_sample, "batched" if self.batched else "assembled"
        text = f"{groups} x {self.ranks_per_sample} (groups x ranks per sample), {how}"
        return f"{text}, as {self.reason}" if self.reason else text


def factor_entries(domain: Domain) -> float:
    """The size of the Cholesky factor under nested dissection, without the help of symmetry."""
    sides = [cells - 1 for cells in domain.cells] if isinstance(domain, Box) else []
    n = float(math.prod(sides) if sides else domain.num_nodes)
    if domain.dim < 3:
        return 3 * n if domain.dim == 1 else 2.6 * n * math.log2(n + 1)
    # A thin slab fills in like a plane, of blocks as large as it is thick.
    layers = min(sides, default=n)
    return min(9 * n ** (4 / 3), 2.6 * n * layers * math.log2(n / layers + 1))


def _needs(
    plan: Plan, batched: bool, ranks: int, lanes: int, kept: dict[str, float]
) -> dict[str, float]:
    """The bytes of one rank, by the key that drives them."""
    mesh = noise = factoring = 0.0
    for domain in plan.domains:
        levels = [level for level in plan.levels if level.problem.domain is domain]
        steps = len({level.stride for level in levels})
        direct = batched or suits_direct_solver(domain)
        entries = factor_entries(domain) if direct else 0
        parts = 4 if batched and has_mirrors(domain) else 1  # which are factored one by one
        if parts > 1:
            entries *= {2: 0.86, 3: 0.63}[domain.dim]
        arrays = 3 * len(levels) + steps + 3  # states have two copies while a checkpoint is written
        mesh += _PER_CELL[domain.dim] * domain.num_cells + 8 * lanes * arrays * domain.num_nodes
        mesh += (10 if batched else 24) * entries * steps
        factoring = _WHILE_FACTORING * entries / parts if batched else 0
        modes, table = levels[0].problem.noise.footprint(domain)
        noise += (150 + 8 * lanes) * modes + 16 * table / ranks
    needs = {key: size / ranks if key == "output.fields" else size for key, size in kept.items()}
    return needs | {"domain": LIBRARIES + (mesh + factoring) / ranks, "noise.modes": noise}


def choose_layout(
    plan: Plan,
    samples: int,
    ranks: int,
    free: float,
    kept: dict[str, float],
    assembler: str = "auto",
    ranks_per_sample: int | None = None,
) -> Layout:
    """The fastest layout within `free` bytes a rank. `kept` is the size of the records, by key."""
    finest = plan.domains[-1]
    implicit = any(level.problem.implicit_part is not None for level in plan.levels)
    splits = [r for r in range(1, ranks + 1) if ranks % r == 0]
    if ranks_per_sample is not None:
        if ranks_per_sample not in splits:
            raise InputError("ranks_per_sample", f"must divide the {ranks} ranks: one of {splits}")
        splits = [ranks_per_sample]
    if len(plan.domains) > 1:
        if splits[0] > 1:
            raise InputError("ranks_per_sample", "a study on several meshes needs 1")
        splits = [1]
    if assembler == "batched" and (implicit or splits[0] > 1):
        reason = "batches need an explicit drift and one rank per sample; use auto"
        raise InputError("assembler", reason)

    widths = [n for n in (32, 16, 8, 4) if n == 4 or n < 2 * math.ceil(samples / ranks)]
    batches = [(True, 1, lanes) for lanes in widths if splits[0] == 1 and not implicit]
    # Ranks without a sample of their own join in, while each still gets enough nodes.
    spare = [r for r in splits if r * samples <= ranks and finest.num_nodes >= 5000 * r]
    least = max([splits[0], *spare])
    assembled = [(False, r, 1) for r in splits if r >= least]
    reason = "there are fewer samples than ranks" if least > splits[0] else ""
    if assembler != "auto":
        options = batches if assembler == "batched" else assembled
    elif factor_entries(finest) > _LARGEST_FACTOR:
        options, reason = assembled, "the factor would be too large for one rank"
    elif least >= (16 if suits_direct_solver(finest) else 2):  # a batch is that much faster
        options = assembled
    else:
        options = batches + assembled

    for batched, split, lanes in options:
        needs = _needs(plan, batched, split, lanes, kept)
        if sum(needs.values()) <= free:
            if batched:
                idle = samples < ranks and ranks_per_sample is None and assembler == "auto"
                reason = "one rank is faster than several on a mesh of this size" if idle else ""
            elif options[0][:2] != (batched, split):
                reason = "the factor and the mesh would not fit on fewer ranks"
            return Layout(batched, split, lanes, sum(needs.values()), reason)
    raise InputError(
        max(needs, key=needs.__getitem__),
        f"the job needs an estimated {show_bytes(sum(needs.values()))} of memory on each rank, and "
        f"{show_bytes(free)} are free. Most of it is due to this key: reduce it, or use more nodes",
    )
