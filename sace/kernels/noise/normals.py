"""The standard normal of (seed, stream, sample, step, mode), whoever asks for it and when.

The generator is our own for speed: NumPy's Philox would need a call for each sample and step.
"""

import ctypes
from typing import Protocol

import numpy as np

from sace.kernels.native import bind, library, source_of
from sace.runtime.action import Action

PLACE = np.dtype([("stream", "u8"), ("sample", "u8"), ("step", "u8")])
_GOLDEN = 0x9E3779B97F4A7C15  # its multiples lie far from any seed that users would pick


class Position(ctypes.Structure):
    """Tells bound kernels which normals to draw, and may be changed between their calls.

    Lanes are the samples from `sample` on, or with `along_steps` the steps from `step` on. If
    `own` points to a `PLACE` for each lane, they are there instead.
    """

    _fields_ = (
        ("seed", ctypes.c_uint64),
        ("stream", ctypes.c_uint64),
        ("sample", ctypes.c_uint64),
        ("step", ctypes.c_uint64),
        ("along_steps", ctypes.c_uint64),
        ("own", ctypes.c_void_p),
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
        """Return a call that draws the normals at wherever `position` then is."""
        tables = (len(self._pairs), self._pairs, self._targets, factor * self._scales)
        if out.shape[1] == 1:
            return bind(_kernels(8).add_to_one, *tables, position, len(out), out)
        return bind(_kernels(out.shape[1]).add_normals, *tables, position, out)


class Drawing(Protocol):
    """What adds normals to an array, as a `Draw` does."""

    def bind(self, position: Position, out: np.ndarray, factor: float = 1.0) -> Action: ...


class OtherKey:
    """A `drawing` for the Wiener process with this `number`, which enters the generator's key."""

    def __init__(self, drawing: Drawing, number: int) -> None:
        self._drawing, self._shift = drawing, number * _GOLDEN % 2**64

    def bind(self, position: Position, out: np.ndarray, factor: float = 1.0) -> Action:
        own = Position()
        draw = self._drawing.bind(own, out, factor)

        def follow() -> None:
            ctypes.pointer(own)[0] = position
            own.seed ^= self._shift
            draw()

        return follow


def bind_first_modes(position: Position, out: np.ndarray) -> Action:
    """Bind a call that adds the normal of mode i to row i of one path, without tables."""
    pairs = (len(out) + 1) // 2
    return bind(_kernels(8).add_to_one, pairs, None, None, np.ones(2), position, len(out), out)


def _kernels(lanes: int) -> ctypes.CDLL:
    return library("noise/normals.c", lanes, source_of("noise/normals.h"))
