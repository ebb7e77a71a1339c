import numpy as np
import pytest

from femspde.mlmc import Axis
from femspde.mlmc.tail import tail_of

THIRD_ORDER = Axis("space", 0, None, 4.0, 1.2, (3.0, 4.0))


def tail(ratio):
    means = ratio ** np.arange(3.0)[:, None]
    return tail_of(means, 0.01 * means, THIRD_ORDER), means[-1, 0]


@pytest.mark.parametrize("ratio", [0.14, 0.18, 0.2])
def test_a_decay_that_lags_a_high_order_is_extrapolated_in_part(ratio):
    found, last = tail(ratio)
    assert found.weight[0] == pytest.approx(8 / 7)
    assert 0 < last * (ratio / (1 - ratio) - 1 / 7) < found.bias[0]


def test_a_decay_that_lags_by_more_than_an_order_is_not_extrapolated():
    assert tail(0.3)[0].weight[0] == 1


def test_zeros_before_a_late_onset_do_not_hide_the_tail():
    means = np.array([[0], [0], [28.0], [8.4]])
    assert tail_of(means, np.full_like(means, 1e-9), Axis("space")).bias[0] > 8.4 / 3


def test_a_slow_error_under_a_fast_one_counts_with_its_own_tail():
    levels = np.arange(4.0)[:, None]
    means = 0.2 * 4**-levels + 0.003 * 0.8**levels
    true_tail = 0.2 * 4.0**-3 / 3 + 0.003 * 0.8**3 * 4
    assert tail_of(means, np.full_like(means, 1e-9), Axis("space")).bias[0] == pytest.approx(true_tail, rel=0.2)
