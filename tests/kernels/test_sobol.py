import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr

from femspde.mlmc.sobol import SobolPoints


def points(seed, directions, count, first=0):
    """(directions, points, scramblings)"""
    return SobolPoints(np.random.SeedSequence(seed))(directions, 32 * first, 32 * count).reshape(directions, -1, 32)


@pytest.mark.parametrize("first", [0, 256, 2**16])
def test_each_scrambling_has_one_point_in_each_stratum(first):
    strata = np.sort((256 * ndtr(points(1, 128, 256, first).astype(float))).astype(int), axis=1)
    # The normals are within 1e-6, so a few lie across an edge.
    assert (strata != np.arange(256)[:, None]).mean() < 1e-3


def test_the_first_two_directions_fill_a_grid():
    x, y = (8 * ndtr(points(2, 2, 64)[..., 0].astype(float))).astype(int)
    assert len(set(zip(x, y, strict=True))) == 64


@pytest.mark.parametrize("point", [0, 1, 77])
def test_one_point_is_standard_normal_over_the_scramblings(point):
    values = np.concatenate([points(seed, 128, 1, point)[:, 0] for seed in range(16)], axis=1)
    assert stats.kstest(values.ravel(), "norm").pvalue > 1e-3
    assert np.abs(np.corrcoef(values) - np.eye(128)).max() < 5.5 / np.sqrt(values.shape[1])


def test_a_block_is_a_slice_of_the_sequence():
    np.testing.assert_array_equal(points(3, 5, 7, first=9), points(3, 5, 16)[:, 9:])
    assert (points(3, 5, 4, first=2**16) != points(3, 5, 4)).all()
