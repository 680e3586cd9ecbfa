"""The standard normal of (seed, stream, sample, step, mode), whoever asks for it and when."""

import numpy as np

from sace.runtime.native import Action, bind, library

SAMPLE, STEP = 2, 3
"""Entries of a position: the array that tells bound kernels which normals to draw."""


def position(
    seed: int, stream: int = 0, sample: int = 0, step: int = 0, along_steps: bool = False
) -> np.ndarray:
    """Lanes are the samples from `sample` on, or with `along_steps` the steps from `step` on."""
    return np.array([seed, stream, sample, step, along_steps], dtype=np.uint64)


class Draw:
    """Adds ``scale * normal(mode)`` to the row `target`, for each of the distinct `modes`."""

    def __init__(self, modes: np.ndarray, targets: np.ndarray, scales: np.ndarray) -> None:
        used = scales != 0
        # One counter yields the normals of modes 2p and 2p + 1.
        pairs, slot = np.unique(modes[used] // 2, return_inverse=True)
        self._pairs = pairs.astype(np.uint32)
        self._targets = np.zeros((len(pairs), 2), dtype=np.int32)
        self._scales = np.zeros((len(pairs), 2))
        self._targets[slot, modes[used] % 2] = targets[used]
        self._scales[slot, modes[used] % 2] = scales[used]

    def bind(self, where: np.ndarray, out: np.ndarray, factor: float = 1.0) -> Action:
        """A call that draws at the current position `where`."""
        kernel = library("noise/normals.c", out.shape[1]).add_normals
        scales = factor * self._scales
        return bind(kernel, len(self._pairs), self._pairs, self._targets, scales, where, out)
