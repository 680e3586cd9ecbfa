"""The warnings that every run shows before it goes on. They must cost next to nothing."""

import math
from collections.abc import Iterator

from sace.fem.space import Space
from sace.model.domain import Box
from sace.model.equation import AllenCahn
from sace.model.inputs import show_step
from sace.noise.field import Field
from sace.sampling.ensemble import Ensemble
from sace.scheme.problem import Problem
from sace.scheme.stability import critical_step, power_of_two_below, unstable_size
from sace.studies.hypotheses import first_eigenvalue, lipschitz, noise_lipschitz, one_sided_bound

_CHEAP = 20_000  # nodes


def warnings(ensemble: Ensemble) -> Iterator[str]:
    plan, space = ensemble.plan, ensemble.finest
    field = ensemble.fields.get(space)
    step = plan.tick * max(level.stride for level in plan.levels)
    for problem in {level.problem.equation: level.problem for level in plan.levels}.values():
        yield from _on_equation(problem, step, space, field)
    if field and field.unresolved > 0.01 and not plan.multilevel:
        yield (
            f"noise modes too short for the mesh carry {field.unresolved:.1%} of the trace; "
            'refine the mesh, or take fewer modes or projection = "l2"'
        )
    if field and field.dropped == 1:
        yield "the eigenvalues of Q have no finite sum, so results depend on the number of modes"
    elif field and (field.dropped or 0) > 0.1:
        yield f"the noise's truncation drops {field.dropped:.0%} of the trace; take more modes"


def _on_equation(problem: Problem, step: float, space: Space, field: Field | None) -> Iterator[str]:
    equation, eigenvalue = problem.equation, space.domain.box_eigenvalue
    if math.isfinite(size := unstable_size(problem, step, eigenvalue)):
        critical = critical_step(problem, eigenvalue)
        remedy = critical and f"; none do at {show_step(power_of_two_below(critical))} or less"
        yield (
            f"at the step {show_step(step)}, states beyond |u| ≈ {size:.2g} grow and may run away"
            + (remedy or "")
        )
    if isinstance(equation, AllenCahn) and space.domain.h > equation.epsilon:
        yield f"the mesh (h = {space.domain.h:.3g}) does not resolve ε = {equation.epsilon:.3g}"
    # Beyond a modest size, λ1 of the bounding box and K4 = 0 have to do.
    cheap = space.domain.num_nodes <= _CHEAP
    formula, need = "K3", one_sided_bound(equation)
    if cheap and field and field.spread and lipschitz(equation.diffusion):
        formula, need = "K3 + K4²/2", need + noise_lipschitz(equation, space, field.spread()) / 2
    known = cheap or isinstance(space.domain, Box)
    if eigenvalue <= need and known:
        eigenvalue = first_eigenvalue(space)
    if eigenvalue <= need:
        value = f"{'' if known else 'at least '}{eigenvalue:.4g}"
        yield (
            f"the theorems need λ1 > {formula} = {need:.4g}, and λ1 is {value}: nothing is "
            "promised uniformly in time (see sace check)"
        )
