"""Data that the mesh or the time step does not resolve: coefficients and boundary conditions.

A coarser run can misread a jump or a narrow feature just as the run does, so the error check cannot
be relied on to see it.

So the way in which a run reads each datum is compared with a far finer quadrature. Interval
arithmetic steers that quadrature, so a feature is found however narrow it is. For the diffusivity
the resistance 1 / κ is compared too. A share over 5% gets a warning, which names a mesh or a time
step at which it is under 2%. So does one over 0.1%, if that is a quarter of what the data add to
their background.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sace.fem import telling_cells
from sace.fem.resolution import Misreading, Resolution
from sace.fem.rules import AT_NODES, DIFFUSIVITY_DEGREE, facet_degree, rule
from sace.fem.telling_cells import Cells, Function
from sace.model.domain import Box, Domain
from sace.model.expression import COORDINATES, ONE, ZERO, Expr, T, apply, constant, symbol
from sace.model.meshes.defects import show_point
from sace.runtime.text import show_share, show_step
from sace.scheme.problem import Problem

_SLIGHT, _SERIOUS = 0.01, 0.05  # shares of the data's integral
_LOST, _NEGLIGIBLE = 0.25, 1e-3  # a feature is lost with the first share, unless below the second
_MOST_HALVINGS = {"mesh": 12, "step": 24}
_NAMES = {"mesh": "mesh", "step": "time step"}

type _Rule = tuple[np.ndarray, np.ndarray]


class Unresolved(NamedTuple):
    source: str
    """What fails to resolve the data, either "mesh" or "step"."""
    share: float
    """The share of the data's integral that is misread."""
    warning: str | None = None
    note: str | None = None


class _Datum(NamedTuple):
    """A formula in x, y, z and t, and how a step reads it."""

    key: str
    formula: Expr
    cells: Callable[[Function], Cells]
    degree: int
    """The degree of the quadrature rule in space."""
    phases: tuple[float, ...] = ()
    """The times at which the formula is read, as shares of the time step."""
    is_diffusivity: bool = False


class _Reading(NamedTuple):
    """How one function is read on its cells or time steps."""

    function: Function
    cells: Cells
    rule: _Rule
    is_resistance: bool = False
    """Whether the function is the inverse of what is averaged."""

    def examined(self) -> tuple[Resolution, Misreading]:
        fine = Resolution(self.function, self.cells)
        if not self.is_resistance:
            return fine, fine.misreading(fine.means_by(*self.rule))
        basis, weights = self.rule
        inverses = 1 / self.function.at(fine.points_of(basis))
        return fine, fine.misreading(weights.sum() / (inverses @ weights), tolerance=0.25)

    def halvings(self, most: int) -> int | None:
        """Return how often the cells must be halved for the function to be read well."""
        finer = self
        for count in range(1, most + 1):
            finer = finer._replace(cells=finer.cells.refined(self.function))
            _, found = finer.examined()
            if found.share < 2 * _SLIGHT and not _is_serious(found):
                return count
        return None


class _Found(NamedTuple):
    source: str
    reading: _Reading
    misreading: Misreading


def _is_serious(found: Misreading) -> bool:
    return found.share > _SERIOUS or (found.share > _NEGLIGIBLE and found.share_of_detail > _LOST)


@np.errstate(all="ignore")
def unresolved_data(problem: Problem, step: float, steps: int) -> list[Unresolved]:
    """Return the worst misreading of each key, in space and in time."""
    worst: dict[tuple[str, str], _Found] = {}
    for datum in _data(problem):
        for found in _examined(datum, problem.domain, step, steps):
            before = worst.get((datum.key, found.source), found)
            worst[datum.key, found.source] = max(before, found, key=_weight)
    return [_told(key, found, problem.domain, step) for (key, _), found in worst.items()]


def _weight(found: _Found) -> tuple[bool, float]:
    return _is_serious(found.misreading), found.misreading.share


def _data(problem: Problem) -> Iterator[_Datum]:
    domain = problem.domain
    inside = functools.partial(telling_cells.of_domain, domain=domain)
    diffusivities = {"equation.diffusivity": problem.equation.diffusivity}
    if system := problem.system:
        diffusivities = {system.key(it): problem.split.diffusivity(it) for it in system.fields}
    for key, diffusivity in diffusivities.items():
        for entry in dict.fromkeys(diffusivity.diagonal):
            yield _Datum(key, entry, inside, DIFFUSIVITY_DEGREE, is_diffusivity=True)

    is_centred = problem.method.assumed_orders.noiseless > 1
    of_drift = of_noise = 0.5 if is_centred else 0.0
    if problem.scheme == "splitting":
        of_drift = 0.5
    elif problem.implicit_part is not None:
        of_drift = 1.0
    for key, formula in problem.coefficients.items():
        phase = of_noise if key.endswith(("diffusion", "conserved_noise")) else of_drift
        # An implicit diffusivity is read by another rule, below.
        for part in (part for part in _given_parts(formula) if part not in diffusivities.values()):
            yield _Datum(key, part, inside, problem.rule_degree, (phase,))

    degree = facet_degree(problem.is_lumped)
    of_value, of_flux = ((0.0, 1.0), (0.5,)) if is_centred else ((1.0,), (1.0,))
    for boundary in dict.fromkeys(problem.boundaries.values()):
        for condition in boundary.conditions:
            on_it = functools.partial(
                telling_cells.of_condition, domain=domain, boundary=boundary, condition=condition
            )
            key = condition.key
            yield _Datum(f"{key}.value", condition.value or ZERO, on_it, AT_NODES, of_value)
            yield _Datum(f"{key}.flux", condition.flux, on_it, degree, of_flux)
            for part in _given_parts(condition.reaction):
                yield _Datum(f"{key}.flux", part, on_it, degree, of_flux)
            yield _Datum(f"{key}.robin", condition.robin, on_it, degree)
            yield _Datum(f"{key}.robin", condition.robin_in_t, on_it, degree, of_flux)


def _given_parts(formula: Expr) -> list[Expr]:
    """Return the coefficients, also within integrals, and the switches between terms in u."""
    parts = formula.coefficients()
    for node in formula.walk():
        if node.op == "integral":
            parts += node.args[0].coefficients()
        if node.op == "if_less" and not node.is_given and all(a.is_given for a in node.args[:2]):
            parts.append(apply("if_less", *node.args[:2], ONE, ZERO))
    return [part for part in dict.fromkeys(parts) if part.op != "symbol"]


def _examined(datum: _Datum, domain: Domain, step: float, steps: int) -> Iterator[_Found]:
    """Examine `datum`. One in both space and time is taken where and when it stands out."""
    formula, names = datum.formula, datum.formula.symbols()

    def in_time(place: np.ndarray) -> tuple[Resolution, _Found]:
        here = dict(zip(map(symbol, COORDINATES), map(constant, place), strict=False))
        function = Function(formula.replaced(here), ["t"])
        cells = telling_cells.of_grid(function, np.zeros(1), np.array([step]), [steps])
        phases = np.array(datum.phases)
        reading = _Reading(function, cells, (np.c_[1 - phases, phases], np.ones(len(phases))))
        fine, misreading = reading.examined()
        return fine, _Found("step", reading, misreading)

    place, times = domain.origin, [0.0]
    if "t" in names and not names.isdisjoint(COORDINATES):
        place, time = _liveliest(formula, domain, step, steps)
        times = [time, in_time(place)[0].peak[0]]
    for time in times if not names.isdisjoint(COORDINATES) else ():
        then = formula.replaced({T: constant(time)})
        for is_resistance in (False, True) if datum.is_diffusivity else (False,):
            function = Function(apply("/", 1, then) if is_resistance else then)
            cells = datum.cells(function)
            if len(cells.counts):
                reading = _Reading(function, cells, rule(cells.dim, datum.degree), is_resistance)
                fine, misreading = reading.examined()
                place = fine.peak
                yield _Found("mesh", reading, misreading)
    if "t" in names:
        yield in_time(place)[1]


def _liveliest(formula: Expr, domain: Domain, step: float, steps: int) -> tuple[np.ndarray, float]:
    """Return the place and the time of the cell and the step within which `formula` varies most."""
    function = Function(formula, [*COORDINATES[: domain.dim], "t"])
    counts = [*(math.ceil(n) for n in domain.size / domain.spacing - 1e-9), steps]
    spacing = np.r_[domain.size / counts[:-1], step]
    low, _ = telling_cells.telling_bricks(function, np.r_[domain.origin, 0], spacing, counts, 128)
    centre = low[function.variation(low, low + spacing).argmax()] + spacing / 2
    return centre[:-1], centre[-1]


def _told(key: str, found: _Found, domain: Domain, step: float) -> Unresolved:
    source, reading, misreading = found
    if source == "mesh":
        how = f"in space for the mesh (h = {domain.h:.3g}) near {show_point(misreading.place)}"
    else:
        how = f"in time for the time step {show_step(step)} near t = {misreading.place[0]:.6g}"
    what = "the integral of its inverse" if reading.is_resistance else "its integral"
    size = "wrong" if misreading.share > 0.9 else f"off by about {show_share(misreading.share)}"
    text = f"{key} varies too fast {how}, so {what} is {size}"
    if not _is_serious(misreading):
        note = f"{text}. An error bar for the {_NAMES[source]} includes this error"
        is_noted = misreading.share > _SLIGHT
        return Unresolved(source, misreading.share, note=note if is_noted else None)
    remedy = _remedy(source, reading.halvings(_MOST_HALVINGS[source]), domain, step)
    return Unresolved(source, misreading.share, f"{text}. {remedy}")


def _remedy(source: str, halvings: int | None, domain: Domain, step: float) -> str:
    if halvings is None:
        factor = 2 ** _MOST_HALVINGS[source]
        return (
            f"Even a {_NAMES[source]} {factor} times finer would not resolve it; widen the feature"
        )
    if source == "step":
        return f"The time step {step / 2**halvings:.15g} would resolve it"
    key = "cells" if isinstance(domain, Box) else "refine"
    finer = domain.refined(halvings).describe()[key]
    return f"A mesh with {key} = {finer} would resolve it, as would a mesh that follows any jumps"
