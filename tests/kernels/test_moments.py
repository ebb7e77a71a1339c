import numpy as np
import pytest

from femspde.kernels.row_moments import row_moments


@pytest.mark.parametrize("count", [1, 31, 32, 70, 96])
def test_moments_ignore_the_padding_and_survive_a_large_mean(count):
    block = 1e9 + np.random.default_rng(0).standard_normal((5, 96))
    block[:, count:] = np.nan
    means, squares = row_moments(block, count)
    centred = block[:, :count] - 1e9
    np.testing.assert_allclose(means - 1e9, centred.mean(axis=1), atol=1e-6)
    np.testing.assert_allclose(squares, count * centred.var(axis=1), rtol=1e-9)
