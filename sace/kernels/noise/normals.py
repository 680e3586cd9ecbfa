"""The standard normal of (seed, stream, sample, step, mode), whoever asks for it and when.

The generator is our own for speed: NumPy's Philox would need a call for each sample and step.
"""

import ctypes

import numpy as np

from sace.kernels.native import bind, library
from sace.runtime.action import Action


class Position(ctypes.Structure):
    """Tells bound kernels which normals to draw, and may be changed between their calls.

    Lanes are the samples from `sample` on, or with `along_steps` the steps from `step` on.
    """

    _fields_ = (
        ("seed", ctypes.c_uint64),
        ("stream", ctypes.c_uint64),
        ("sample", ctypes.c_uint64),
        ("step", ctypes.c_uint64),
        ("along_steps", ctypes.c_uint64),
    )


class Draw:
    """Adds ``scale * normal(mode)`` to the row `target`, for each of the distinct `modes`."""

    def __init__(self, modes: np.ndarray, targets: np.ndarray, scales: np.ndarray) -> None:
        used = scales != 0
        # One counter yields the normals of modes 2p and 2p + 1.
        pair, member = np.divmod(modes[used], 2)
        pairs, slot = np.unique(pair, return_inverse=True)
        self._pairs = pairs.astype(np.uint32)
        self._targets = np.zeros((len(pairs), 2), dtype=np.int32)
        self._scales = np.zeros((len(pairs), 2))
        self._targets[slot, member] = targets[used]
        self._scales[slot, member] = scales[used]

    def bind(self, position: Position, out: np.ndarray, factor: float = 1.0) -> Action:
        """A call that draws wherever `position` then is."""
        kernel = library("noise/normals.c", out.shape[1]).add_normals
        scales = factor * self._scales
        return bind(kernel, len(self._pairs), self._pairs, self._targets, scales, position, out)
