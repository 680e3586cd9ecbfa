"""The exact integrals of a sine series against the basis functions of a box's inner nodes."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from sace.fem.space import Space
from sace.fem.waves import Synthesis, Waves


def has_exact_loads(waves: Waves, space: Space) -> bool:
    return space.unknowns.box is not None and all(axis.kind == "sine" for axis in waves.axes)


def exact_loads(sines: Waves, space: Space) -> Synthesis:
    """Such a basis function is a box spline along the axes and the diagonal.

    So its Fourier transform is a product of sincs, and the diagonal's sinc turns pairs of sines
    into cosines.
    """
    h = space.domain.spacing
    halves = np.ix_(*(w * dx / (2 * np.pi) for w, dx in zip(sines.frequencies, h, strict=True)))
    along_axes = functools.reduce(np.multiply, map(np.sinc, halves)) * h.prod()
    terms = []
    for is_cosine in itertools.product((False, True), repeat=space.dim):
        pairs, unpaired = divmod(sum(is_cosine), 2)
        if unpaired:
            continue
        weight = (-1) ** pairs * along_axes * _diagonal_sinc(halves, is_cosine) / 2**space.dim
        factors = [
            axis.turned if cosine else axis.values
            for axis, cosine in zip(sines.axes, is_cosine, strict=True)
        ]
        terms.append((weight.reshape(-1, 1), sines.values_on_grid(space, factors)))

    def synthesise(coefficients: np.ndarray) -> np.ndarray:
        return np.sum([series(weight * coefficients) for weight, series in terms], axis=0)

    return synthesise


def _diagonal_sinc(halves: Sequence[np.ndarray], is_cosine: Sequence[bool]) -> np.ndarray:
    """The part of sinc(sum of `halves`) that is odd in the cosines' axes and even in the others.

    It is summed over all mirror images, and so is 2^dim times too large.
    """
    total = np.zeros(())
    for signs in itertools.product((1, -1), repeat=len(halves)):
        parity = math.prod(sign for sign, cosine in zip(signs, is_cosine, strict=True) if cosine)
        mirrored = sum(sign * half for sign, half in zip(signs, halves, strict=True))
        total = total + parity * np.sinc(mirrored)
    return total
