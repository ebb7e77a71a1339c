import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import femspde as fs


def test_the_tranches_add_up_to_the_loss_that_a_single_firm_expects(example, tmp_path):
    def default(start, t=5):
        return norm.cdf(-(start + 0.08 * t) / t**0.5) + np.exp(-0.16 * start) * norm.cdf((0.08 * t - start) / t**0.5)

    example("credit_portfolio", "--rmse", 0.03)
    losses = [answer.value[-1] for answer in fs.load(tmp_path).quantities.values()]
    expected = 0.6 * quad(lambda x: default(x) * norm.pdf(x, 3, 0.4), 0, 7)[0]
    assert np.diff([0, 0.03, 0.06, 0.12, 0.22, 1]) @ losses == pytest.approx(expected, abs=0.03)
    assert losses == sorted(losses, reverse=True)
    assert (tmp_path / "tranches.png").exists()
