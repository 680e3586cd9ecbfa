"""Transform the planes of a grid, a few at a time, so that each stays in the cache throughout."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sace.backends.grid.kernels.halved import Spare, spares
from sace.backends.grid.lines import LineTransform
from sace.runtime.action import Action, in_turn
from sace.runtime.threads import Threads

_BLOCK = 1 << 15  # numbers


class PlaneTransform:
    """Applies the `transforms` along x and then y, to arrays indexed by [plane, y, x].

    A plane of a rectangle is a line, and one of an interval a node.
    """

    def __init__(self, transforms: Sequence[LineTransform], threads: Threads) -> None:
        self.transforms, self._threads = transforms, threads
        self.shape = tuple(transform.count for transform in reversed(transforms))
        """The shape of one plane of the spectrum."""
        self.is_complex = any(transform.makes_complex for transform in transforms)

    def in_rows(self, rows: np.ndarray) -> np.ndarray:
        """The spectrum that lies at the start of each of the `rows` of doubles."""
        used = rows[:, : math.prod(self.shape) * (1 + self.is_complex)]
        return used.view(complex if self.is_complex else float).reshape(len(rows), *self.shape)

    def bind_forward(self, load: np.ndarray, spectrum: np.ndarray) -> Action:
        steps = [transform.bind_forward for transform in self.transforms]
        return self._in_blocks(steps, load, spectrum, load.shape[1:])

    def bind_backward(self, spectrum: np.ndarray, values: np.ndarray) -> Action:
        steps = [transform.bind_backward for transform in reversed(self.transforms)]
        return self._in_blocks(steps, spectrum, values, values.shape[1:])

    def _in_blocks(
        self,
        steps: Sequence[Callable[[np.ndarray, np.ndarray, Spare], list[Action]]],
        source: np.ndarray,
        target: np.ndarray,
        plane: tuple[int, ...],
    ) -> Action:
        if not steps:
            return lambda: np.copyto(target, source)
        # Blocks of equal size leave no sliver, whose calls would cost more than its work.
        shares = []
        for part in self._threads.split(len(source)):
            blocks = max(round(len(part) * math.prod(self.shape) / _BLOCK), 1)
            planes = math.ceil(len(part) / blocks)
            along_x = self.transforms[0]
            kind = complex if along_x.makes_complex else float
            halfway = np.zeros((planes, *plane[:-1], along_x.count), kind)
            actions, spare = [], spares()
            for start in part[::planes]:
                block = slice(start, min(start + planes, part.stop))
                between = [halfway[: block.stop - start]] * (len(steps) - 1)
                stops = [source[block], *between, target[block]]
                for step, here, there in zip(steps, stops, stops[1:], strict=False):
                    actions += step(here, there, spare)
            shares.append(in_turn(actions))
        return self._threads.share(shares)
