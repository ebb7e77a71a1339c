"""The first time grid, against functions whose integrals are known."""

import numpy as np
import pytest

from femspde.design.search.in_time import SAMPLE_TIMES, cuts_for, time_scales


def grid_for(signal, longest=None):
    return np.r_[0, cuts_for(np.array([0.0, 1.0]), [time_scales(signal, signal(SAMPLE_TIMES))], longest), 1]


def integral_on(signal, times, parts):
    """By the midpoint rule, with each step cut into parts."""
    lengths = np.diff(times)
    return signal(times[:-1, None] + lengths[:, None] * (np.arange(parts) + 0.5) / parts).mean(axis=1) @ lengths


def gaussian(centre, width):
    return lambda t: np.exp(-(((t - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


@pytest.mark.parametrize(
    "signal",
    [np.sqrt, lambda t: np.sin(2 * np.pi * t), lambda t: np.exp(-5 * t), lambda t: abs(t - 0.3), lambda t: 0 * t + 7],
)
def test_smooth_data_and_kinks_keep_their_one_step(signal):
    assert len(grid_for(signal)) == 2


@pytest.mark.parametrize("start", np.random.default_rng(0).uniform(0, 0.99, 6))
def test_the_shortest_pulse_is_pinned_wherever_it_lies(start):
    def pulse(t):
        return 1e5 * ((t > start) & (t < start + 1e-5))

    times = grid_for(pulse)
    assert len(times) == 6
    assert integral_on(pulse, times, 1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    ("signal", "exact", "trend"),
    [
        (gaussian(0.4, 2e-6), 1, 0),
        (gaussian(0.4, 1e-3), 1, 1e4),
        (lambda t: np.cos(512 * np.pi * t), 0, 100),
        (lambda t: np.sin(2**17 * np.pi * t) ** 2, 0.5, 0),  # constant on the scan's own samples
        (lambda t: 10.0 * (t * 500 % 1 < 0.1), 1, 0),
    ],
)
def test_features_are_resolved_beside_larger_ones(signal, exact, trend):
    times = grid_for(lambda t: signal(t) + trend * np.sin(2 * np.pi * t))
    assert integral_on(signal, times, 4) == pytest.approx(exact, abs=0.02)


def test_many_uneven_jumps_need_few_lengths_of_step():
    switches = np.sort(np.random.default_rng(0).random(300))

    def signal(t):
        return np.searchsorted(switches, t) % 2 * 1.0

    times = grid_for(signal)
    assert len(np.unique(np.diff(times))) < 24
    assert integral_on(signal, times, 1) == pytest.approx(np.diff(switches)[::2].sum(), abs=1e-3)


def test_the_longest_step_is_kept_beside_a_jump():
    lengths = np.diff(grid_for(lambda t: 1.0 * (t > 0.3), longest=0.01))
    assert lengths.max() <= 0.01 + 1e-9
    assert len(lengths) <= 102
