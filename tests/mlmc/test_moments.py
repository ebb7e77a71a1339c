from functools import reduce

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st

from femspde.errors import InputError
from femspde.mlmc import Moments, Samples, Spread, Term, TermStatistics

sizes = st.lists(st.integers(1, 40), min_size=2, max_size=8).filter(lambda each: sum(each) > 3)


def in_pieces(kind, values, counts):
    return reduce(kind.merged, map(kind.of, np.split(values, np.cumsum(counts)[:-1], axis=-1)))


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(sizes, st.integers(0, 1000), st.sampled_from([1e-100, 1e-30, 1.0, 1e80]))
def test_merged_moments_are_those_of_the_whole_sample_at_any_scale(counts, seed, scale):
    values = np.random.default_rng(seed).lognormal(size=(2, sum(counts)))
    merged = in_pieces(Moments, scale * values, counts)
    assert merged.count == sum(counts)
    np.testing.assert_allclose(merged.mean / scale, values.mean(axis=1), rtol=1e-12)
    np.testing.assert_allclose(merged.variance / scale**2, values.var(axis=1, ddof=1), rtol=1e-11)
    np.testing.assert_allclose(merged.skewness, scipy.stats.skew(values, axis=1), atol=1e-10)
    np.testing.assert_allclose(merged.kurtosis, scipy.stats.kurtosis(values, axis=1, fisher=False), rtol=1e-10)


@settings(derandomize=True, deadline=None, database=None, max_examples=30)
@given(sizes, st.sampled_from([(), (3,), (2, 4)]))
def test_merged_spreads_are_those_of_the_whole_sample(counts, shape):
    values = np.random.default_rng(0).normal(5, 2, size=(*shape, sum(counts)))
    merged = in_pieces(Spread, values, counts)
    np.testing.assert_allclose(merged.mean, values.mean(axis=-1), rtol=1e-12)
    np.testing.assert_allclose(merged.variance, values.var(axis=-1, ddof=1), rtol=1e-11)


def test_a_large_mean_does_not_spoil_the_variance():
    noise = np.random.default_rng(0).standard_normal((1, 6400))
    merged = in_pieces(Moments, 1e9 + noise, [32] * 200)
    assert merged.variance[0] == pytest.approx(noise.var(ddof=1), rel=1e-6)
    assert merged.kurtosis[0] == pytest.approx(scipy.stats.kurtosis(noise[0], fisher=False), rel=1e-5)


def test_equal_samples_have_no_variance():
    merged = in_pieces(Moments, np.full((1, 100), 0.1), [33, 67])
    assert (merged.mean, merged.variance, merged.kurtosis) == (0.1, 0, 0)


def test_a_term_averages_the_twins_before_it_subtracts():
    samples = Samples(np.array([[1.0, 3.0]]), np.array([[5.0, 3.0]]), np.array([[1.0, 0.0]]))
    stats = TermStatistics.of(Term(1, True, True), samples, 2, 0.0)
    assert [each.mean[0] for each in (stats.sample, stats.plain, stats.fine, stats.coarse)] == [2.5, 1.5, 2, 0.5]
    assert (stats.sample.variance, stats.plain.variance) == (0.5, 4.5)


def test_scramblings_show_a_variance_below_that_of_one_sample():
    """Each scrambling has one sample above its mean and one below, in two blocks."""
    rng, term = np.random.default_rng(0), Term(0, False)
    means, swings = 0.1 * rng.standard_normal((2, 1, 32)) * [[[1]], [[100]]]
    first, second = (
        TermStatistics.of(term, Samples(means + side * swings), 32, 0.0, replicated=True) for side in (1, -1)
    )
    stats = first.merged(second)
    assert stats.sample.variance > 50
    assert 1 < stats.variances[0] / 64 / (means.var(ddof=1) / 32) < 1.5


def test_samples_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"shape \(quantities, 4\)"):
        TermStatistics.of(Term(0, False, False), Samples(np.ones(4)), 4, 0.0)
