"""Which scheme to recommend. docs/schemes.md has the measurements behind it."""

import dataclasses

from sace.runtime.errors import InputError
from sace.scheme.problem import Problem


def second_order_scheme(problem: Problem) -> str:
    """Either takes every equation that a first-order scheme takes."""
    return "heun" if problem.is_random and problem.equation.is_additive else "midpoint"


def more_accurate_scheme(problem: Problem) -> str | None:
    """One that reduces the step's error at less cost than a smaller step does."""
    if problem.method.orders.noiseless > 1:
        return None
    # Splitting is chosen for a stiff drift, which an explicit step could not follow.
    return "strang" if problem.scheme == "splitting" else second_order_scheme(problem)


def can_split(problem: Problem) -> bool:
    try:
        dataclasses.replace(problem, scheme="splitting")
    except InputError:
        return False
    return True
