"""Waves in the initial value that coarse levels would lose."""

import numpy as np
import pytest

import femspde as fs
from femspde.levels.discretization import Discretization
from femspde.levels.ripples import ripple_need


def ripple(x):
    return 1 + np.cos(2.4 * np.pi * x[0])


def dofs_needed(space, **given):
    given = {"diffusivity": 1e-5, "velocity": 1, "initial": ripple, "end_time": 20} | given
    levels = Discretization(fs.Problem(fs.box(10, 8), boundary=fs.Periodic(), **given), space, "auto", "trapezoidal")
    need = ripple_need(levels)
    return need and levels.ladder.footprint(levels.ladder.resolution(need.refinements)).dofs


def test_a_carried_wave_needs_a_mesh_on_which_it_survives():
    """Of these 12 waves, 64 nodes keep nothing to the end, and 256 keep most."""
    assert 256 <= dofs_needed("fem") <= 1024
    assert dofs_needed("fem", end_time=2000, diffusivity=0) > dofs_needed("fem")


def test_a_spectral_space_needs_only_to_hold_it():
    assert 25 <= dofs_needed("spectral") <= 100


@pytest.mark.parametrize(
    "given",
    [
        {"diffusivity": 0.1},
        {"initial": lambda x: np.exp(-(((x[0] - 4.1) / 0.2) ** 2))},
        {"initial": lambda x: 1.0 * (x[0] > 3)},
    ],
)
def test_a_bump_a_front_or_a_wave_that_dies_needs_nothing(given):
    assert dofs_needed("fem", **given) is None


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_long_steps_do_not_wipe_out_a_carried_wave(space):
    problem = fs.Problem(
        fs.box(10, 8), boundary=fs.Periodic(), diffusivity=1e-5, velocity=1, initial=ripple, end_time=20
    )
    done = fs.simulate(problem, space=space, level=5, steps=8, progress=False)
    assert done.mean == pytest.approx(10 + 5 * np.exp(-4e-4 * (2.4 * np.pi) ** 2), rel=0.015)
