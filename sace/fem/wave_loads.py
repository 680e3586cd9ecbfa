"""The integrals of a series of waves against the basis functions of a box, one axis at a time."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sace.fem.rules import rule
from sace.fem.space import Space
from sace.fem.waves import Axis, Synthesis, Waves
from sace.model.domain import Domain

type _Term = tuple[np.ndarray, Synthesis]
"""A weight for each mode, and the series to which the weighted coefficients go."""


def loads_on_grid(waves: Waves, space: Space, key: str) -> Synthesis:
    """Return the map to load vectors, valid in free rows. `key` is blamed for too short a mode."""
    if space.unknowns.box and all(axis.kind == "sine" for axis in waves.axes):
        return _summed(_in_closed_form(waves, space))
    return _summed(_cell_by_cell(waves, space, waves.quadrature_degree(space, key)))


def _summed(found: Iterable[_Term]) -> Synthesis:
    terms = [(weight.reshape(-1, 1), series) for weight, series in found]

    def synthesise(coefficients: np.ndarray) -> np.ndarray:
        return functools.reduce(np.add, (series(weight * coefficients) for weight, series in terms))

    return synthesise


def _cell_by_cell(waves: Waves, space: Space, degree: int) -> Iterator[_Term]:
    """Yield the terms for a node as each corner of a brick in turn, if the brick is in the box.

    At an offset s from the node, a wave is its value there times cos ωs, plus its slope over ω
    times sin ωs. The integrals of those two are the same at every node.
    """
    box, dim = space.domain, space.dim
    basis, weights = rule(dim, degree)
    paths = [np.tri(dim + 1, dim, -1)[:, order] for order in itertools.permutations(range(dim))]
    in_brick = np.concatenate([basis @ corners for corners in paths])
    weights = np.tile(weights, len(paths)) * box.spacing.prod()
    for corner in itertools.product((0, 1), repeat=dim):
        offsets = in_brick - corner
        hat = np.maximum(1 - offsets.max(axis=1, initial=0) + offsets.min(axis=1, initial=0), 0)
        phases = list(map(np.outer, (offsets * box.spacing).T, waves.frequencies))
        for is_slope in itertools.product((False, True), repeat=dim):
            tables = [
                np.sin(a) if odd else np.cos(a) for a, odd in zip(phases, is_slope, strict=True)
            ]
            subscripts = ",".join(["p", *(f"p{k}" for k in "klm"[:dim])]) + f"->{'klm'[:dim]}"
            weight = np.einsum(subscripts, weights * hat, *tables, optimize=("greedy", 1 << 26))
            factors = [
                functools.partial(
                    _factor, box, axis, waves.axes[axis], corner[axis], is_slope[axis]
                )
                for axis in range(dim)
            ]
            yield weight, waves.values_on_grid(space, factors)


def _factor(
    box: Domain, axis: int, along: Axis, corner: int, is_slope: bool, x: np.ndarray
) -> np.ndarray:
    middle = x + (0.5 - corner) * box.spacing[axis] - box.origin[axis]
    has_brick = (middle > 0) & (middle < box.size[axis])
    table = along.turned(x) * np.where(along.is_cosine, -1, 1) if is_slope else along.values(x)
    return has_brick[:, None] * table


def _in_closed_form(sines: Waves, space: Space) -> Iterator[_Term]:
    """Yield the exact terms. An inner node's basis function is a box spline (axes and diagonal).

    So its Fourier transform is a product of sincs, and the diagonal's sinc turns pairs of sines
    into cosines.
    """
    h = space.domain.spacing
    halves = np.ix_(*(w * dx / (2 * np.pi) for w, dx in zip(sines.frequencies, h, strict=True)))
    along_axes = functools.reduce(np.multiply, map(np.sinc, halves)) * h.prod()
    for is_cosine in itertools.product((False, True), repeat=space.dim):
        pairs, unpaired = divmod(sum(is_cosine), 2)
        if unpaired:
            continue
        weight = (-1) ** pairs * along_axes * _diagonal_sinc(halves, is_cosine) / 2**space.dim
        factors = [
            axis.turned if cosine else axis.values
            for axis, cosine in zip(sines.axes, is_cosine, strict=True)
        ]
        yield weight, sines.values_on_grid(space, factors)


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
