import numpy as np
from scipy import stats

from femspde.kernels.normals import box_muller, standard_normals


def generator():
    return np.random.Generator(np.random.SFC64(0))


def test_transform_agrees_with_double_precision():
    words = generator().integers(2**64, size=100_003, dtype=np.uint64)
    words[:4] = 0, 1, 2**32 - 1, 2**64 - 1
    low, high = words.astype(np.uint32), (words >> 32).astype(np.uint32)
    uniform = ((low.astype(np.float32) + np.float32(0.5)) / np.float32(2**32)).astype(float)
    angle = np.pi / 2 * ((high << 2).view(np.int32) / 2**32 + (high >> 30))
    expected = np.sqrt(-2 * np.log(uniform)) * [np.cos(angle), np.sin(angle)]
    box_muller(words)
    np.testing.assert_allclose(words.view(np.float32).reshape(-1, 2).T, expected, atol=2e-6)


def test_law_is_standard_normal_and_neighbours_are_independent():
    values = standard_normals(generator(), 2_000_000).astype(float)
    assert stats.kstest(values, "norm").pvalue > 1e-3
    first, second = values[::2], values[1::2]
    for statistic, exact in [
        (values**2, 1),
        (values**4, 3),
        (np.abs(values) > 4, 2 * stats.norm.sf(4)),
        (first * second, 0),
        (first**2 * second**2, 1),
    ]:
        assert abs(statistic.mean() - exact) < 4 * stats.sem(statistic)


def test_two_draws_are_one_longer_draw_to_the_last_bit():
    rng = generator()
    parts = [standard_normals(rng, size) for size in (2, 0, 38, 1000)]
    np.testing.assert_array_equal(np.concatenate(parts), standard_normals(generator(), 1040))
