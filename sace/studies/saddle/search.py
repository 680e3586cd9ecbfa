"""Find the two stable states, the path between them, and the saddles on it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from sace.runtime.errors import InputError, SolverError
from sace.studies.saddle.landscape import Landscape
from sace.studies.saddle.path import Path, first_paths, straight
from sace.studies.saddle.stationary import Point, along_the_rim, examine, lowest_across, newton

IMAGES = 24
_BLOCK, _MOST_BLOCKS, _ROUNDS = 10, 30, 5  # steps between looks; looks in a round; rounds
_MOST_STEPS = 2**14  # of a descent to a stable state
_MOST_STRIDES = 200  # along a valley, each by a fraction of the width of an interface
_EXACT = 24  # points of Gauss's rule for an energy that is reported
FLAT = 1e-3
"""An eigenvalue counts as near 0 below this share of the others' size."""

type Pause = Callable[[Path | None], None]
"""Is called between steps with the path so far, to save it or to stop."""


class Pass(NamedTuple):
    """A saddle, with its energy above the first stable state, and its place among the images."""

    point: Point
    energy: float
    place: float


def energy_above(landscape: Landscape, start: np.ndarray, u: np.ndarray) -> float:
    return float(landscape.rise(start, u, _EXACT)[0])


def relax(landscape: Landscape, u: np.ndarray, key: str, pause: Pause) -> np.ndarray:
    """Return the stable state that lies downhill from `u`."""
    size = landscape.span * math.sqrt(landscape.problem.domain.measure)
    for step in range(1, _MOST_STEPS + 1):
        change = landscape.descent(u)
        u, speed = u + change, landscape.space.largest(change) / landscape.span
        if not math.isfinite(speed) or landscape.space.largest(u) > 1e8 * landscape.span:
            raise InputError(key, "relaxes to no stable state: its energy falls without bound")
        if step % 64 == 0:
            pause(None)
        is_due = step.bit_count() == 1 and step >= 16
        if not (is_due and speed < 1e-2 and (found := newton(landscape, u)) is not None):
            continue
        # Newton's method may leap to another state, or to a saddle that the descent would leave.
        if landscape.norm(found - u)[0] < 0.1 * size:
            point = examine(landscape, found, in_full=False)
            if point.index == 0 or is_flat(landscape, point.soft[0][0] / FLAT):
                return found
            if speed < 1e-6:
                u = _lowest_along(landscape, found, point.soft[0][1])
    raise SolverError(f"{key} has not come to rest after {_MOST_STEPS} steps downhill")


def is_flat(landscape: Landscape, eigenvalue: float) -> bool:
    return abs(eigenvalue) < FLAT * np.min(landscape.stiffnesses * landscape.scales)


def _lowest_along(landscape: Landscape, u: np.ndarray, mode: np.ndarray) -> np.ndarray:
    """Return the lowest state on a line from `u`. The side that it takes is alike on all ranks."""
    domain, count = landscape.problem.domain, len(landscape.names)
    places = (landscape.space.points - domain.origin) / domain.size
    lopsided = np.tile(np.exp(places @ [1, 0.7, 0.4][: domain.dim]), count)
    side = np.sign(landscape.dot(landscape.mass @ mode, lopsided[:, None])) + 0.5
    step = np.sign(side) * landscape.span / landscape.space.largest(mode) * mode
    states = u + np.geomspace(1e-3, 0.5, IMAGES) * step
    return states[:, [np.nanargmin(landscape.rise(u, states))]]


def first_path(landscape: Landscape, states: np.ndarray, pause: Pause) -> Path:
    """Return the path through three `states`, or the most promising one between two."""
    if states.shape[1] > 2:
        return Path(landscape, straight(states, IMAGES))
    best, least = None, math.inf
    for images in first_paths(landscape, states, IMAGES):
        path = Path(landscape, images)
        for _ in range(3):
            path.sink(_BLOCK // 2)
        _, top = path.top_near(int(np.nan_to_num(path.energies).argmax()))
        if top < least - 1e-3 * path.height:  # of paths that are alike, the first stays
            best, least = path, top
        pause(None)
    if best is None:
        raise SolverError("the energy is not finite between the two stable states")
    return best


def find_passes(path: Path, pause: Pause) -> list[Pass]:
    """Sink the `path`, and return its saddles. All have the index 1."""
    landscape, problem = path.landscape, "the path has no highest point between its ends"
    for attempt in range(_ROUNDS):
        for _ in range(_MOST_BLOCKS):
            before = path.energies.max()
            path.sink(_BLOCK)
            if not np.isfinite(path.energies).all():
                raise SolverError("the energy is not finite along the path")
            pause(path)
            if abs(path.energies.max() - before) < 1e-3 * 0.1**attempt * path.height:
                break
        passes: list[Pass] = []
        for image in path.peaks():
            found = _pass_near(path, image)
            if found is None:
                problem = "Newton's method finds no saddle at the top of the path"
                break
            if found.point.index > 1:
                problem = f"the top of the path is a saddle of index {found.point.index}"
                _step_aside(path, found)
                break
            distances = (landscape.norm(found.point.u - it.point.u)[0] for it in passes)
            if all(distance > 1e-3 * path.lengths.sum() for distance in distances):
                passes.append(found)
        else:
            if passes:
                return passes
    raise SolverError(
        f"the search has not converged, so there is no barrier: {problem}. Refine the mesh, or "
        "name a state near the saddle as saddle.via"
    )


def _step_aside(path: Path, found: Pass) -> None:
    """Bend the path down the weakest of a saddle's unstable directions."""
    u = found.point.u
    change = _lowest_along(path.landscape, u, found.point.soft[0][1]) - u
    last = path.images.shape[1] - 1
    nearness = np.interp(np.arange(last + 1), [0, found.place, last], [0, 1, 0])
    path.images += change * np.sin(np.pi / 2 * nearness)
    path.measure()


def _pass_near(path: Path, image: int) -> Pass | None:
    landscape, (place, top) = path.landscape, path.top_near(image)

    def checked(u: np.ndarray | None, least: float = top - 0.1 * path.height) -> Pass | None:
        if u is None:
            return None
        energy = energy_above(landscape, path.images[:, :1], u)
        if not least <= energy <= top + 0.1 * path.height:  # it is some other stationary state
            return None
        point = as_saddle(landscape, u)
        return Pass(point, energy, place) if point.index else None

    return (
        checked(newton(landscape, path.at(np.array([place]))))
        or checked(_on_a_ridge(path, place))
        or checked(along_the_rim(landscape, path.at(np.array([place]))))
        or checked(_up_the_valley(path, place), least=path.energies[[0, -1]].max())
    )


def _up_the_valley(path: Path, place: float) -> np.ndarray | None:
    """Find the saddle by walking uphill along the floor of the valley that the path runs above.

    That serves a nucleus whose interface moves by more than its width from image to image. The
    path then blurs it, and has too high a top in the wrong place.
    """
    landscape, u = path.landscape, path.at(np.array([place]))
    for _ in range(5 * _BLOCK):
        u = u + landscape.descent(u)
    uphill = -landscape.descent(u)
    for _ in range(_MOST_STRIDES):
        uphill *= 0.1 * landscape.span / (landscape.space.largest(uphill) or 1)
        if (lowest := lowest_across(landscape, u + uphill, uphill)) is None:
            return None
        u, uphill = lowest[0], lowest[0] - u
        if lowest[1] < 0:  # the crest lies within the last stride
            return _on_a_ridge(Path(landscape, u + uphill * np.arange(-3, 3)), 3)
    return None


def as_saddle(landscape: Landscape, u: np.ndarray) -> Point:
    """Examine a saddle. The sign of an eigenvalue that is 0 but for the mesh does not count."""
    point = examine(landscape, u)
    weakest = point.soft[0][0]
    if point.index == 0 and is_flat(landscape, weakest / FLAT):
        point.index, point.growth = 1, 0.0
    elif point.index == 2 and is_flat(landscape, weakest / FLAT**0.5):
        point.index, point.growth = 1, math.nan
    return point


def _on_a_ridge(path: Path, place: float) -> np.ndarray | None:
    """Find the saddle as the place where the lowest states across the path stop rising.

    That is slower than Newton's method, but also works where the top is almost flat.
    """
    last, found = path.images.shape[1] - 1, {}

    def slope(at: float) -> float:
        behind, u, ahead = path.at(np.clip(at + np.array([-0.5, 0, 0.5]), 0, last)).T[..., None]
        if (lowest := lowest_across(path.landscape, u, ahead - behind)) is None:
            raise ArithmeticError
        found[at] = lowest[0]
        return lowest[1]

    try:
        side = math.copysign(1, slope(place))
        while 0.5 < place + side < last - 0.5 and slope(place + side) * side > 0:
            place += side
        root = brentq(slope, place, np.clip(place + side, 0.5, last - 0.5), xtol=1e-6)
    except (ArithmeticError, ValueError):
        return None
    polished = newton(path.landscape, found[root])
    return found[root] if polished is None else polished


def on_another_mesh(
    landscape: Landscape,
    other: Landscape,
    u: np.ndarray,
    start: np.ndarray | None,
    tangent: np.ndarray | None = None,
) -> np.ndarray:
    """Return the stationary state that continues the `other`'s, with the masses of `start`."""
    guess = landscape.from_mesh_of(other, u)
    guess = guess if start is None else landscape.with_masses_of(start, guess)
    found = newton(landscape, guess)
    if found is None and tangent is not None:
        # On a flat top, the place along the path matters little.
        lowest = lowest_across(landscape, guess, landscape.from_mesh_of(other, tangent))
        found = lowest[0] if lowest else None
    if found is None and (found := along_the_rim(landscape, guess)) is None:
        raise SolverError(
            f"Newton's method loses a state on the mesh with h = {landscape.problem.domain.h:.3g}"
        )
    return found
