"""The fields of a state, each with its own space and its own rows, one after another."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sace.fem.blocks import Blocks


class Fields(Mapping[str, Any]):
    """Each field's `Space`, by name. All have the same rows, but their own boundary conditions.

    The `evolving` fields come first. A scalar equation has the one field u.
    """

    def __init__(self, spaces: Mapping[str, Any], evolving: tuple[str, ...]) -> None:
        self._spaces, self.evolving = dict(spaces), evolving
        self._first = spaces[evolving[0]]
        self.size: int = len(spaces) * self._first.size
        """The number of rows of a state."""

    def __getitem__(self, name: str) -> Any:
        return self._spaces[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._spaces)

    def __len__(self) -> int:
        return len(self._spaces)

    def split(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """Return the rows of each field, as views."""
        return dict(zip(self, np.split(state, len(self)), strict=True))

    def evolving_part(self, state: np.ndarray) -> np.ndarray:
        return state[: len(self.evolving) * self._first.size]

    @property
    def blocks(self) -> "StateBlocks":
        return StateBlocks(self._first.blocks, len(self))


class StateBlocks:
    """`Blocks` for states of `width` fields. A block has the values of one node after another."""

    def __init__(self, blocks: Blocks, width: int) -> None:
        self._blocks, self.width = blocks, width
        self.start, self.stop = width * blocks.start, width * blocks.stop

    def from_rows(self, state: np.ndarray) -> np.ndarray:
        if self.width == 1:
            return self._blocks.from_rows(state)
        fields = [self._blocks.from_rows(field) for field in np.split(state, self.width)]
        return np.stack(fields, axis=1).reshape(self.stop - self.start, *state.shape[1:])

    def to_rows(self, block: np.ndarray) -> np.ndarray:
        if self.width == 1:
            return self._blocks.to_rows(block)
        fields = (block[i :: self.width] for i in range(self.width))
        return np.concatenate([self._blocks.to_rows(field) for field in fields])
