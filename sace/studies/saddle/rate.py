"""The rate of the transition by the formula of Eyring, Kramers and Langer.

    rate = copies · (growth / 2π) · Z(saddle) / Z(well),

where Z is the Gaussian integral of exp(−E/ε) about a state, with |λ| for the unstable eigenvalue.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sace.fem.transfer import Transfer
from sace.model.domain import Box
from sace.model.expression import ZERO, Expr, constant, slope, symbol
from sace.model.geometry import sample_points
from sace.model.systems.balance import linear_terms
from sace.studies.saddle.landscape import Landscape
from sace.studies.saddle.search import Pass
from sace.studies.saddle.stationary import Point

LOW = 5
"""Below so many times ε, a barrier is too low for the formula."""
_HARMONIC = 0.5  # the share by which the energy may differ from its quadratic part


def temperature(landscape: Landscape) -> float | str:
    """Return the ε for which exp(−E/ε) is stationary, or else the reason why there is none."""
    problem, found = landscape.problem, []
    processes, points = problem.processes, sample_points(problem.domain)
    if not all(process.is_white and len(process.fields) == 1 for process in processes):
        return "the noise is not white, and independent for each field"
    for (name, force), scale in zip(landscape.forces.items(), landscape.scales, strict=True):
        stated = {"diffusion": problem.equation.diffusion}
        stated = problem.system.formulas[name] if problem.system else stated
        is_in_flux = bool(force.mobility and force.mobility.has_flux)
        terms = ["diffusion", "conserved_noise"]
        own, other = (stated.get(key, ZERO) for key in (terms[::-1] if is_in_flux else terms))
        if other != ZERO or force.keeps_mass != is_in_flux:
            return f"the noise of {name} does not keep the mass just as its drift does"
        for mobility in _mobilities(landscape, name):
            if not (own.is_given and mobility.is_given):
                return f"the noise or the mobility of {name} depends on the fields"
            with np.errstate(all="ignore"):
                found.append(scale * own.at(points) ** 2 / (2 * abs(mobility.at(points))))
    values = np.concatenate(found)
    if not (values.min() > 0 and np.ptp(values) < 1e-6 * values.max()):
        return "the square of the noise is not everywhere the same multiple of the mobility"
    return float(values.mean())


def _mobilities(landscape: Landscape, name: str) -> Iterator[Expr]:
    force = landscape.forces[name]
    if force.mobility is None:
        yield constant(1)
        return
    unknowns = [symbol(force.holder), *(slope(force.holder, a) for a in range(landscape.space.dim))]
    for formula, unknown in zip(force.mobility.formulas, unknowns, strict=True):
        yield from linear_terms(formula, [unknown], lambda _: True)[0].values()


def log_prefactor(well: Point, saddle: Point, epsilon: float) -> float:
    """Each zero mode takes the place of a Gaussian factor √(2πε)."""
    fewer = len(saddle.slides) - len(well.slides)
    volumes = saddle.log_volume - well.log_volume - fewer / 2 * math.log(2 * math.pi * epsilon)
    return math.log(saddle.growth / (2 * math.pi)) + volumes


def is_harmonic(landscape: Landscape, point: Point, epsilon: float) -> bool:
    """Return whether the energy is nearly quadratic as far as noise moves the softest modes."""
    for value, mode in point.soft:
        reach = math.sqrt(epsilon / abs(value)) * mode
        rises = landscape.rise(point.u, point.u + np.hstack([reach, -reach]), 8)
        if not abs(2 * rises.mean() / math.copysign(epsilon, value) - 1) < _HARMONIC:
            return False
    return True


def copies(landscape: Landscape, ends: np.ndarray, saddle: Pass) -> int:
    """Count the distinct images of a saddle under a box's symmetries that keep the problem."""
    box, u = landscape.problem.domain, saddle.point.u
    if not isinstance(box, Box):
        return 1
    space, periodic = landscape.space, landscape.space.boundary.periodic
    centre, states = box.origin + box.size / 2, np.hstack([ends, u])
    found: list[np.ndarray] = []
    is_fixed = np.concatenate([own.unknowns.is_fixed for own in landscape.spaces])
    states = np.column_stack([states, is_fixed])
    for order in itertools.permutations(range(box.dim)):
        alike = [(box.size[a], box.cells[a], a in periodic) for a in range(box.dim)]
        if alike != [alike[a] for a in order]:
            continue
        for signs in itertools.product(
            *([1] if a in periodic else [1, -1] for a in range(box.dim))
        ):
            transfer = Transfer(space, centre + (space.points - centre)[:, order] * signs)
            moved = np.concatenate(
                [transfer.values(it) for it in np.split(states, len(landscape.names))]
            )
            kept = [0, 1, 3]
            if (
                space.largest((moved - states)[:, kept] / [landscape.span, landscape.span, 1])
                > 0.01
            ):
                continue
            energy = landscape.rise(ends[:, :1], moved[:, 2:3])[0]
            outline = _outline(landscape, moved[:, 2:3])
            is_new = all(abs(outline - it).max() > 0.02 * abs(it).max() for it in found)
            if is_new and (not found or abs(energy - saddle.energy) < 2e-3 * saddle.energy):
                found.append(outline)
    return len(found)


def _outline(landscape: Landscape, u: np.ndarray) -> np.ndarray:
    """Return a state's values on the grid, in a form that does not change as it slides."""
    box, fields = landscape.space.domain, []
    assert isinstance(box, Box)
    for field in np.split(u, len(landscape.names)):
        whole, actions = landscape.space.blocks.bind_whole(np.ascontiguousarray(field))
        for action in actions:
            action()
        fields.append(whole.reshape([n + 1 for n in box.cells], order="F"))
    values, periodic = np.array(fields), landscape.space.boundary.periodic
    values -= values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)
    values = np.where(abs(values).max() > 1e-6 * landscape.span, values, 0)
    if not periodic:
        return values
    inner = values[:, *(slice(-1 if axis in periodic else None) for axis in range(box.dim))]
    return abs(np.fft.fftn(inner, axes=[1 + axis for axis in periodic]))
