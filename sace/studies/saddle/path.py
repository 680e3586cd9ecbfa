"""The string method: a path of images that sinks towards the minimum-energy path."""

import itertools
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from sace.studies.saddle.landscape import Landscape

_NEAR_THE_TOP = 0.6  # of the images, lest the long way down from a small nucleus take them all


class Path:
    """The `images` between two stable states, which are the first and the last of them."""

    def __init__(self, landscape: Landscape, images: np.ndarray) -> None:
        self.landscape, self.images = landscape, images
        self.measure()

    def measure(self) -> None:
        self.energies = self.landscape.rise(self.images[:, :1], self.images)
        """The energy of each image, less that of the first."""

    @property
    def lengths(self) -> np.ndarray:
        return self.landscape.norm(np.diff(self.images))

    @property
    def height(self) -> float:
        """The energy by which the path rises above both ends, or some small one if it does not."""
        above = self.energies.max() - max(self.energies[[0, -1]])
        return float(above if above > 0 else 1e-3 * np.ptp(self.energies) + 1e-300)

    def sink(self, steps: int) -> None:
        """Take so many steps downhill, and spread the images again after each."""
        places = np.arange(self.images.shape[1])
        for _ in range(steps):
            self.images[:, 1:-1] += self.landscape.descent(self.images)[:, 1:-1]
            tops = np.maximum(self.energies[1:], self.energies[:-1]) - max(self.energies[[0, -1]])
            lengths = self.lengths + 1e-300
            high = lengths * np.clip(1 + tops / self.height, 0, 1)
            shares = (
                _NEAR_THE_TOP * high / high.sum() + (1 - _NEAR_THE_TOP) * lengths / lengths.sum()
            )
            wanted = np.interp(places / places[-1], np.r_[0, np.cumsum(shares)], places)
            wanted[-1] = places[-1]
            self.images, self.energies = self.at(wanted), np.interp(wanted, places, self.energies)
        self.measure()

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the states at these fractional numbers of images."""
        return _between(self.images, places)

    def top_near(self, image: int) -> tuple[float, float]:
        """Return the place and the energy of the highest state between an image's neighbours."""
        last = self.images.shape[1] - 1
        places = np.linspace(max(image - 1, 0), min(image + 1, last), self.images.shape[1])
        energies = self.landscape.rise(self.images[:, :1], self.at(places))
        return float(places[energies.argmax()]), float(energies.max())

    def peaks(self) -> list[int]:
        """Return the images at the top of each hill. A dip of 2% of the height parts no hills."""
        energies = self.energies
        found: list[int] = []
        for i in range(1, len(energies) - 1):
            if energies[i - 1] < energies[i] >= energies[i + 1]:
                dip = min(energies[[found[-1], i]]) - energies[found[-1] : i].min() if found else 0
                if found and dip < 0.02 * self.height:
                    found[-1] = max(found[-1], i, key=energies.__getitem__)
                else:
                    found.append(i)
        return found


def straight(states: np.ndarray, count: int) -> np.ndarray:
    """Return so many images on the straight lines through the `states`."""
    return _between(states, np.linspace(0, states.shape[1] - 1, count))


def _between(states: np.ndarray, places: np.ndarray) -> np.ndarray:
    return states @ np.maximum(1 - abs(np.arange(states.shape[1])[:, None] - places), 0)


def first_paths(landscape: Landscape, ends: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield the straight path, and paths on which a front spreads the state of lower energy.

    The straight one keeps every symmetry of its ends, and so often leads over too high a saddle.
    """
    yield straight(ends, count)
    rises = landscape.rise(ends[:, :1], straight(ends, 4))
    is_uphill = rises[-1] > 1e-6 * abs(rises).max()  # rounding must not choose between equal wells
    old, new = np.split(ends[:, ::-1] if is_uphill else ends, 2, axis=1)
    for distances in _distances(landscape):
        width = 2 * landscape.width
        reach = landscape.space.largest(distances) + 3 * width
        radii = reach * np.linspace(0, 1, count) ** 1.5 - 1.5 * width
        shares = (1 + np.tanh((radii - distances[:, None]) / width)) / 2
        shares[:, 0], shares[:, -1] = 0, 1
        images = old + np.tile(shares, (len(landscape.names), 1)) * (new - old)
        images = landscape.with_masses_of(old, images)
        yield np.ascontiguousarray(images[:, ::-1] if is_uphill else images)


def _distances(landscape: Landscape) -> Iterator[np.ndarray]:
    """Yield each node's distance from the centre, from an outermost node, or from a side."""
    space, domain = landscape.space, landscape.problem.domain
    periodic, centre = list(space.boundary.periodic), domain.origin + domain.size / 2
    offsets, seen = space.points - centre, set()
    for direction in itertools.product((0, -1, 1), repeat=space.dim):
        if np.any(np.take(direction, periodic)):
            continue
        nearness = offsets @ (direction / domain.size) - 1e-3 * np.sum(
            (offsets / domain.size) ** 2, 1
        )
        best = max(
            zip(nearness.round(12), -space.ids, map(tuple, offsets), strict=True),
            default=(-np.inf,),
        )
        seed = space.comm.allreduce(best, MPI.MAX)[2]
        if seed not in seen:
            seen.add(seed)
            centred = np.where(np.isin(range(space.dim), periodic), 0, seed)
            yield np.linalg.norm(offsets - centred, axis=1)
    for axis in range(space.dim) if space.dim > 1 else ():
        if axis in periodic:
            yield abs(offsets[:, axis])
        else:
            yield from (domain.size[axis] / 2 + sign * offsets[:, axis] for sign in (1, -1))
