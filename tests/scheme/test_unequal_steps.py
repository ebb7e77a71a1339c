"""Paths on time grids whose steps differ in length."""

from dataclasses import replace

import numpy as np
import pytest
from support import solver_of

import femspde as fs
from femspde.scheme.time_grid import TimeGrid

GRID = TimeGrid.through([0.25, 0.5, 0.75, 0.875, 0.9375])


def path_on(grid, problem, pieces, **options):
    solver = solver_of(problem, **options)
    solver = solver.with_steps_of(replace(solver.plan, steps=grid.steps, first_grid=grid))
    normals = np.ones((grid.steps, 1, 32), np.float32)
    state, noise = solver.start.draw([], 32), solver.empty_noise(grid.steps, 32)
    solver.fill_noise([normals], noise)
    for order in np.array_split(np.arange(grid.steps), pieces):
        solver.advance(state, int(order[0]), noise, order, solver.empty_work())
    return solver, state[0, :, 0]


@pytest.mark.parametrize("seen", [lambda t: t, np.array])
@pytest.mark.parametrize("pieces", [1, 3])
def test_each_step_has_its_own_length_time_and_resolvent(pieces, seen):
    noise = fs.Additive(fs.Brownian())
    problem = fs.Problem(
        "interval", boundary=fs.Neumann(), reaction=0.7, drift=lambda t: seen(t), noise=noise, end_time=2
    )
    solver, state = path_on(GRID, problem, pieces, stepper="implicit-euler")
    times, expected = 2 * GRID.times(np.arange(GRID.steps + 1)), 0
    for time, dt in zip(times, np.diff(times), strict=False):
        expected = (expected + time * dt + np.sqrt(dt)) / (1 + 0.7 * dt)
    np.testing.assert_allclose(state, expected, rtol=1e-6)
    np.testing.assert_allclose([solver.time(step) for step in range(GRID.steps + 1)], times)


def test_boundary_data_follow_the_grid():
    # Both ends let in t, so the integral gains t² whatever the steps.
    noise = fs.Additive(fs.Brownian(), 0)
    problem = fs.Problem("interval", boundary=fs.Neumann(lambda t: t), noise=noise, end_time=2, damped_start=False)
    solver, state = path_on(GRID, problem, 2)
    assert solver.space.integral_weights(None) @ state == pytest.approx(4)
