"""Whole runs on equations with a feature that the first few levels cannot see."""

import numpy as np
import pytest
from narrow import bump, sealed
from support import assert_estimates

import femspde as fs
from femspde.design.stage import design_of

FAINT = fs.Additive(fs.Matern(0.5), 0.05)
SQUARED_MASS = fs.Functional(lambda u, integral: integral(u) ** 2)
K = np.arange(1, 20_000) * np.pi


def left_of(z):
    """The share of a steady input that a mode with the rate z has kept after a time of 1."""
    return -np.expm1(-z) / z


def pulse():
    return sealed("square", drift=lambda t: 25.0 * ((t > 0.7) & (t < 0.74)), noise=FAINT)


def ten_minutes_in_a_day():
    return sealed(
        fs.box(1000.0, 100),
        diffusivity=0.5,
        end_time=86400,
        drift=lambda t: ((t >= 30000) & (t < 30600)) / 6e5,
        noise=fs.Pointwise(lambda u: 5e-4 * u, fs.Matern(200.0)),
    )


CASES = {
    "pulse": (pulse, fs.Integral(), 1, 0.01),
    "ten minutes in a day": (ten_minutes_in_a_day, fs.Integral(), 1, 0.02),
    "hum": (
        lambda: sealed("interval", drift=lambda t: np.sin(2 * np.pi * 512 * t) ** 2, noise=FAINT),
        fs.Average(),
        0.5,
        0.005,
    ),
    "sixteen periods": (
        lambda: sealed("square", reaction=1.0, drift=lambda t: np.cos(32 * np.pi * t), noise=FAINT),
        fs.Integral(),
        6.3e-5,
        0.02,
    ),
    "narrow source": (
        lambda: sealed("interval", diffusivity=0.01, drift=bump(1e-4)),
        fs.SquaredNorm(),
        1 + 2 * ((np.cos(0.33 * K) * left_of(0.01 * K**2)) ** 2).sum(),
        0.02,
    ),
    "source that the mesh resolves": (
        lambda: sealed(fs.box(1.0, 500), drift=lambda x, t: bump(0.004)(x) * (abs(t - 0.4) < 0.05) * 10, noise=FAINT),
        fs.Integral(),
        1,
        0.02,
    ),
    "narrow start that hardly spreads": (
        lambda: sealed("interval", diffusivity=1e-8, initial=bump(1e-3)),
        fs.SquaredNorm(),
        1 / np.sqrt(4 * np.pi * (1e-6 + 2e-8)),
        10,
    ),
    "wave that every coarse cell cancels": (
        lambda: sealed("interval", drift=lambda x: 1000 * np.cos(64 * np.pi * x[0])),
        fs.SquaredNorm(),
        0.5 * (1000 * left_of(0.05 * (64 * np.pi) ** 2)) ** 2,
        0.01,
    ),
    "moving source": (
        lambda: sealed("interval", drift=lambda x, t: bump(0.004, [0.2 + t / 2])(x) * (1 + np.cos(8 * np.pi * t))),
        fs.Integral(),
        1,
        0.01,
    ),
    "window of a time average": (
        lambda: sealed("interval", initial=1, noise=FAINT),
        fs.TimeAverage(fs.Integral(lambda u, t: 1e4 * u * ((t > 0.3) & (t < 0.3001)))),
        1,
        0.01,
    ),
    "maximum over a narrow window": (
        lambda: sealed("interval", initial=1),
        fs.Functional(lambda u, x: (u * (abs(x[0] - 0.33) < 1e-3)).max(axis=0)),
        1,
        0.01,
    ),
    "late term of a series": (
        lambda: fs.Problem("interval", diffusivity=1e-5, initial=fs.Series(lambda k: 1.0 * (k == 70))),
        fs.SquaredNorm(),
        np.exp(-2e-5 * K[69] ** 2),
        0.03,
    ),
    "narrow sink in a system": (
        lambda: sealed(
            "interval",
            fields=("a", "b"),
            diffusivity=100,
            initial=(1, 0),
            drift=lambda a, b, x: (-a * bump(1e-3)(x), a * bump(1e-3)(x)),
        ),
        fs.Integral("b"),
        1 - np.exp(-1),
        0.01,
    ),
    "ripple in a flow": (
        lambda: sealed(
            fs.box(1.0, 8),
            diffusivity=1e-7,
            velocity=1.0,
            boundary=fs.Periodic(),
            initial=lambda x: 1 + np.cos(24 * np.pi * x[0]),
            damped_start=False,
            end_time=2,
        ),
        fs.SquaredNorm(),
        1 + np.exp(-4e-7 * K[23] ** 2) / 2,
        0.03,
    ),
    "narrow noise": (lambda: sealed("interval", noise=fs.Additive(fs.Brownian(), bump(0.002))), SQUARED_MASS, 1, 0.03),
    "narrow kernel": (
        lambda: sealed("square", noise=fs.Additive(fs.Kernel(lambda x, y: bump(0.001)(x) * bump(0.001)(y)))),
        SQUARED_MASS,
        1,
        0.03,
    ),
    "white noise on a spot": (
        lambda: sealed("interval", noise=fs.Additive(fs.White(), bump(0.004))),
        SQUARED_MASS,
        1 / (0.008 * np.sqrt(np.pi)),
        7,
    ),
    "oscillating kernel": (
        lambda: sealed("interval", noise=fs.Additive(fs.Kernel(lambda x, y: np.cos(64 * np.pi * (x[0] - y[0]))))),
        fs.SquaredNorm(),
        0.00042,  # the series of its cosine modes
        4e-5,
    ),
    "late band of modes": (
        lambda: sealed(
            "interval",
            diffusivity=1e-6,
            noise=fs.Additive(fs.Modes(lambda k, x: np.cos(k * np.pi * x[0]), lambda k: 1.0 * (50 <= k < 54))),
        ),
        fs.SquaredNorm(),
        left_of(2e-6 * K[49:53] ** 2).sum() / 2,
        0.1,
    ),
    "short range in the Stratonovich sense": (
        lambda: sealed(
            "square", noise=fs.Pointwise(lambda u: u, fs.Matern(0.1, 0.5)), initial=1, calculus="stratonovich"
        ),
        fs.Average(),
        np.exp(0.5),
        0.03,
    ),
    "lognormal start of short range": (
        lambda: sealed("square", initial=fs.Random(np.exp, fs.Matern(0.03, 0.5))),
        fs.Average(),
        np.exp(0.5),
        0.03,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_run_converges_to_the_true_value(name):
    build, quantity, exact, rmse = CASES[name]
    assert_estimates(build(), exact, rmse, quantity, workers=1)


@pytest.mark.parametrize("name", ["pulse", "narrow noise", "lognormal start of short range"])
def test_one_chain_has_the_same_protection(name):
    build, quantity, exact, rmse = CASES[name]
    assert_estimates(build(), exact, 2 * rmse, quantity, estimator="multilevel", workers=1)


def test_layers_across_a_thin_box():
    problem = sealed(fs.box([20, 0.1], [100, 16]), diffusivity=2.5e-4, initial=lambda x: x[1] < 0.05)
    assert_estimates(problem, 0.86783, 0.01, fs.PointValue([10, 0.025]), space="spectral", workers=1)


def test_listed_levels_that_miss_a_feature_do_not_converge():
    levels = [fs.Level(refinements=r, steps=2**r) for r in range(4)]
    result = fs.estimate(pulse(), fs.Integral(), rmse=0.1, hierarchy=levels, seed=1, progress=False)
    assert not result.converged
    assert any("The drift" in warning and "0.04" in warning for warning in result.warnings)


def test_forcing_that_no_step_can_follow_is_named():
    design = design_of(
        sealed("interval", drift=lambda t: np.sin(2e8 * t)), None, "fem", "auto", "trapezoidal", "default"
    )
    (doubt,) = design.doubts
    assert "The drift" in doubt.reason


def test_a_tolerance_below_the_error_of_an_integral_is_not_met():
    problem = sealed("square", drift=lambda x: (np.floor(300 * x[0]) + np.floor(300 * x[1])) % 2)
    result = fs.estimate(problem, fs.Integral(), rmse=1e-5, seed=1, progress=False, workers=1)
    assert not result.converged
    assert any("known only to" in warning for warning in result.warnings)


def test_max_step_and_max_size_bound_what_the_answer_rests_on():
    result = assert_estimates(
        sealed("interval", initial=1, noise=FAINT), 1, 0.05, fs.Integral(), max_step=0.01, max_size=0.002
    )
    assert min(row["steps"] for row in result.levels) >= 100
    assert max(row["dofs"] for row in result.levels) > 500
