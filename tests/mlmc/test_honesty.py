"""The true RMSE over many seeds, for each way in which an estimator gets fooled."""

import numpy as np
import pytest
from mlmc.toys import Toy, lognormal, run, squared, table

SEEDS = 24
RMSE = 0.05

CASES = {
    "second order": Toy(noise=squared),
    "first order": Toy(bias=lambda level: 2.0**-level),
    "half order": Toy(bias=lambda level: 0.3 * 2 ** (-level / 2)),
    "heavy tails": Toy(noise=lognormal),
    "alternating": Toy(bias=lambda level: (-0.5) ** level),
    "zigzag": Toy(bias=lambda level: 4.0 ** -(level // 2), weak_order=1),
    "zigzag, large first": Toy(bias=lambda level: 4.0 ** -((level + 1) // 2), weak_order=1),
    "through zero": Toy(bias=lambda level: 1.25 * 2.0**-level - 10 / 3 * 4.0**-level),
    "slow start": Toy(bias=table([1.0, 0.96, 0.8, 0.4, 0.12], 0.25)),
    "first order, as expected": Toy(bias=lambda level: 2.0**-level, slowest_order=0.8),
    "through zero, as expected": Toy(bias=lambda level: 4.0**-level - 3 * 16.0**-level, slowest_order=1.2),
    "cheaper levels below": Toy(first_level=-2, deviation=lambda level: 0.25 * 0.5**level),
}


@pytest.mark.parametrize("name", CASES)
def test_the_true_rmse_is_near_the_one_asked_for(name):
    outcomes = [run(CASES[name], RMSE, seed=seed) for seed in range(SEEDS)]
    squares = np.array([(outcome.value[0] - 1) / RMSE for outcome in outcomes]) ** 2
    error = squares.std(ddof=1) / np.sqrt(SEEDS)
    assert 1 / 9 - 2 * error <= squares.mean() <= 1.15**2 + 2 * error
    assert all(outcome.converged and outcome.rmse <= RMSE for outcome in outcomes)
    warnings = [warning for outcome in outcomes for warning in outcome.warnings]
    assert all(name == "heavy tails" and "kurtosis" in warning for warning in warnings)
