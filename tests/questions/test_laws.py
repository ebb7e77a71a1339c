"""Questions about laws that are known exactly, apart from any equation."""

import numpy as np
import pytest
from known_laws import Q, answer
from scipy.stats import chi2, lognorm, norm

import femspde as fs

SEEDS = 16


def normal(z):
    return z[0]


def capped(z):
    return np.minimum(z[0], 1)


def spiked(z):
    """A little of the law lies just above 0.5, in a spike that is far narrower than any smoothing."""
    return np.where(z[1] > 2.2, 0.5001 + 1e-6 * z[2], z[0])


CASES = {
    "variance": (fs.Variance(Q), normal, 1, 0.04),
    "probability": (fs.Probability(Q, above=0.7), normal, norm.sf(0.7), 0.006),
    "rare": (fs.Probability(Q, above=5.6), normal, norm.sf(5.6), 1e-9),
    "rare on all sides": (fs.Probability(Q, above=16), lambda z: (z[:3] ** 2).sum(axis=0), chi2.sf(16, 3), 5e-5),
    "almost sure": (fs.Probability(Q, below=3.09), normal, norm.cdf(3.09), 6e-5),
    "near the end of the law": (fs.Probability(Q, below=0.001), lambda z: z[0] ** 2, chi2.cdf(0.001, 1), 0.002),
    "on an atom": (fs.Probability(Q, below=1), capped, norm.cdf(1), 0.005),
    "beside a spike": (fs.Probability(Q, above=0.5), spiked, 1 - norm.cdf(0.5) * norm.cdf(2.2), 0.002),
    "quantile": (fs.Quantile(Q, 0.95), normal, norm.ppf(0.95), 0.03),
    "quantile of a long tail": (fs.Quantile(Q, 0.99), lambda z: np.exp(z[0]), lognorm.ppf(0.99, 1), 0.2),
    "rare quantile": (fs.Quantile(Q, 1e-5), normal, norm.ppf(1e-5), 0.02),
    "quantile before an atom": (fs.Quantile(Q, 0.8), capped, norm.ppf(0.8), 0.02),
    "quantile on an atom": (fs.Quantile(Q, 0.9), capped, 1, 0.01),
    "quantile of a count": (fs.Quantile(Q, 0.8), lambda z: np.floor(2 * z[0]), 1, 0.01),
    "quantile of a constant": (fs.Quantile(Q, 0.8), lambda z: 0 * z[0] + 2, 2, 0.01),
}


def assert_true_errors(question, law, exact, rmse, **options):
    runs = [answer(question, law, rmse, seed=seed, **options) for seed in range(SEEDS)]
    assert all(run.converged for run in runs)
    errors = np.array([run.estimate.value - exact for run in runs]) / rmse
    assert (errors**2).sum() < chi2.ppf(0.999, SEEDS)


@pytest.mark.parametrize("name", CASES)
def test_the_error_is_the_one_asked_for(name):
    assert_true_errors(*CASES[name])


@pytest.mark.parametrize("name", ["variance", "probability", "almost sure", "quantile"])
def test_a_wrong_pilot_does_not_reach_the_answer(name):
    assert_true_errors(*CASES[name], pilot_law=lambda z: 40 + np.exp(0.3 * z[0]))


def test_widening_saves_most_samples_of_a_rare_event():
    exact = norm.sf(3.09)
    run = answer(fs.Probability(Q, above=3.09), normal, relative=0.03)
    assert abs(run.estimate.value - exact) < 4 * 0.03 * exact
    assert sum(run.samples) < 1 / (exact * 0.03**2) / 20


def test_distribution_with_an_atom():
    found = answer(fs.Distribution(Q), capped, 0.005).estimate
    assert np.abs(found.value - np.where(found.grid < 1, norm.cdf(found.grid), 1)).max() < 4 * 0.005
    assert (found.value[0], found.value[-2:].tolist()) == (
        pytest.approx(0, abs=0.01),
        pytest.approx([norm.cdf(1), 1], abs=0.02),
    )
    assert np.abs(found.density - norm.pdf(found.grid)).max() < 0.08


def test_a_quantile_in_a_gap_of_the_law_is_not_called_converged():
    run = answer(fs.Quantile(Q, 0.5), lambda z: np.sign(z[0]), 0.01)
    assert not run.converged
