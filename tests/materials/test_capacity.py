"""Capacities, and values by subdomain."""

import numpy as np
import pytest
from orders import SEALED, assert_order_in_space, assert_order_in_time, halves, sine
from scipy.optimize import brentq
from support import assert_estimates, value_of

import femspde as fs
from femspde.design.stage import design_of

CAPACITY = {"a": 4.0, "b": 1.0}
HEAT = [fs.Integral(lambda u: 4 * u, over="a"), fs.Integral(over="b")]


@pytest.mark.parametrize(("space", "order", "last"), [("fem", 2, 1e-5), ("fem2", 4, 2e-6)])
def test_two_materials_decay_at_their_lowest_rate(space, order, last):
    # Sines from both ends, with wavenumbers 2k and k, whose logarithmic slopes meet in the middle.
    k = brentq(lambda k: 2 / np.tan(k) + 1 / np.tan(k / 2), 1, 3)
    initial = {"a": lambda x: np.sin(2 * k * x[0]) / np.sin(k), "b": lambda x: np.sin(k * (1 - x[0])) / np.sin(k / 2)}
    problem = fs.Problem(halves(), capacity=CAPACITY, initial=initial, end_time=0.1)
    assert_order_in_space(problem, fs.PointValue(0.5), np.exp(-0.1 * k**2), order, last, steps=1024, space=space)


@pytest.mark.parametrize("space", ["fem", "fem2"])
@pytest.mark.parametrize("dim", [1, 2])
def test_the_heat_of_the_start_and_of_a_source_by_subdomain_is_kept_exactly(space, dim):
    given = {"capacity": CAPACITY, "initial": {"a": 3}, "drift": {"b": lambda t: 2.0, ...: 0.5}, "boundary": SEALED}
    problem = fs.Problem(halves(dim), diffusivity=0.01, **given)
    assert sum(value_of(problem, part, space=space) for part in HEAT) == pytest.approx(6 + 1.25, rel=1e-10)


def test_noise_is_in_the_units_of_a_source():
    # The heat is a Brownian motion whose scale is the integral of the noise's.
    noise = fs.Additive(fs.Brownian(), {"a": 3.0})
    problem = fs.Problem(halves(), capacity=CAPACITY, diffusivity=0.1, noise=noise, boundary=SEALED)
    first, second = fs.simulate(problem, HEAT, samples=4096, seed=1, progress=False).values.values()
    assert np.var(first + second) == pytest.approx(1.5**2, abs=4 * 1.5**2 * np.sqrt(2 / 4096))


@pytest.mark.parametrize(("calculus", "growth"), [("ito", 0), ("stratonovich", 0.125)])
def test_multiplicative_noise_and_a_drift_are_divided_by_the_capacity(calculus, growth):
    noise = fs.Pointwise(lambda u: 500 * u, fs.Brownian(), derivative=lambda u: 500)
    given = {"drift": lambda u: -300 * u, "noise": noise, "initial": sine, "calculus": calculus}
    problem = fs.Problem("interval", capacity=1000, diffusivity=50, **given)
    assert_estimates(problem, np.exp(-0.05 * np.pi**2 - 0.3 + growth), 2e-3, fs.PointValue(0.5))


def test_a_capacity_of_the_field_keeps_its_enthalpy():
    # (1 + u) u′ = 4 gives u + u² / 2 = 4 t. The sudden flux leaves the order 1.5.
    problem = fs.Problem("interval", capacity=lambda u: 1 + u, boundary={"left": fs.Neumann(4), ...: SEALED})
    assert_order_in_time(
        problem, fs.Integral(lambda u: u + u**2 / 2), 4, 1.5, 1e-3, level=2, steps=(16, 32, 64), space="fem2"
    )


def test_a_sudden_value_gives_a_capacity_of_the_field_its_heat():
    # The enthalpy 2 u + u² / 2 solves the plain heat equation.
    given = {"capacity": lambda u: 2 + u, "diffusivity": lambda u: 0.05 * (2 + u)}
    problem = fs.Problem("interval", boundary={"left": fs.Dirichlet(1), ...: SEALED}, **given)
    assert_estimates(problem, 5 * np.sqrt(0.05 / np.pi), 5e-4, fs.Integral(lambda u: 2 * u + u**2 / 2))


def test_a_capacity_of_the_field_keeps_the_ito_sense():
    # c(u) du = dW makes u a martingale. Read at the middle of a step, c would give it the drift −c′ / 2c³.
    noise = fs.Additive(fs.Brownian(), 0.5)
    problem = fs.Problem("interval", capacity=lambda u: 1.5 + np.tanh(3 * u), noise=noise, boundary=SEALED)
    run = fs.simulate(problem, fs.Integral(), steps=32, samples=4096, seed=1, progress=False)
    assert abs(run.mean) < 4 * run.std_error < 0.03


def test_a_latent_heat_is_not_stepped_over():
    # Of the heat 4, the peak takes 2. Steps that all miss it would agree on 3.5.
    def melting(peak):
        return fs.Problem("interval", capacity=lambda u: 1 + peak(u / 0.04), initial=-0.5, drift=4, boundary=SEALED)

    smooth = melting(lambda s: 50 / np.sqrt(np.pi) * np.exp(-(s**2)))
    assert value_of(smooth, fs.Integral()) == pytest.approx(1.5, abs=0.1)
    assert not design_of(smooth).doubts
    assert "sides so steep" in design_of(melting(lambda s: 25.0 * (abs(s) < 1))).doubts[0].reason


def test_a_capacity_of_the_time_slows_the_clock():
    problem = fs.Problem("interval", capacity=lambda t, x: 1 + t + 0 * x[0], diffusivity=0.1, initial=sine)
    assert_order_in_time(problem, fs.PointValue(0.5), 2 ** (-0.1 * np.pi**2), 2, 1e-4, level=2, space="fem2")


def test_a_flow_carries_at_its_speed_over_the_capacity():
    given = {"diffusivity": 0.004, "velocity": 1, "boundary": fs.Periodic(), "initial": lambda x: sine(2 * x)}
    problem = fs.Problem("interval", capacity=4, **given)
    assert_estimates(problem, np.exp(-0.004 * np.pi**2), 2e-3, fs.PointValue(0.5))


def test_a_velocity_by_subdomain():
    # A steady flux of 1 has the value 1 / b in each part.
    sides = {"left": fs.Dirichlet(1), "right": SEALED}
    problem = fs.Problem(halves(), diffusivity=0.005, velocity={"a": 1, "b": 2}, boundary=sides, steady=True)
    assert value_of(problem, fs.PointValue(0.9), level=3) == pytest.approx(0.5, abs=1e-6)


def test_values_by_subdomain_in_a_system():
    given = {"initial": {"a": (1, 2), "b": {"v": 4}}, "drift": {"v": {"a": lambda u: 2 * u}}, "boundary": SEALED}
    problem = fs.Problem(halves(), fields=("u", "v"), diffusivity=(0, 0.1), **given)
    assert value_of(problem, fs.Integral("u")) == pytest.approx(0.5)
    assert_order_in_space(problem, fs.Integral("v"), 4, 1, 0.03, levels=(1, 2, 3))


def test_a_list_of_points_gives_an_array():
    problem = fs.Problem("interval", diffusivity=0.1, initial=sine)
    points, rate = np.array([[0.5], [0.1], [0.3]]), 0.1 * np.pi**2
    quantities = {"end": fs.PointValue(points), "mean": fs.TimeAverage(fs.PointValue(points.tolist()))}
    result = fs.estimate(problem, quantities, rmse=1e-3, progress=False)
    np.testing.assert_allclose(result.quantities["end"].grid, points[:, 0])
    np.testing.assert_allclose(result.quantities["end"].value, np.exp(-rate) * sine(points.T), atol=3e-3)
    np.testing.assert_allclose(result.quantities["mean"].value, -np.expm1(-rate) / rate * sine(points.T), atol=3e-3)
    assert {level["samples"] for level in result.levels} == {1}


def test_a_list_of_points_in_a_question():
    problem = fs.Problem("interval", boundary=SEALED, noise=fs.Additive(fs.Brownian()))
    result = fs.estimate(
        problem, fs.Probability(fs.PointValue([[0.2], [0.7]]), above=0), rmse=0.02, seed=1, progress=False
    )
    np.testing.assert_allclose(result.value, [0.5, 0.5], atol=0.06)
