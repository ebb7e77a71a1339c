"""The stock models against their moment equations."""

import exact
import numpy as np
import pytest
from support import assert_estimates

import femspde as fs

models = fs.models
SPACES = ["fem", "spectral"]
CASES = [
    (models.heat, [1], {}, 0.01),
    (models.heat, [1, 1], {}, 0.005),
    (models.heat, [2, 0.7], {"diffusivity": 0.2, "end_time": 0.5}, 5e-4),
    (models.heat, [1, 1, 1], {"smoothness": 3.5}, 0.03),
    (models.heat, [1], {"diffusivity": 0.1, "smoothness": 0, "end_time": 0.1}, 0.006),
    (models.heat, [1, 1], {"smoothness": 1.2}, 0.03),
    (models.shift, [1], {}, 0.01),
    (models.shift, [1, 1], {}, 0.01),
    (models.shift, [1, 1], {"diffusivity": 0.1}, 0.003),
]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("model", "sides", "parameters", "rmse"), CASES)
def test_additive_and_modal_noise(model, sides, parameters, rmse, space):
    answer = getattr(exact, model.__name__)(sides, **parameters)
    assert_estimates(model(fs.box(sides), **parameters), answer, rmse, space=space)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("stepper", ["trapezoidal", "crank-nicolson", "implicit-euler"])
def test_anderson(stepper, space):
    answer = exact.multiplicative(lambda x, y: 0.25**2 * exact.fractional_kernel(2)(x, y))
    assert_estimates(models.anderson("interval"), answer, 0.003, space=space, stepper=stepper)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("method", "hierarchy"), [("auto", "default"), ("euler", "default"), ("antithetic", "paper")])
def test_coupled(method, hierarchy, space):
    assert_estimates(models.coupled(), exact.coupled([1, 1]), 0.015, space=space, method=method, hierarchy=hierarchy)


def test_equilateral_triangle():
    """Its eigenvalues are 16π²/9 (m² + m n + n²), by Lamé."""
    m, n = np.meshgrid(*2 * [np.arange(1, 200)])
    mu = 0.02 * 16 * np.pi**2 / 9 * (m**2 + m * n + n**2).ravel()
    mesh = fs.read_mesh([[0, 0], [1, 0], [0.5, 0.75**0.5]], [[0, 1, 2]])
    result = assert_estimates(models.heat(mesh, diffusivity=0.02), exact.heat_square(mu, mu**-2.0), 0.01)
    assert any("refined first" in warning for warning in result.warnings)


def test_trapezoidal_bias_in_time_is_that_of_its_recursion():
    mu = exact.box_eigenvalues([1, 1], 9)
    r, gain = (1 - mu / 8) / (1 + mu / 8), 1 / (1 + mu / 8)
    answer = np.sum(mu**-2.0 * gain**2 / 4 * (1 - r**8) / (1 - r**2))
    run = fs.simulate(models.heat(), steps=4, samples=400_000, space="spectral", seed=0)
    assert abs(run.mean - answer) < 4 * run.std_error
