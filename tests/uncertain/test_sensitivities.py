"""Derivatives and shares of the variance, against closed forms."""

import numpy as np
import pytest
from scipy import stats

import femspde as fs

QUIET = {"seed": 1, "workers": 1, "progress": False}
# Its mean is f / 12k.
ROD = {"diffusivity": lambda k: k, "drift": lambda f: f, "steady": True}


def walk(**parameters):
    """Its integral is s W(t) + a."""
    noise = fs.Additive(fs.Brownian(), lambda s: s)
    return fs.Problem("interval", parameters=parameters, boundary=fs.Neumann(), noise=noise, initial=lambda a: a)


def check(problem, quantity, exact, rmse):
    result = fs.estimate(problem, quantity, rmse=rmse, **QUIET)
    assert result.converged and np.max(np.abs(result.value - np.array(exact))) < 3 * rmse


def test_the_derivative_of_a_mean():
    problem = fs.Problem("interval", parameters={"k": 0.5, "f": stats.uniform(1, 2)}, **ROD)
    check(problem, fs.Derivative(fs.Average(), "k"), -2 / 3, 1e-3)


def test_a_derivative_without_randomness_to_a_relative_tolerance():
    problem = fs.Problem("interval", parameters={"k": 0.5, "f": 0}, **ROD)
    result = fs.estimate(problem, fs.Derivative(fs.Average(), "f"), relative=1e-3, **QUIET)
    assert result.converged and result.value == pytest.approx(1 / 6, rel=3e-3)


def test_the_derivative_of_a_probability():
    check(walk(s=0.5, a=0), fs.Derivative(fs.Probability(fs.Integral(), above=1), "s"), 4 * stats.norm.pdf(2), 0.02)


def test_the_derivative_of_a_variance_along_a_curve():
    check(walk(s=0.5, a=1), fs.At(fs.Derivative(fs.Variance(fs.Integral()), "s"), [0.5, 1]), [0.5, 1], 0.02)


def test_the_step_shrinks_where_the_answer_bends_within_it():
    problem = fs.Problem("interval", parameters={"k": 300}, drift=lambda k: 12 * np.tanh(k - 300), steady=True)
    check(problem, fs.Derivative(fs.Average(), "k"), 1, 0.02)


def test_shares_of_the_variance():
    problem = fs.Problem("interval", parameters={"f": stats.uniform(1, 2), "k": stats.lognorm(0.6)}, **ROD)
    whole = 13 * np.exp(0.36) - 12
    check(problem, fs.VarianceShare(fs.Average(), "f"), 1 / whole, 0.005)
    check(problem, fs.VarianceShare(fs.Average(), "f", total=True), np.exp(0.36) / whole, 0.005)


def test_the_noise_counts_among_the_other_inputs():
    check(walk(s=2, a=stats.norm(5, 1)), fs.VarianceShare(fs.Integral(), "a"), 0.2, 0.01)


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (fs.Derivative(fs.Average(), "f"), "'f' is random"),
        (fs.Derivative(fs.Average(), "g"), "The problem has: k"),
        (fs.VarianceShare(fs.Average(), "k"), "The problem has: f"),
        (fs.Derivative(fs.Average(lambda x, u, k: u * (x[0] < k)), "k"), "jumps as 'k' moves"),
        (fs.Derivative(fs.Average(lambda u, k: u > k / 3), "k"), "jumps as 'k' moves"),
    ],
)
def test_what_has_no_sensitivity_is_refused(quantity, message):
    problem = fs.Problem("interval", parameters={"k": 0.5, "f": stats.uniform(1, 2)}, **ROD)
    with pytest.raises(fs.InputError, match=message):
        fs.estimate(problem, quantity, rmse=0.1, **QUIET)


def test_a_switch_in_time_cannot_be_moved():
    problem = fs.Problem("interval", parameters={"on": 0.03}, drift=lambda t, on: 1.0 * (t > on))
    with pytest.raises(fs.InputError, match="jumps as 'on' moves"):
        fs.estimate(problem, fs.Derivative(fs.Average(), "on"), rmse=0.1, **QUIET)


def test_a_front_cannot_be_moved_without_randomness():
    given = {"diffusivity": lambda k: k, "boundary": {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0)}}
    problem = fs.Problem("interval", parameters={"k": 0.5}, drift=lambda u: -1.0 * (u > 0.5), **given)
    with pytest.raises(fs.InputError, match="jumps as 'k' moves"):
        fs.estimate(problem, fs.Derivative(fs.Average(), "k"), rmse=0.1, **QUIET)


def test_a_sensitivity_has_no_value_on_a_path():
    with pytest.raises(fs.InputError, match="Use it in estimate"):
        fs.simulate(walk(s=1, a=0), fs.Derivative(fs.Integral(), "s"), **QUIET)
    with pytest.raises(fs.InputError, match="For a quantile"):
        fs.Derivative(fs.Quantile(fs.Integral(), 0.5), "s")
