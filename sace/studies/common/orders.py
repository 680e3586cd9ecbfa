"""The orders that a method declares, for the studies that measure or rely on them."""

from sace.jobs.job import Job
from sace.noise.field import Field
from sace.scheme.method import WHITE_NOISE, Order
from sace.scheme.problem import Problem
from sace.studies.common.ladder import Ladder

_FEW_MODES = 16
"""So few make a smooth noise, even where the whole series of eigenvalues has no finite sum."""


def declared_order(refines: str, problem: Problem, field: Field | None) -> Order:
    """In "time" or in "space". `field` is the noise on the finest mesh."""
    is_rough = problem.is_random and field is not None and _is_rough(field)
    if refines == "time":
        return WHITE_NOISE if is_rough else problem.order
    return Order(0.5, 1) if is_rough else Order(2, 2)


def _is_rough(field: Field) -> bool:
    if field.modes is None:  # it is white
        return True
    return field.dropped == 1 and len(field.modes().kept) > _FEW_MODES


def orders_by_case(ladder: Ladder, job: Job) -> dict[str, Order]:
    """Empty for a job from before version 3, which ends with the fitted rates in their place."""
    if job.version < 3:
        return {}
    problems = {rung.case: ladder.levels[rung.coarse].problem for rung in ladder.rungs}
    return {
        case: declared_order(ladder.refines, problem, job.noise_field)
        for case, problem in problems.items()
    }
