"""What a start that is no formula needs and provides, to be put on the meshes of a study."""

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
"""Gives values for the sample with a number. They are a pure function of it and of the seed."""

_STREAMS = 2**31  # those of Wiener paths lie below


@dataclass(frozen=True)
class DrawSetting:
    spaces: list[Space]
    """From coarse to fine."""
    home: Domain
    seed: int
    stream: int
    draw: int
    multilevel: bool
    increments: Callable[[Noise, list[Space], bool], list[Increment]]
    """The back end's method of that name."""
    mass_solver: Callable[[Space], MassSolver]
    warn: Callable[[str], None]
    """Takes the rest of a sentence about the start."""

    @property
    def block(self) -> int:
        """Samples are drawn so many at a time, always the same together, to round alike."""
        return self.spaces[-1].samples_at_once

    def position(self) -> Position:
        """A start's normals are those of the step numbered `draw`, on a stream of its own."""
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
        """Those numbered from 0 on, with no memory beyond their own."""
        position, out = self.position(), np.zeros(count)
        position.sample = sample
        bind_first_modes(position, out)()
        return out

    def in_blocks(self, block: Callable[[int], np.ndarray]) -> BySample:
        """`block` gives a column for each sample of a block, from the number of the first."""
        latest = functools.lru_cache(1)(block)
        return lambda sample: latest(sample - sample % self.block)[:, sample % self.block]


class Drawn(Start):
    def check(self, domain: Domain) -> None:
        """Raise an `InputError` if this initial condition does not suit `domain`."""

    def on(self, setting: DrawSetting) -> list[BySample]:
        """The values at the rows of each space, before the boundary conditions are applied."""
        raise NotImplementedError
