"""Drift, noise coefficients and initial values, against moment equations."""

import exact
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import expit
from support import MESHES, assert_estimates, value_of

import femspde as fs

METHODS = ["antithetic", "milstein", "euler"]
SPACES = ["fem", "spectral"]


def ordinary(**options):
    """With zero flux and nothing that depends on x, the equation is the same SDE at every point."""
    return fs.Problem("interval", diffusivity=0.05, boundary=fs.Neumann(), **options)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("calculus", "growth"), [("ito", 0.1), ("stratonovich", 0.1 + 0.6**2 / 2)])
def test_geometric_brownian_motion_tells_ito_from_stratonovich(calculus, growth, method, space):
    noise = fs.Pointwise(lambda u: 0.6 * u, fs.Brownian())
    problem = ordinary(drift=lambda u: 0.1 * u, noise=noise, initial=1, calculus=calculus)
    assert_estimates(problem, np.exp(growth), 0.01, fs.Average(), method=method, space=space)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("derivative", [None, lambda u: 1 - 2 * u])
def test_nonlinear_stratonovich_noise_follows_the_chain_rule(method, derivative):
    noise = fs.Pointwise(lambda u: u * (1 - u), fs.Brownian(), derivative=derivative)
    mean = quad(lambda w: expit(w - 1) * np.exp(-(w**2) / 2), -9, 9)[0] / np.sqrt(2 * np.pi)
    assert_estimates(
        ordinary(noise=noise, initial=expit(-1), calculus="stratonovich"), mean, 2e-3, fs.Average(), method=method
    )


@pytest.mark.parametrize("method", METHODS)
def test_non_local_stratonovich_noise(method):
    noise = fs.NonLocal(lambda u, dw, integral: 0.6 * integral(u) * dw, fs.Brownian())
    problem = ordinary(noise=noise, initial=lambda x: 2 * x[0], calculus="stratonovich")
    assert_estimates(problem, np.exp(0.18), 0.01, fs.Average(), method=method)


def test_non_local_drift():
    problem = ordinary(drift=lambda u, integral: -(integral(u) ** 2), initial=lambda x: 2 * x[0])
    assert value_of(problem, fs.Average(), level=4) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("shared", "product"), [(True, 2.0), (False, 0.0)])
def test_shared_and_independent_processes(shared, product, space):
    scales = [{"u": 1, "v": 2}] if shared else [{"u": 1}, {"v": 2}]
    problem = ordinary(fields=("u", "v"), noise=[fs.Additive(fs.Brownian(), scale) for scale in scales])
    assert_estimates(problem, product, 0.02, fs.Average(lambda u, v: u * v), space=space)


@pytest.mark.parametrize("space", SPACES)
def test_noise_that_depends_on_position_and_time(space):
    noise = fs.Additive(fs.Brownian(), lambda x, t: 2 * t * np.sin(np.pi * x[0]))
    square = quad(lambda t: 2 * t**2 * np.exp(-0.1 * np.pi**2 * (1 - t)), 0, 1)[0]
    assert_estimates(fs.Problem("interval", diffusivity=0.05, noise=noise), square, 5e-3, space=space)


KERNELS = [
    (fs.Matern(0.3, nu=0.5), lambda x, y: np.exp(-np.abs(x - y) / 0.3), 0.7),
    (fs.Kernel(lambda x, y: np.cos(4 * (x[0] - y[0]))), lambda x, y: np.cos(4 * (x - y)), 0.7),
    (fs.Fractional(0.4), exact.fractional_kernel(0.4), 0.3),
    (fs.White(), exact.fractional_kernel(0), 0.2),
    (
        fs.Modes(lambda k, x: 2**0.5 * np.sin(np.pi * k * x[0]), lambda k: (0.05 * (np.pi * k) ** 2) ** -2),
        exact.fractional_kernel(2),
        0.25,
    ),
]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("covariance", "kernel", "intensity"), KERNELS)
def test_multiplicative_noise_with_each_covariance(covariance, kernel, intensity, space):
    noise = fs.Pointwise(lambda u: intensity * u, covariance)
    problem = fs.Problem("interval", diffusivity=0.05, noise=noise, initial=fs.Series([1]))
    assert_estimates(problem, exact.multiplicative(lambda x, y: intensity**2 * kernel(x, y)), 6e-3, space=space)


@pytest.mark.parametrize("space", SPACES)
def test_random_initial_field_is_coupled_across_levels(space):
    problem = fs.Problem("square", diffusivity=0.05, initial=fs.Random(lambda w: 3 * w, fs.Fractional(2)))
    mu = exact.box_eigenvalues([1, 1], 100)
    result = assert_estimates(problem, 9 * np.sum(np.exp(-2 * mu) / mu**2), 0.01, space=space)
    assert result.levels[-1]["variance"] < 0.01 * result.levels[-1]["fine_variance"]


def test_random_numbers_shared_by_two_fields():
    start = fs.Random(lambda a, b, x: (np.exp(0.3 * a), a + b * np.cos(np.pi * x[0])), [fs.Brownian(), fs.Brownian()])
    problem = ordinary(fields=("u", "v"), initial=start)
    assert_estimates(problem, 0.3 * np.exp(0.045), 0.01, fs.Average(lambda u, v: u * v))


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("steps", [1, 2, 8, 64])
def test_cubic_drift_is_stable_with_long_steps(steps, space):
    noise = fs.Additive(fs.Brownian(), 5)
    problem = ordinary(drift=lambda u: u - u**3, noise=noise, initial=30, end_time=4)
    # An explicit step would reach 1e5 at once, and overflow within a few more.
    assert fs.simulate(problem, fs.Norm(), steps=steps, samples=2000, seed=0, space=space).mean < 35


def test_cubic_drift_reaches_its_stationary_law():
    problem = ordinary(drift=lambda u: u - u**3, noise=fs.Additive(fs.Brownian()), end_time=5)
    assert_estimates(problem, exact.double_well_square(), 0.01)


def test_drift_far_from_the_origin_is_not_cut_back():
    problem = ordinary(drift=lambda u: -((u - 300) ** 3), initial=301)
    assert value_of(problem, fs.Average(), steps=192) == pytest.approx(300 + 3**-0.5, abs=2e-3)


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("method", METHODS)
def test_epidemic_conserves_the_population_on_every_path(method, space):
    problem = fs.models.epidemic(MESHES / "polygon.msh" if space == "fem" else "square")
    leak = fs.Functional(lambda s, i, r: np.abs(s + i + r - 1).max(axis=0))
    for row in fs.rates(problem, leak, levels=2, samples=64, seed=0, method=method, space=space).levels:
        assert row["fine_mean"] * row["samples"] < 1e-10


def test_epidemic_without_noise_or_gradients_is_the_sir_model():
    problem = fs.models.epidemic("interval", diffusivity=300, infection=3, infection_noise=0, recovery_noise=0)
    start = quad(lambda x: 0.3 * np.exp(-(((x - 0.5) / 0.4) ** 2)), 0, 1)[0]
    sir = solve_ivp(lambda _, y: [-3 * y[0] * y[1], (3 * y[0] - 1) * y[1]], (0, 1), [1 - start, start], rtol=1e-9)
    assert value_of(problem, level=2, steps=4096) == pytest.approx(sir.y[1, -1], abs=2e-4)


def test_weak_allen_cahn_noise_grows_as_the_linear_equation_does():
    mu = exact.box_eigenvalues([1], 1000)
    square = 1e-4 * exact.heat_square(mu - 1, mu**-2.0)
    assert_estimates(fs.models.allen_cahn("interval", sigma=0.01), square, square / 100)
