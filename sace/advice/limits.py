"""Quantities that have no limit as the mesh is refined.

Under white noise the solution has no gradient, and in 2D and 3D no values either.
"""

from sace.model.degrees import is_affine
from sace.model.expression import GRADIENT, INTEGRALS, Expr
from sace.model.observables import Observables
from sace.noise.white import WhiteNoise, why_no_limit
from sace.runtime.text import listed
from sace.scheme.problem import Problem

_COUNTS = ("interface", "particles")


def is_rough(problem: Problem) -> bool:
    return isinstance(problem.noise, WhiteNoise) and problem.is_random


def is_lattice(problem: Problem) -> bool:
    """Return whether the user has declared the mesh to be part of the model."""
    return isinstance(problem.noise, WhiteNoise) and problem.noise.lattice


def on_a_lattice(problem: Problem) -> list[str]:
    """Return a warning if the solution itself has no limit."""
    reason = why_no_limit(problem.domain.dim, problem.equation) if is_rough(problem) else None
    if reason is None:
        return []
    return [f"this is a lattice model, whose results have no limit as h → 0: {reason}"]


def diverging(observables: Observables, dim: int) -> list[str]:
    """Return one warning for all the observables that have no limit in a rough problem."""
    keys = [key for term, key in observables.terms.items() if not _has_limit(term, dim)]
    if not keys:
        return []
    lacks = "gradient" if dim == 1 else "values at points"
    counts = dim == 1 and any(term.op in (*_COUNTS, "kinks") for term in observables.terms)
    remedy = "kinks between two different levels, " if counts else ""
    return [
        f"{listed(keys)} {'has' if len(set(keys)) == 1 else 'have'} no limit as the mesh is "
        f"refined: under white noise in {dim}D u has no {lacks}, so the mean or the variance "
        f"diverges. Use {remedy}integrals that are linear in u, or correlated noise such as "
        'kind = "matern"'
    ]


def _has_limit(term: Expr, dim: int) -> bool:
    if term.op in _COUNTS or (term.op == "kinks" and term.args[0] == term.args[1]):
        return False  # a rough path crosses a level infinitely often
    if term.form:
        if term.form.holds_gradient("exterior_facet"):
            return False
        return term.form.is_affine or (dim == 1 and not term.form.holds_gradient())
    if term.op not in INTEGRALS:
        return dim == 1
    rough = GRADIENT if dim == 1 else ("u", *GRADIENT)
    return is_affine(term.args[0], set(rough))
