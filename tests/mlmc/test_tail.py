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
