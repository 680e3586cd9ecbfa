"""Refuse coefficients that have no value at some point of the step's rule."""

from collections.abc import Iterator

import numpy as np

from sace.fem.space import Space
from sace.model.expression import Expr, apply
from sace.runtime.errors import InputError
from sace.scheme.problem import Problem


def refuse_singular(problem: Problem, space: Space) -> None:
    """Refuse coefficients that are not finite at time 0. Later on, the blow-up check sees them."""
    degree = problem.rule_degree
    for key, formula in problem.coefficients.items():
        for factor in dict.fromkeys(_factors(formula)):
            integrals = space.load_of(factor, degree)
            if np.isinf(space.largest(integrals)):
                reason = f"{factor!s:.80} is not finite everywhere in the domain at t = 0"
                if problem.mass == "lumped":
                    reason += (
                        '. If it is singular only at some nodes, set scheme.mass = "consistent"'
                    )
                elif (space.cell_dim, degree) == (2, 2):
                    reason += (
                        ". If it is singular only on the boundary, set scheme.quadrature_degree = 4"
                    )
                raise InputError(key, reason)


def _factors(formula: Expr) -> Iterator[Expr]:
    """Yield the factors that must be finite whatever u is. A branch of where(...) need not be."""
    if formula.is_number:
        return
    if formula.is_given:
        yield formula
    elif formula.op == "/" and formula.args[1].is_given:
        yield from _factors(formula.args[0])
        yield from _factors(apply("/", 1, formula.args[1]))
    elif formula.op != "if_less":
        for arg in formula.args:
            yield from _factors(arg)
