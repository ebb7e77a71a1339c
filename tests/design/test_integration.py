"""Narrow data are felt on the coarsest level, in every place where a problem can hold them."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from narrow import ball, bump, sealed
from scipy.interpolate import interp1d
from support import MESHES

import femspde as fs
from femspde.design.stage import design_of
from femspde.levels.paths import Paths


def discretized(problem, quantity, space="fem", **options):
    return design_of(problem, quantity, space, **options).discretization


def coarse_value(problem, quantity=None, space="fem", refinements=0, parts=4):
    """Without noise, on the mesh so many refinements above the coarsest."""
    quantity = quantity or fs.Integral()
    discretization = discretized(problem, quantity, space)
    plan = discretization.plan(fs.Level(refinements=discretization.ladder.coarsest + refinements))
    solver = discretization.solver(replace(plan, steps=parts * discretization.first_steps))
    paths = Paths(solver, [], False, 32, np.random.default_rng(0))
    paths.run(lambda: None)
    measure = quantity.measurement(discretization.statement, discretization.stand_ins.measured(solver.space, quantity))
    return measure(paths.fine.state, solver.end_time)[0]


@pytest.mark.parametrize("space", ["fem", "fem2", "spectral"])
@pytest.mark.parametrize(("mesh", "diameter"), [("interval", 1e-4), ("square", 2e-3)])
def test_the_smallest_source_keeps_its_mass(mesh, diameter, space):
    centre = np.random.default_rng(len(space)).uniform(0.05, 0.95, 3)
    problem = sealed(mesh, drift=ball(diameter / 2, centre))
    assert coarse_value(problem, space=space) == pytest.approx(1, abs=1e-4)


def test_the_smallest_ball_keeps_its_mass():
    assert coarse_value(sealed("cube", initial=ball(5e-3))) == pytest.approx(1, abs=1e-3)


def test_a_plane_that_no_cell_follows_is_integrated_without_bias():
    problem = sealed("cube", initial=lambda x: x[0] < 0.3)
    assert coarse_value(problem) == pytest.approx(0.3, abs=4e-4)
    assert not design_of(problem).meshes


def test_a_source_on_any_mesh_and_below_it():
    mesh = fs.read_mesh(MESHES / "polygon.msh")
    assert coarse_value(sealed(mesh, drift=bump(0.002, mesh.points.mean(axis=0)))) == pytest.approx(1, abs=1e-4)
    # It is constant on each cell of this mesh.
    aligned = sealed(fs.box(1.0, 500), drift=lambda x: 250 * ((x[0] > 0.3) & (x[0] < 0.304)))
    assert coarse_value(aligned) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "drift",
    [
        lambda x, t: ball(1e-3)(x) * ((t > 0.3) & (t < 0.30001)) * 1e5,
        lambda x, t: np.exp(-((x - 0.4) ** 2).sum(axis=0) / 2e-6 - (t - 0.6) ** 2 / 2e-10) / (2e-11 * np.pi * 2.50663),
        lambda x, t: ball(1e-3)(x) * interp1d([0, 0.5, 0.50005, 0.5001, 1], [0, 0, 2e4, 0, 0])(t),
        lambda x, t: 5 * (ball(0.002)(x) * (t < 0.1) + ball(0.002, [0.7, 0.2])(x) * (abs(t - 0.6) < 0.05)),
    ],
)
def test_a_source_that_is_narrow_in_place_and_time(drift):
    assert coarse_value(sealed("square", drift=drift), parts=16) == pytest.approx(1, abs=2e-3)


def test_a_function_that_branches_on_the_time():
    def drift(x, t):
        if t > 0.9:
            return 0
        return 1e4 * (abs(x[0] - 0.33) < 5e-4) * 1e3 if 0.3 < t < 0.3001 else 0

    assert coarse_value(sealed("interval", drift=drift)) == pytest.approx(1, abs=1e-4)


def test_a_system_whose_drift_is_a_dict():
    problem = sealed("interval", fields=("a", "b"), drift=lambda x, t: {"b": 2 * t * bump(1e-3)(x)})
    assert coarse_value(problem, fs.Integral("b"), parts=256) == pytest.approx(1, abs=5e-3)


# Diffusion is so fast that u stays level, and decays at the rate 1.
@pytest.mark.parametrize(
    "sink",
    [
        {"reaction": bump(1e-3)},
        {"drift": lambda u, x: -u * bump(1e-3)(x)},
        {"boundary": {"left": fs.Robin(lambda x: 250 * (abs(x[1] - 0.3) < 2e-3)), ...: fs.Neumann()}},
    ],
)
def test_narrow_sinks(sink):
    problem = sealed("square", diffusivity=100, initial=1, **sink)
    assert coarse_value(problem, parts=16) == pytest.approx(np.exp(-1), abs=5e-3)


def test_a_drift_that_integrates_against_a_narrow_weight():
    problem = sealed("interval", initial=1, drift=lambda u, x, integral: -integral(u * bump(1e-3)(x)))
    assert coarse_value(problem, parts=256) == pytest.approx(np.exp(-1), abs=2e-3)


def test_narrow_boundary_data():
    def spot(x):
        return 500 * (abs(x[1] - 0.3) < 1e-3)

    heated = sealed("square", boundary={"left": fs.Neumann(spot), ...: fs.Neumann()})
    assert coarse_value(heated) == pytest.approx(1, abs=1e-4)
    held = sealed("square", diffusivity=10, boundary={"left": fs.Dirichlet(spot), ...: fs.Neumann()})
    assert coarse_value(held, refinements=2) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("space", ["fem", "fem2"])
def test_a_thin_layer_adds_its_resistance(space):
    problem = fs.Problem(
        "interval",
        diffusivity=lambda x: np.where(abs(x[0] - 0.6) < 5e-5, 1e-4, 1.0),
        boundary={"left": fs.Dirichlet(0), "right": fs.Dirichlet(1)},
        end_time=10,
    )
    assert coarse_value(problem, fs.PointValue(0.25), space) == pytest.approx(0.25 / 1.9999, abs=1e-4)


@pytest.mark.parametrize("space", ["fem2", "spectral"])
def test_narrow_weights_of_quantities(space):
    problem, sensor = sealed("square", initial=lambda x: np.cos(np.pi * x[0])), ball(1e-3)
    exact = np.exp(-0.05 * np.pi**2) * np.cos(0.33 * np.pi)
    linear = fs.Integral(lambda u, x: u * sensor(x))
    squared = fs.Functional(lambda u, x, integral: integral(u * sensor(x)) ** 2 + integral(1 + 0 * u))
    assert coarse_value(problem, linear, space, 1, 16) == pytest.approx(exact, abs=3e-3)
    assert coarse_value(problem, squared, space, 1, 16) == pytest.approx(exact**2 + 1, abs=2e-3)


def test_smooth_data_are_left_alone():
    problem = sealed(
        "square",
        drift=lambda u, x, t: np.sin(2 * np.pi * x[0]) * np.cos(t) * np.exp(x[1]) - u,
        initial=bump(0.15),
        noise=fs.Additive(fs.Matern(0.5), lambda x: 1 + x[0]),
    )
    discretization = discretized(problem, fs.SquaredNorm())
    assert discretization.statement.problem is problem
    assert len(discretization.first_grid.runs) == 1
    assert not design_of(problem).meshes


def narrow_source(x):
    return bump(0.002)(x)


def test_another_process_integrates_alike():
    here = discretized(sealed("interval", initial=narrow_source), fs.Integral())
    there = pickle.loads(pickle.dumps(here))
    starts = [each.solver(each.plan(fs.Level(refinements=2))).start.fixed for each in (here, there)]
    np.testing.assert_array_equal(*starts)


def test_a_packet_of_waves_is_told_from_a_bump():
    def wavelengths(drift):
        return discretized(sealed("interval", drift=drift), fs.SquaredNorm()).stand_ins.entries[0].features.wavelengths

    assert wavelengths(bump(1e-3)) is None
    packet = wavelengths(lambda x: np.sin(400 * x[0]) * bump(0.04)(x))
    assert packet == pytest.approx([2 * np.pi / 400], rel=0.2)
