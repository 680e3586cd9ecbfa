import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sace.fem.blocks import split_evenly
from sace.statistics.tallies import GroupSums, Moments, PerSample, jackknife


@given(st.lists(st.integers(0, 9), min_size=1, max_size=6), st.sampled_from([0, 1e9]))
def test_moments_merge_in_any_split_without_cancellation(sizes, offset):
    bounds = np.cumsum([0, 2, *sizes])
    noise = np.random.default_rng(0).normal(size=(3, 2, bounds[-1]))
    total = Moments(3, 2)
    for start, stop in itertools.pairwise(bounds):
        part = Moments(3, 2)
        if stop > start:
            part.add(0, offset + noise[..., start:stop])
        total.absorb(part.arrays())
    np.testing.assert_allclose(total.mean, offset + noise.mean(axis=-1), rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(
        total.variance(), noise.var(axis=-1, ddof=1), rtol=1e-5 if offset else 1e-12
    )


def test_equal_samples_have_no_variance_and_one_sample_has_none_to_give():
    moments = Moments(1)
    moments.add(0, np.full((1, 1), 0.1))
    assert np.isnan(moments.stderr()[0])
    moments.add(0, np.full((1, 7), 0.1))
    assert (moments.mean[0], moments.stderr()[0]) == (0.1, 0)


def test_jackknife_of_a_mean_is_its_standard_error():
    values, sums = np.random.default_rng(0).normal(size=13), GroupSums(1, 1)
    sums.add(0, values[None, None, :5], 0)
    sums.add(0, values[None, None, 5:], 5)
    assert jackknife(sums.means()[0, 0]) == pytest.approx(
        (values.mean(), values.std(ddof=1) / 13**0.5)
    )


def test_per_sample_sums_join_across_restarts():
    before, after = PerSample(), PerSample()
    before.add(0, np.array([1.0, 2, 3]))
    after.add(2, np.array([10.0, 20]))
    after.add(2, np.array([100.0, 200]))
    before.absorb(after.arrays())
    assert before.arrays()["values"].tolist() == [1, 2, 113, 220]


@given(st.integers(0, 10**6), st.integers(1, 300))
def test_even_split(total, parts):
    sizes = np.diff(split_evenly(total, parts))
    assert sizes.sum() == total and sizes.max() - sizes.min() <= 1
