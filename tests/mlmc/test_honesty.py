"""The true RMSE over many seeds, for each way in which an estimator gets fooled."""

from functools import cache

import numpy as np
from mlmc.toys import Table, Toy, lognormal, run, squared, table
from scipy.stats import chi2

SEEDS = 40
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
    "extrapolated": Toy(bias=lambda level: 30 * 4.0**-level, exact_orders=(2.0,)),
    "a slow error under a fast one": Toy(bias=lambda level: 8 * 4.0**-level + 0.6 * 2.0**-level, exact_orders=(2.0,)),
    "two axes": Table(lambda i, j: 20 * (4.0**-i + 4.0**-j) * (1 + 4.0 ** -min(i, j))),
    # Each axis alone shows second order, and the error is of first.
    "a ridge": Table(lambda i, j: -((16.0**-i + 16.0**-j) ** 0.25), mixed_order=1.0),
}


def squared_errors(sampler):
    """In units of the RMSE asked for."""
    outcomes = [run(sampler, RMSE, seed=seed) for seed in range(SEEDS)]
    assert all(outcome.converged and outcome.rmse <= RMSE for outcome in outcomes)
    assert all("kurtosis" in warning for outcome in outcomes for warning in outcome.warnings)
    return np.array([(outcome.value[0] - 1) / RMSE for outcome in outcomes]) ** 2


def is_honest(squares):
    """Normal errors of 1.15 RMSE would fail this in 1 of 100 sets of seeds. The limit does not grow with the errors."""
    return squares.mean() <= 1.15**2 * chi2.isf(0.01, len(squares)) / len(squares)


@cache
def errors_of(name):
    return squared_errors(CASES[name])


def test_the_true_rmse_is_near_the_one_asked_for():
    assert [name for name in CASES if not is_honest(errors_of(name))] == []
    # Together the cases have seeds enough to be held to the RMSE itself, and to show waste.
    pooled = np.concatenate([errors_of(name) for name in CASES])
    assert 1 / 4 <= pooled.mean() <= 1


def test_an_error_bar_that_is_too_small_fails():
    assert not is_honest(squared_errors(Toy(exact=1 + 1.4 * RMSE)))
