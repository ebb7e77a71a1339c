"""Paths whose leading directions are given outright keep the law of a Brownian path."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from support import solver_of

import femspde as fs
from femspde.design.stage import design_of
from femspde.execution.blocks import Block
from femspde.kernels.normals import standard_normals
from femspde.levels.brownian import BrownianPath, Leading
from femspde.levels.sampling import PathSampler
from femspde.mlmc import Term
from femspde.scheme.time_grid import TimeGrid

SAMPLES = 2**14
COVARIANCES = {
    "modes": fs.Fractional(2),
    "solves": fs.White(),
    "kernel": fs.Matern(0.5),
    "listed": fs.Modes([lambda x: x[0], lambda x: 1]),
    "one": fs.Brownian(),
}


def rod(covariance):
    return fs.Problem("interval", diffusivity=0.05, noise=fs.Additive(covariance))


@pytest.mark.parametrize("grid", [TimeGrid.equal(3), TimeGrid.equal(40), TimeGrid.through([0.5, 0.75, 0.875]).split(9)])
@pytest.mark.parametrize("name", ["modes", "solves", "kernel"])
def test_the_normals_are_independent(name, grid):
    solver = solver_of(rod(COVARIANCES[name]))
    solver = solver.with_steps_of(replace(solver.plan, steps=grid.steps, first_grid=grid))
    leading, rng = Leading(solver, 32, rate=2.0), np.random.default_rng(0)
    given = standard_normals(rng, len(leading.labels), SAMPLES)
    path = BrownianPath([solver.sources[0].count], 1, SAMPLES, rng, leading, given)
    normals = np.concatenate([path.steps(count)[0] for count in (1, grid.steps - 1)]).reshape(-1, SAMPLES)
    # An entry has the standard error 1 / √samples, or √2 times that on the diagonal.
    assert np.abs(normals @ normals.T / SAMPLES - np.eye(len(normals))).max() < 6 / np.sqrt(SAMPLES)
    # And they hold the whole of the first given direction.
    assert np.sum((normals @ given[0] / SAMPLES) ** 2) == pytest.approx(1, abs=0.06)


def sampler_of(problem, quantity=None):
    design = design_of(problem, quantity, "fem", "auto", "trapezoidal", "default", "multi-index")
    return PathSampler(design.hierarchy, design.quantities)


@pytest.mark.parametrize("name", COVARIANCES)
def test_sobol_points_cut_the_variance_for_every_covariance(name):
    sampler, term = sampler_of(rod(COVARIANCES[name]), fs.Integral()), Term(2, False, time_level=3, sobol=True)
    stats = Block(1, term, 0, 2**12).draw(sampler)
    assert stats.variances[0, 0] < stats.sample.variance[0] / 5


def test_memory_is_flat_in_the_steps():
    sampler = sampler_of(fs.models.anderson())

    def peak(time_level):
        block = Block(1, Term(1, True, True, time_level, True, sobol=True), 0, 32)
        block.draw(sampler)
        tracemalloc.start()
        block.draw(sampler)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(7) < 1.2 * peak(5)
