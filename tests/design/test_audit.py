"""Errors that neither axis of the sum shows. The answers are closed forms, or series of cosines."""

import numpy as np
import pytest
from random_rough import SPELLINGS
from scipy.integrate import quad
from scipy.special import erf, erfcinv
from support import assert_estimates, value_of

import femspde as fs

SEALED = fs.Neumann()
ONE = {"workers": 1}


def raised(value):
    return {"left": fs.Dirichlet(value), ...: SEALED}


def unconverged(problem, quantity, rmse):
    result = fs.estimate(problem, quantity, rmse=rmse, seed=1, progress=False, **ONE)
    assert not result.converged
    return " ".join(result.warnings)


@pytest.mark.parametrize("kappa", [1e-3, 1e-5])
def test_a_half_space_takes_up_what_only_fine_cells_with_many_steps_show(kappa):
    noise, exact = fs.Pointwise(lambda u: 0.05 * u, fs.Brownian()), 2 * np.sqrt(kappa / np.pi)
    problem = fs.Problem("interval", diffusivity=kappa, boundary=raised(1), noise=noise)
    result = assert_estimates(problem, exact, exact / 200, fs.Integral(), **ONE)
    finest = [row for row in result.levels if row["level"] == result.levels[-1]["level"]]
    assert result.audit["dofs"] >= finest[-1]["dofs"]
    assert result.audit["steps"] > finest[-1]["steps"]
    assert abs(result.audit["gap"]) < exact / 200 + 3 * result.audit["std_error"]


def test_noise_in_a_thin_layer():
    k = np.pi * np.arange(1, 100_000)
    exact = 1 + np.sum(np.sinc(0.004 * k / np.pi) ** 2 * -np.expm1(-2 * k**2) / k**2)
    problem = fs.Problem(
        "interval", boundary=SEALED, noise=fs.Additive(fs.Brownian(), lambda x: (x[0] < 0.004) / 0.004)
    )
    assert_estimates(problem, exact, 3e-3, fs.SquaredNorm(), **ONE)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_threshold_in_a_layer_is_felt_however_it_is_written(spelling):
    problem = fs.Problem(fs.box(3.0, 6), diffusivity=1e-6, boundary=raised(263), initial=278, end_time=86400)
    frozen = fs.Integral(lambda u: 1 - SPELLINGS[spelling](u, 273))
    assert_estimates(problem, 2 * np.sqrt(0.0864) * erfcinv(1 / 3), 0.004, frozen, **ONE)


def test_a_rate_that_lives_inside_a_layer_far_thinner_than_the_first_audit():
    def rate(u):
        return (1 + ((u - 390) / 15) ** 2) ** -3

    width = 2 * np.sqrt(1e-9 * 60)
    exact = quad(lambda x: rate(290 + 210 * erf(x / width)), 0, 8 * width)[0] + (0.5 - 8 * width) * rate(500)
    problem = fs.Problem(fs.box(0.5, 8), diffusivity=1e-9, boundary=raised(290), initial=500, end_time=60)
    assert_estimates(problem, exact, 2e-6, fs.Integral(rate), **ONE)


@pytest.mark.parametrize("unit", [1e-4, 1000])
def test_a_front_that_sticks_on_coarse_cells_moves_at_its_speed(unit):
    """Nagumo's front has the speed √(2 κ λ) (1/2 − a), and this shape."""
    kappa, rate, width = 1e-5, 20, np.sqrt(2 * 1e-5 / 20)
    problem = fs.Problem(
        "interval",
        diffusivity=kappa,
        boundary=SEALED,
        drift=lambda u: rate * u * (1 - u / unit) * (u / unit - 0.3),
        initial=lambda x: unit * (1 - np.tanh((x[0] - 0.3) / (2 * width))) / 2,
        end_time=10,
    )
    exact = unit * (0.3 + 10 * np.sqrt(2 * kappa * rate) * 0.2)
    assert_estimates(problem, exact, 0.004 * unit, fs.Integral(), **ONE)


def test_modes_that_the_levels_leave_out_are_added():
    """The noise is so smooth that the first meshes take a dozen modes. The quantity reads the 20th alone."""
    problem = fs.Problem("interval", diffusivity=1e-4, noise=fs.Additive(fs.Fractional(4)))
    rate = 1e-4 * (20 * np.pi) ** 2
    exact = rate**-4 * -np.expm1(-2 * rate) / (2 * rate)
    quantity = fs.Functional(lambda u, x, integral: 2 * integral(np.sin(20 * np.pi * x[0]) * u) ** 2)
    assert_estimates(problem, exact, exact / 20, quantity, **ONE)


@pytest.mark.parametrize("sigma", [5, 30])
def test_a_mean_that_rests_on_paths_that_no_run_meets_is_unknown(sigma):
    noise = fs.Pointwise(lambda u: sigma * u, fs.Brownian())
    problem = fs.Problem("interval", diffusivity=0.05, boundary=SEALED, initial=1, noise=noise)
    assert "The error is unknown" in unconverged(problem, fs.Average(lambda u: 1 + u), 0.03)


def test_a_doubt_that_no_audit_can_settle_keeps_the_run_unconverged():
    noise = fs.Additive(fs.Brownian(), 1e9**0.5)
    problem = fs.Problem("interval", diffusivity=0.1, boundary=SEALED, drift=lambda u: -1e9 * u, noise=noise)
    assert "resolve their balance" in unconverged(problem, fs.TimeAverage(fs.Average(lambda u: u**2)), 0.05)


def test_a_rough_velocity_that_does_not_matter_costs_nothing():
    """A flow along the layers has no divergence, so a uniform field stays so."""
    mesh = fs.box([2, 1], [32, 16])
    speeds = np.random.default_rng(0).lognormal(size=16)[(mesh.points[mesh.cells].mean(axis=1)[:, 1] * 16).astype(int)]
    problem = fs.Problem(
        mesh,
        diffusivity=0.01,
        velocity=np.c_[speeds, 0 * speeds],
        reaction=1,
        initial=1,
        boundary=raised(lambda t: np.exp(-t)),
    )
    result = assert_estimates(problem, np.exp(-1), 0.002, fs.Average(over="right"), **ONE)
    assert max(row["dofs"] for row in result.levels) < 10_000


def test_a_function_with_an_integral_for_each_point_is_given_few_points():
    most = []

    def drift(u, x, integral):
        most.append(x.shape[1])
        return -u + np.vstack([integral(np.cos(2 * np.pi * (x[0] - y)) * u) for y in x[0, :, 0]])

    problem = fs.Problem("interval", diffusivity=0, drift=drift, initial=lambda x: np.cos(2 * np.pi * x[0]))
    assert value_of(problem, fs.PointValue([0]), level=2, steps=32) == pytest.approx(np.exp(-0.5), rel=0.02)
    assert max(most) <= 512


@pytest.mark.parametrize("place", [0, 0.3])
def test_a_coefficient_that_is_infinite_somewhere_is_named(place):
    problem = fs.Problem("interval", boundary=SEALED, reaction=lambda x: -4 / (x[0] - place) ** 2)
    with pytest.raises(fs.LimitError, match=rf"reaction .* is infinite at x = \({place}\)"):
        fs.estimate(problem, rmse=0.1, progress=False)


def test_a_forecast_gives_the_design_with_its_reasons():
    def pulse(x, t):
        return np.exp(-(((x[0] - 0.4) / 0.003) ** 2)) * ((t > 0.5) & (t < 0.52))

    problem = fs.Problem("interval", diffusivity=1e-5, drift=pulse)
    text = str(fs.forecast(problem, fs.PointValue(0.4), rmse=1e-3, seed=1, **ONE))
    assert all(topic in text for topic in ("Space", "Steps", "Sum", "Meshes"))
    assert "needs steps down to 0.02" in text
    assert "has a feature about" in text


def test_the_time_beyond_a_threshold_does_not_move_in_whole_steps():
    """The middle of the rod is exp(−π² t / 5), which passes 0.4 inside a step of every level."""
    problem = fs.Problem("interval", diffusivity=0.2, initial=lambda x: np.sin(np.pi * x[0]))
    share = fs.TimeAverage(fs.Probability(fs.PointValue(0.5), above=0.4))
    result = assert_estimates(problem, np.log(2.5) * 5 / np.pi**2, 1e-4, share, **ONE)
    assert max(row["steps"] for row in result.levels) < 2000
