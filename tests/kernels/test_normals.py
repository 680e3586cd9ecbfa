import numpy as np
import pytest
import randomgen
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import SIGMAS

from sace.kernels.native import lane_array
from sace.kernels.noise import normals

WORD = st.integers(0, 2**32 - 33)


def draw(modes, lanes, **where):
    out, modes = lane_array(len(modes), lanes), np.array(modes)
    plan = normals.Draw(modes, np.arange(len(modes)), np.ones(len(modes)))
    plan.bind(normals.Position(**where), out)()
    return out


def independent_pair(seed, stream, sample, step, pair):
    counter = pair + (step << 32) + (sample << 64) + (stream << 96)
    # randomgen increments the counter before it generates.
    philox = randomgen.Philox(counter=(counter - 1) % 2**128, key=seed, number=4, width=32)
    w = [int(word) for word in philox.random_raw(4)]
    first, second = w[0] | w[1] << 32, w[2] | w[3] << 32
    u, v = (((word >> 12) + 0.5) / 2**52 for word in (first, second))
    signs = np.array([(-1) ** (second & 1), (-1) ** (second >> 1 & 1)])
    return signs * np.sqrt(-2 * np.log(u)) * [np.cos(v * np.pi / 2), np.sin(v * np.pi / 2)]


@settings(max_examples=40)
@given(st.integers(0, 2**64 - 1), WORD, WORD, WORD, WORD, st.sampled_from([1, 4, 8, 32]))
def test_against_randomgen(seed, stream, sample, step, pair, lanes):
    found = draw(
        [2 * pair, 2 * pair + 1], lanes, seed=seed, stream=stream, sample=sample, step=step
    )
    expected = [independent_pair(seed, stream, sample + i, step, pair) for i in range(lanes)]
    np.testing.assert_allclose(found.T, expected, atol=5e-15)


@pytest.fixture(scope="module")
def many():
    """Eight million normals by (step, mode, sample)."""
    return np.array([draw(range(1024), 32, seed=0, step=step) for step in range(256)])


def test_law(many):
    z = many.ravel()
    for power, moment, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert abs(np.mean(z**power) - moment) < SIGMAS * np.sqrt(variance / z.size)
    assert stats.kstest(z[:1_000_000], "norm").pvalue > 1e-4


@pytest.mark.parametrize("level", [2, 3, 4, 4.5])
def test_tails(many, level):
    expected = many.size * stats.norm.sf(level)
    for count in (np.sum(many > level), np.sum(many < -level)):
        assert abs(count - expected) < SIGMAS * np.sqrt(expected)


@pytest.mark.parametrize("axis", [0, 1, 2], ids=["steps", "modes", "samples"])
@pytest.mark.parametrize("lag", [1, 2, 8])
def test_independence(many, axis, lag):
    for z in (many, (many**2 - 1) / np.sqrt(2)):
        assert abs(np.mean(z * np.roll(z, lag, axis))) < SIGMAS / np.sqrt(z.size)
