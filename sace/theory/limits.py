"""Quantities that have no limit as the mesh is refined.

Under white noise the solution has no gradient, and in 2D and 3D no values either.
"""

from sace.model.expression import GRADIENT, Expr
from sace.model.observables import Observables
from sace.noise.white import WhiteNoise
from sace.scheme.problem import Problem


def is_rough(problem: Problem) -> bool:
    return isinstance(problem.noise, WhiteNoise) and problem.is_random


def diverging(observables: Observables, dim: int) -> list[str]:
    """A warning for each observable that has no limit in a rough problem."""
    keys = [key for term, key in observables.terms.items() if not _has_limit(term, dim)]
    lacks = "gradient" if dim == 1 else "values at points"
    return [
        f"{key} has no limit as the mesh is refined: under white noise in {dim}D it, or its "
        f"variance, diverges, as u has no {lacks}. Take integrals that are linear in u, or "
        'correlated noise such as kind = "matern"'
        for key in dict.fromkeys(keys)
    ]


def _has_limit(term: Expr, dim: int) -> bool:
    if term.op != "integral":
        return dim == 1
    rough = GRADIENT if dim == 1 else ("u", *GRADIENT)
    return _is_affine(term.args[0], set(rough))


def _is_affine(expr: Expr, rough: set[str]) -> bool:
    """Whether the `rough` symbols enter only linearly, so that the integral smooths them."""
    holders = [arg for arg in expr.args if arg.symbols() & rough]
    is_sum = expr.op in ("+", "-", "neg")
    is_scaled = expr.op == "*" and len(holders) == 1
    is_divided = expr.op == "/" and holders == [expr.args[0]]
    if is_sum or is_scaled or is_divided:
        return all(_is_affine(arg, rough) for arg in holders)
    return not holders
