"""The interface by which an initial condition that is no formula is put on a study's meshes."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sace.fem.solvers import MassSolver
from sace.fem.space import Space
from sace.kernels.native import lane_array
from sace.kernels.noise.normals import Draw, Position, bind_first_modes
from sace.model.domain import Domain
from sace.model.initial import Start
from sace.noise.increment import Increment, Noise

type BySample = Callable[[int], np.ndarray]
"""Maps a sample's number to its values, which are a pure function of that number and the seed."""

_STREAMS = 2**31  # those of Wiener paths lie below


@dataclass(frozen=True)
class DrawSetting:
    spaces: list[Space]
    """The study's spaces, from coarse to fine."""
    home: Domain
    seed: int
    stream: int
    draw: int
    multilevel: bool
    increments: Callable[[Noise, list[Space], bool], list[Increment]]
    """The back end's method `increments`."""
    mass_solver: Callable[[Space], MassSolver]
    warn: Callable[[str], None]
    """Issues a warning, given the rest of a sentence about the initial condition."""

    @property
    def block(self) -> int:
        """The number of samples drawn at once. The blocks are fixed, so that they round alike."""
        return self.spaces[-1].samples_at_once

    def position(self) -> Position:
        """Return the position of the normals: the time step `draw`, on a stream of its own."""
        return Position(seed=self.seed, stream=_STREAMS + self.stream, step=self.draw)

    def normals(self, modes: np.ndarray) -> BySample:
        """The standard normals with the distinct numbers `modes`."""
        position, out = self.position(), lane_array(max(len(modes), 1), self.block)
        draw = Draw(modes, np.arange(len(modes)), np.ones(len(modes))).bind(position, out)

        def block(first: int) -> np.ndarray:
            position.sample = first
            out.fill(0)
            draw()
            return out[: len(modes)]

        return self.in_blocks(block)

    def first_normals(self, count: int, sample: int) -> np.ndarray:
        """Return the first `count` normals of a `sample`, with no memory beyond their own."""
        position, out = self.position(), np.zeros(count)
        position.sample = sample
        bind_first_modes(position, out)()
        return out

    def in_blocks(self, block: Callable[[int], np.ndarray]) -> BySample:
        """Serve single samples from `block`, which maps a first sample to a column for each."""
        latest = functools.lru_cache(1)(block)
        return lambda sample: latest(sample - sample % self.block)[:, sample % self.block]


class Drawn(Start):
    def check(self, domain: Domain) -> None:
        """Raise an `InputError` if this initial condition does not suit `domain`."""

    def on(self, setting: DrawSetting) -> list[BySample]:
        """The values at the rows of each space, before the boundary conditions are applied."""
        raise NotImplementedError
