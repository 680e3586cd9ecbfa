"""Quantities that have no limit as the mesh is refined.

Under white noise the solution has no gradient, and in 2D and 3D no values either.
"""

from sace.model.degrees import is_affine
from sace.model.expression import GRADIENT, INTEGRALS, Expr, is_slope, slope
from sace.model.observables import Observables
from sace.noise.white import why_no_limit
from sace.runtime.text import listed
from sace.scheme.problem import Problem
from sace.scheme.systems import processes

_COUNTS = ("interface", "particles")


def is_rough(problem: Problem) -> bool:
    return problem.is_random and any(process.is_white for process in problem.processes)


def is_lattice(problem: Problem) -> bool:
    """Return whether the user has declared the mesh to be part of the model."""
    return any(process.is_lattice for process in problem.processes)


def _rough(problem: Problem) -> set[str]:
    """Return the symbols that have no values at points, in a rough problem."""
    if problem.system:
        return processes.rough_symbols(problem.system, problem.processes, problem.domain)
    return {*GRADIENT} if problem.domain.cell_dim == 1 else {"u", *GRADIENT}


def lacks_values(problem: Problem) -> bool:
    return not _rough(problem).isdisjoint(problem.equation.evolving)


def on_a_lattice(problem: Problem) -> list[str]:
    """Return a warning if the solution itself has no limit."""
    reason = None
    if is_rough(problem) and problem.system:
        reason = processes.why_no_limit(problem.system, problem.processes, problem.domain)
        if reason and not is_lattice(problem):
            reason += ". If the mesh is meant to be part of the model, set noise.lattice = true"
    elif is_rough(problem):
        reason = why_no_limit(problem.domain.cell_dim, problem.equation)
    if is_rough(problem) and not reason:
        rough = _rough(problem)
        for condition in (it for it in problem.conditions if not is_affine(it.reaction, rough)):
            reason = f"under white noise the fields are too rough for {condition.key}.flux"
    if reason is None:
        return []
    return [f"this is a lattice model, whose results have no limit as h → 0: {reason}"]


def diverging(observables: Observables, problem: Problem) -> list[str]:
    """Return one warning for all the observables that have no limit in a rough problem."""
    dim, rough = problem.domain.cell_dim, _rough(problem)
    keys = [key for term, key in observables.terms.items() if not _has_limit(term, rough)]
    if not keys and problem.domain.has_axis:
        return _on_the_axis(observables)
    if not keys:
        return []
    lacks = "values at points" if rough & set(problem.boundaries) else "gradient"
    name = "a field" if problem.system else "u"
    counts = dim == 1 and any(term.op in (*_COUNTS, "kinks") for term in observables.terms)
    remedy = "kinks between two different levels, " if counts else ""
    return [
        f"{listed(keys)} {'has' if len(set(keys)) == 1 else 'have'} no limit as the mesh is "
        f"refined: under white noise in {dim}D {name} has no {lacks}, so the mean or the variance "
        f"diverges. Use {remedy}integrals that are linear in {name}, or correlated noise such as "
        'kind = "matern"'
    ]


def _on_the_axis(observables: Observables) -> list[str]:
    """Symmetric white noise is the stronger the smaller the radius, and has no bound at 0."""
    keys = [
        key
        for term, key in observables.terms.items()
        if term.op == "max_norm" or (term.op == "point" and term.args[0].value == 0)
    ]
    reason = "no limit as the mesh is refined: under white noise the variance at x = 0 diverges"
    return [f"{listed(keys)} {'has' if len(set(keys)) == 1 else 'have'} {reason}"] if keys else []


def _has_limit(term: Expr, rough: set[str]) -> bool:
    if term.form:
        if term.form.holds_gradient("exterior_facet"):
            return False
        return term.form.is_affine or ("u" not in rough and not term.form.holds_gradient())
    if term.op == "boundary_integral" and any(map(is_slope, term.symbols() & rough)):
        return False
    if term.op in (*INTEGRALS, "boundary_integral"):
        return is_affine(term.args[0], rough)
    if term.op in _COUNTS or (term.op == "kinks" and term.args[0] == term.args[1]):
        return slope(term.field, 0).name not in rough  # a rough path crosses a level ever again
    return term.field not in rough
