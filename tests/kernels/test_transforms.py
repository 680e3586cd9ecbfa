"""The small products and the transforms, against NumPy, SciPy and plain sums."""

import numpy as np
import pytest
from scipy import fft

from sace.backends.grid.kernels.halved import Halved, spares
from sace.fem.waves import Axis, Waves
from sace.kernels.native import lane_array
from sace.kernels.noise import lines
from sace.kernels.noise.scattered import Scattered
from sace.kernels.products import bind_product

KINDS = ["sine", "cosine", "fourier"]


@pytest.mark.parametrize("kind", [float, complex])
def test_products_of_any_shape(kind):
    rng = np.random.default_rng(0)

    def random(*shape):
        return rng.normal(size=shape) * (1 if kind is float else 1j ** rng.normal(size=shape))

    for columns in (4, 8, 9, 17, 41, 67):
        for rows in (1, 3, 11, 23):
            terms = rng.integers(1, 20)
            a, b = random(rows, terms), random(2, terms, columns + 3)[..., :columns]
            out = np.full((2, rows, columns + 1), 7, kind)
            bind_product(a, b, out[..., :columns])()
            np.testing.assert_allclose(out[..., :columns], a @ b, atol=1e-13)
            assert np.all(out[..., columns] == 7)


@pytest.mark.parametrize("axis", [-1, -2])
@pytest.mark.parametrize("is_cosine", [False, True])
def test_halved_transforms_are_scipys(is_cosine, axis):
    rng = np.random.default_rng(0)
    for cells in (10, 13, 64, 135):
        shape = [2, 11, 11]
        shape[axis] = cells + 1
        source, target = rng.normal(size=shape), np.zeros(shape)
        if not is_cosine:
            inner = np.s_[..., 1:-1] if axis == -1 else np.s_[..., 1:-1, :]
            source, target = source[inner], target[inner]
        for action in Halved(cells, is_cosine, axis).bind(source, target, spares(), (1.0, 1.0)):
            action()
        expected = (fft.dct if is_cosine else fft.dst)(source, 1, axis=axis) / np.sqrt(2 * cells)
        np.testing.assert_allclose(target, expected, atol=1e-13)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("modes", "cells", "length", "way"),
    [
        (301, 40, 3, "ByFft"),
        (301, 701, 3, "ByFft"),
        (601, 530, 2, "ByWindow"),
        (7, 9, 2, "ByTable"),
    ],
)
def test_every_way_along_a_line_gives_the_plain_sums(kind, modes, cells, length, way):
    axis, start = Axis(kind, -1.0, 3.0, modes), -1 + (3 - length) / 2
    line = lines.on_line(axis, start, length, cells, np.arange(cells + 1))
    assert type(line).__name__ == way
    coefficients = np.random.default_rng(0).normal(size=modes)
    folded = np.bincount(line.places, line.factors * coefficients, line.count)
    found = np.zeros((1, cells + 1, 1))
    line.bind(folded[None, :, None], found)()
    expected = axis.values(np.linspace(start, start + length, cells + 1)) @ coefficients
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-11 * abs(expected).max())


@pytest.mark.parametrize(("fineness", "tolerance"), [(lines.EXACT, 1e-12), (lines.ROUGH, 1e-4)])
@pytest.mark.parametrize(
    "shape", [(301,), (9, 271), pytest.param((5, 13, 9), marks=pytest.mark.slow)], ids=str
)
def test_a_series_at_scattered_points(shape, fineness, tolerance):
    """All modes have one size, and some points lie on the walls. The error is a mean square."""
    rng, sizes = np.random.default_rng(0), np.array([3e-6, 1e-6, 2e-6][: len(shape)])
    points = sizes * np.clip(rng.uniform(-0.05, 1.05, (200, len(shape))), 0, 1)
    for turn in range(3):
        kinds = np.roll(KINDS, turn)
        waves = Waves([Axis(k, 0.0, s, n) for k, s, n in zip(kinds, sizes, shape, strict=False)])
        transform, coefficients = Scattered(waves, points, fineness), rng.normal(size=(*shape, 16))
        coefficients = coefficients.reshape(-1, 16)
        rows, factors = transform.fold(np.indices(shape).reshape(len(shape), -1))
        folded, found = lane_array(transform.rows, 16), lane_array(len(points), 16)
        np.add.at(folded, rows, factors[:, None] * coefficients)
        for action in transform.bind(folded, found):
            action()
        expected = waves.modes_at(points) @ coefficients
        assert np.linalg.norm(found - expected) < tolerance * np.linalg.norm(expected)
