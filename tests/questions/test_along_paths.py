"""Readings along a path, on one level, against the laws of a Brownian motion and against plain calculus."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import femspde as fs

Q = fs.Average()


def moving(**terms):
    """u is the same at every point."""
    return fs.Problem("interval", diffusivity=0.05, boundary=fs.Neumann(), **terms)


def test_extremes_and_passages_of_a_brownian_motion_count_what_happens_between_steps():
    exact = {
        "max": (fs.RunningMax(Q), np.sqrt(2 / np.pi)),
        "min": (fs.RunningMin(Q), -np.sqrt(2 / np.pi)),
        "max so far": (fs.At(fs.RunningMax(Q), 0.5), np.sqrt(1 / np.pi)),
        "ever": (fs.Probability(fs.RunningMax(Q), above=1), 2 * norm.sf(1)),
        "passage": (fs.FirstPassage(Q, below=-1), quad(lambda t: 2 * norm.cdf(t**-0.5) - 1, 0, 1)[0]),
        "early passage": (fs.Probability(fs.FirstPassage(Q, above=1), below=0.5), 2 * norm.sf(2**0.5)),
        "any passage": (fs.Probability(fs.FirstPassage(Q, above=1), below=1), 2 * norm.sf(1)),
        "time above": (fs.TimeAverage(fs.Probability(Q, above=1)), quad(lambda t: norm.sf(t**-0.5), 0, 1)[0]),
    }
    quantities = {name: quantity for name, (quantity, _) in exact.items()}
    run = fs.simulate(moving(noise=fs.Additive(fs.Brownian())), quantities, steps=64, samples=40_000, seed=1)
    # The steps alone would miss the maximum by 0.07, which is 24 standard errors.
    for name, (_, value) in exact.items():
        assert abs(run.means[name] - value) < 4 * run.values[name].std() / 200, name


def test_a_path_without_noise_gets_no_bridge():
    wave = fs.Average(lambda t: np.sin(4 * t) / 4)
    exact = {
        "max": (fs.RunningMax(wave), 0.25),
        "min": (fs.RunningMin(wave), np.sin(4) / 4),
        "passage": (fs.FirstPassage(wave, above=0.125), np.pi / 24),
        "at once": (fs.FirstPassage(wave, below=0.1), 0),
        "never": (fs.FirstPassage(wave, above=0.251), 1),
        "never by then": (fs.At(fs.FirstPassage(wave, below=-0.1), 0.5), 0.5),
        "ever above": (fs.RunningMax(lambda u, t: u[0] + np.sin(4 * t) > 0.8), 1),
    }
    run = fs.simulate(moving(), {name: pair[0] for name, pair in exact.items()}, steps=256)
    assert run.means == pytest.approx({name: pair[1] for name, pair in exact.items()}, abs=2e-4)


@pytest.mark.parametrize("steps", [None, 301])
def test_times_between_equal_steps_and_on_unequal_ones(steps):
    square = fs.Average(lambda t: t**2)
    times = np.array([0.9, 0, 1 / np.pi, 1, 0.001])
    quantities = {
        "value": fs.At(square, times),
        "average": fs.At(fs.TimeAverage(square), times),
        "whole": fs.TimeAverage(square),
    }
    run = fs.simulate(moving(), quantities, level=3, steps=steps)
    np.testing.assert_allclose(run.means["value"], times**2, atol=1e-5)
    np.testing.assert_allclose(run.means["average"], times**2 / 3, atol=2e-4)
    assert run.means["whole"] == pytest.approx(run.means["average"][3], rel=1e-12)


def test_a_nan_along_the_way_is_reported():
    gap = fs.Functional(lambda u, t: u[0] + (np.nan if 0.4 < t < 0.6 else 0))
    for quantity in (fs.RunningMax(gap), fs.Probability(fs.FirstPassage(gap, above=9), below=1)):
        with pytest.raises(fs.SampleError, match="NaN"):
            fs.simulate(moving(noise=fs.Additive(fs.Brownian())), quantity, steps=16)
