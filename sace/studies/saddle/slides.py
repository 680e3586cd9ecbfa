"""The ways in which a state can slide without a change of its energy, which are zero modes.

A state slides along a periodic axis, or by a rotation of the sphere, if the problem has that
symmetry and the state does not.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from sace.model.expression import COORDINATES, Expr, slope, symbol, symbols_of
from sace.model.mesh import Sphere
from sace.model.systems.balance import Balance
from sace.studies.saddle.landscape import Landscape

type Motion = dict[str, Expr]
"""The rate at which a motion changes each field."""


class Slides(NamedTuple):
    names: list[str]
    loads: np.ndarray
    """A column for each slide, with the loads of the change that it makes."""
    log_factor: float
    """Turns the Gaussian integral of a Hessian with these constraints into one over all places."""


class Turns(NamedTuple):
    """Rotations, which have a column or an entry each."""

    axes: np.ndarray
    squares: np.ndarray
    """The squared norms of the changes per angle."""
    loads: np.ndarray


def slides_of(landscape: Landscape, u: np.ndarray) -> Slides:
    """Return the independent ways in which the state `u` can slide."""
    problem = landscape.problem
    formulas = [formula for it in problem.conditions for formula in it.formulas]
    formulas += [formula for it in landscape.forces.values() for formula in it.balance.formulas]
    held = set().union(*(formula.symbols() for formula in formulas))
    is_sphere = isinstance(problem.domain, Sphere)
    return (_rotations if is_sphere else _translations)(landscape, u, held)


def turns_of(landscape: Landscape, u: np.ndarray, axes: Sequence[int] = (0, 1, 2)) -> Turns:
    """Return the two rotations about the domain's centre that change `u` most, or fewer.

    They are combined from those about the `axes`. A nucleus is round, so a third rotation would
    change it only as far as the mesh is coarse.
    """
    domain = landscape.problem.domain
    centre, motions = domain.origin + domain.size / 2, {}
    for axis in range(3):
        a, b = (axis + 1) % 3, (axis + 2) % 3
        if max(a, b) < domain.dim:
            x, y = (symbol(COORDINATES[it]) - float(centre[it]) for it in (a, b))
            motions[axis] = {it: x * slope(it, b) - y * slope(it, a) for it in landscape.names}
    own = [i for i, axis in enumerate(motions) if axis in axes]
    products = _products(landscape, u, list(motions.values()))
    squares, directions = np.linalg.eigh(products[np.ix_(own, own)])
    least = max(_of_rounding(landscape) * domain.size.max() ** 2, 0.05 * products.max(initial=0))
    moving = np.flatnonzero(squares > least)[-2:]
    loads = _loads(landscape, u, [it for axis, it in motions.items() if axis in axes])
    return Turns(directions[:, moving], squares[moving], loads @ directions[:, moving])


def _of_rounding(landscape: Landscape) -> float:
    return 1e-10 * landscape.problem.domain.measure * (landscape.span / landscape.width) ** 2


def _translations(landscape: Landscape, u: np.ndarray, held: set[str]) -> Slides:
    axes = [axis for axis in landscape.space.boundary.periodic if COORDINATES[axis] not in held]
    motions = [{name: slope(name, axis) for name in landscape.names} for axis in axes]
    products = _products(landscape, u, motions)
    least = max(_of_rounding(landscape), 1e-4 * products.max(initial=0))
    moving: list[int] = []
    for i in range(len(axes)):  # a slanted stripe slides along two axes, but in one way only
        if np.linalg.eigvalsh(products[np.ix_([*moving, i], [*moving, i])])[0] > least:
            moving.append(i)
    axes = [axes[i] for i in moving]
    lengths = landscape.problem.domain.size[axes]
    return Slides(
        [COORDINATES[axis] for axis in axes],
        _loads(landscape, u, [motions[i] for i in moving]),
        np.linalg.slogdet(products[np.ix_(moving, moving)])[1] + np.log(lengths).sum(),
    )


def _rotations(landscape: Landscape, u: np.ndarray, held: set[str]) -> Slides:
    axes = [
        axis
        for axis, name in enumerate(COORDINATES)
        if held & set(COORDINATES) <= {name} and _is_isotropic_about(landscape, axis)
    ]
    _, squares, loads = turns_of(landscape, u, axes)
    angle = (1, 2 * math.pi, 4 * math.pi)[len(squares)]  # of all the places that it can take
    return Slides(["φ", "θ"][: len(squares)], loads, np.log(squares).sum() + math.log(angle))


def _is_isotropic_about(landscape: Landscape, axis: int) -> bool:
    """Return whether the fluxes turn with the fields' gradients, as under a scalar diffusivity."""
    turn = expm(np.cross(np.eye(3), np.eye(3)[axis]))
    random, radius = np.random.default_rng(0), landscape.problem.domain.size[0] / 2
    place = dict(zip(COORDINATES, random.uniform(-radius, radius, (3, 64)), strict=True))
    states = {name: random.uniform(-1, 1, (4, 64)) * landscape.span for name in landscape.names}

    def evaluated(balance: Balance, rotation: np.ndarray) -> np.ndarray:
        values = dict(place)
        for name, (value, *gradient) in states.items():
            names = (it.name for it in symbols_of(name, 3))
            values.update(zip(names, (value, *rotation @ gradient), strict=True))
        source, *flux = (formula(**values) for formula in balance.formulas)
        return np.vstack([source, rotation.T @ flux])

    return all(
        np.allclose(evaluated(it.balance, turn), evaluated(it.balance, np.eye(3)), 1e-9, 0, True)
        for it in landscape.forces.values()
    )


def _products(landscape: Landscape, u: np.ndarray, motions: list[Motion]) -> np.ndarray:
    """Return the inner products of the changes that the `motions` make to `u`."""
    products = np.zeros((len(motions), len(motions)))
    for i, j in zip(*np.triu_indices(len(motions)), strict=True):
        terms = {name: change * motions[j][name] for name, change in motions[i].items()}
        products[i, j] = products[j, i] = _loads(landscape, u, [terms]).sum()
    return landscape.comm.allreduce(products) if motions else products


def _loads(landscape: Landscape, u: np.ndarray, motions: list[Motion]) -> np.ndarray:
    columns = [u[:, :0]]
    for motion in motions:
        balances = {name: Balance.of(it, landscape.space.dim) for name, it in motion.items()}
        columns.append(landscape.loads_of(balances)(u))
    return np.hstack(columns)
