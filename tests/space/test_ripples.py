"""Waves in the initial value that coarse levels would lose."""

import numpy as np
import pytest
from support import assert_estimates

import femspde as fs


def ripple(x):
    return 1 + np.cos(2.4 * np.pi * x[0])


@pytest.mark.parametrize("space", ["fem", "spectral"])
@pytest.mark.parametrize("height", [1, 0.2])
def test_a_carried_wave_is_not_lost(space, height):
    """Of these 12 waves, 64 nodes keep nothing to the end. They go round twice, and decay as a cosine does."""
    problem = fs.Problem(
        fs.box(10, 8),
        boundary=fs.Periodic(),
        diffusivity=1e-5,
        velocity=1,
        initial=lambda x: 1 + height * (ripple(x) - 1),
        end_time=20,
    )
    exact = 10 + 5 * height**2 * np.exp(-4e-4 * (2.4 * np.pi) ** 2)
    assert_estimates(problem, exact, 0.1 * height**2, space=space)


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_long_steps_do_not_wipe_out_a_carried_wave(space):
    problem = fs.Problem(
        fs.box(10, 8), boundary=fs.Periodic(), diffusivity=1e-5, velocity=1, initial=ripple, end_time=20
    )
    done = fs.simulate(problem, space=space, level=5, steps=8, progress=False)
    assert done.mean == pytest.approx(10 + 5 * np.exp(-4e-4 * (2.4 * np.pi) ** 2), rel=0.015)
