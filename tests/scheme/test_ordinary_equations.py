"""Textbook equations in physical units, against values known apart from femspde."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import assert_estimates, value_of

import femspde as fs
from femspde.design.stage import design_of

ONE = {"workers": 1}


def rod(mesh="interval", **given):
    return fs.Problem(mesh, **{"diffusivity": 0.05, "boundary": fs.Neumann(), **given})


def uniform(coefficient):
    return fs.Pointwise(coefficient, fs.Brownian())


def discretized(problem):
    return design_of(problem).discretization


WHITE = [
    (np.sin, 1, 0.1),
    (lambda u: np.sqrt(np.maximum(u, 0)), 1, 0.1),
    (lambda u: 0.5 * np.sqrt(np.maximum(u * (1 - u), 0)), 0.5, 0.02),
]


@pytest.mark.parametrize(("coefficient", "start", "rmse"), WHITE)
def test_the_integral_under_white_noise_is_a_martingale(coefficient, start, rmse):
    assert_estimates(rod(noise=fs.Pointwise(coefficient, fs.White()), initial=start), start, rmse, fs.Integral(), **ONE)


@pytest.mark.parametrize("seen", [lambda u: u, np.array])
@pytest.mark.parametrize("covariance", [fs.White(), fs.Matern(0.02, nu=0.5, variance=4)])
def test_the_milstein_term_adds_no_drift_on_a_fine_mesh_with_long_steps(covariance, seen):
    problem = rod(noise=fs.Pointwise(lambda u: np.sin(seen(u)), covariance), initial=1)
    run = fs.simulate(problem, fs.Integral(), level=4, steps=2, samples=4096, method="milstein", seed=1, **ONE)
    assert abs(run.mean - 1) < 4 * run.std_error < 0.1


def test_a_fisher_front_whose_coarse_levels_blow_up():
    noise = fs.Pointwise(lambda u: 0.1 * u * (1 - u), fs.Matern(2.0))
    given = {"drift": lambda u: u * (1 - u), "noise": noise, "initial": lambda x: x[0] < 10, "end_time": 20}
    assert_estimates(rod(fs.box(100.0, 200), diffusivity=1, **given), 43, 2, fs.Integral(), **ONE)


def test_a_logistic_equation_reaches_its_gamma_law():
    problem = rod(drift=lambda u: u * (1 - u), noise=uniform(lambda u: 0.5 * u), initial=0.1, end_time=50)
    assert_estimates(problem, 1 - 0.5**2 / 2, 0.04, fs.Average(), **ONE)


def test_lotka_volterra():
    given = {"drift": lambda a, b: (a * (1 - b), b * (a - 1)), "noise": uniform(lambda a: (0.05 * a, 0))}
    problem = rod(fields=("a", "b"), initial=(2, 1), end_time=20, **given)
    assert_estimates(problem, 1.909, 0.08, fs.Average("a"), **ONE)


def test_a_fitzhugh_nagumo_pulse_needs_no_more_steps_than_its_drift():
    problem = rod(
        fs.box(200.0, 200),
        fields=("u", "v"),
        diffusivity=(1, 0),
        drift=lambda u, v: (u * (1 - u) * (u - 0.1) - v, 0.005 * (u - 2 * v)),
        noise=fs.Additive(fs.Matern(5.0), scale={"u": 0.002}),
        initial=(lambda x: x[0] < 10, 0),
        end_time=200,
    )
    discretization = discretized(problem)
    assert discretization.steps(0) < 20_000
    assert discretization.steps(-4) == 2 * discretization.steps(-5)
    # Finite differences give 15.0 ± 0.1, and single paths scatter by 0.9.
    run = fs.simulate(problem, fs.SquaredNorm("u"), level=1, steps=800, samples=32, seed=1, **ONE)
    assert run.mean == pytest.approx(15, abs=0.3 + 4 * run.std_error)


def balanced(rate):
    def drift(a, b):
        return rate * (b - a), rate * (a - b) - 2 * b

    return rod(fields=("a", "b"), drift=drift, initial=(1, 0), noise=fs.Additive(fs.Brownian(), {"a": 0.05}))


def test_a_fast_reaction_does_not_freeze_a_slow_one():
    assert_estimates(balanced(1e9), np.exp(-1), 0.005, fs.Integral(lambda a, b: a + b), **ONE)
    assert discretized(balanced(1e9)).first_steps == discretized(balanced(1e6)).first_steps < 16


def robertson(a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b


@pytest.mark.parametrize(("seen", "space"), [(lambda a: a, "fem"), (np.array, "fem"), (lambda a: a, "spectral")])
def test_robertsons_reactions_keep_their_sum_and_their_slow_course(seen, space):
    drift = lambda a, b, c: robertson(seen(a), b, c)  # noqa: E731
    problem = rod(fields=("a", "b", "c"), drift=drift, initial=(1, 0, 0), end_time=40)
    exact = solve_ivp(lambda _, y: robertson(*y), (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    fields = fs.simulate(problem, space=space, **ONE).fields
    np.testing.assert_allclose([fields[name].mean() for name in "abc"], exact, rtol=2e-3)
    np.testing.assert_allclose(sum(fields.values()), 1, atol=1e-9)
    assert discretized(problem).compiled == (seen is not np.array)


@pytest.mark.parametrize(
    ("drift", "start", "end"),
    [
        (lambda u: 1e9 * u * (1 - u), 0.01, 1),  # not the unstable equilibrium, which an implicit step would find
        (lambda u: 1e9 * u * (1 - u), 0, 0),
        (lambda u, t: -1e9 * (u - np.sin(t)), 0, np.sin(1)),
        (lambda u: -3 * u / (1e-4 + u), 1, 0),  # used up, and no further
    ],
)
def test_a_stiff_drift_within_one_field(drift, start, end):
    assert value_of(rod(drift=drift, initial=start), fs.Average(), **ONE) == pytest.approx(end, abs=1e-4)


def test_competing_fast_reactions_share_their_reactant_rightly():
    def drift(a):
        return -1e8 * a - 2e8 * a * a, 1e8 * a, 2e8 * a * a

    problem = rod(fields=("a", "b", "c"), drift=drift, initial=(1, 0, 0))
    errors = [value_of(problem, fs.Average("b"), level=level, **ONE) - np.log(3) / 2 for level in (0, 3)]
    assert abs(errors[1]) < abs(errors[0]) / 4 < 2e-4


def test_fast_noise_beside_a_stiff_drift_is_resolved():
    def logistic(rate):
        return rod(drift=lambda u: rate * u * (1 - u), noise=uniform(lambda u: (rate / 4) ** 0.5 * u), initial=1)

    assert discretized(logistic(1e5)).first_steps > 1e5 / 4
    with pytest.raises(fs.LimitError, match="Shorten end_time"):
        discretized(logistic(1e9))
    # The barrier is far too high for this noise, but the noise of a long step would jump it.
    wells = rod(drift=lambda u: 1e7 * (u - u**3), noise=fs.Additive(fs.Brownian(), 3), initial=1)
    assert fs.simulate(wells, fs.Average(), samples=32, seed=1, **ONE).mean == pytest.approx(1, abs=0.01)


def test_a_small_stiff_spot_freezes_nothing():
    problem = rod(fields=("u", "v"), drift=lambda u, v, x: (-1e9 * u * (abs(x[0] - 0.37) < 0.05), -v), initial=(2, 1))
    assert value_of(problem, fs.PointValue(0.37, "v"), level=4, steps=256) == pytest.approx(np.exp(-1), abs=2e-3)


@pytest.mark.parametrize("given", [{"drift": lambda u: -1e6 * u}, {"reaction": 1e6}])
def test_the_variance_of_a_fast_field_is_seen(given):
    assert_estimates(rod(noise=fs.Additive(fs.Brownian()), **given), 5e-7, 6e-8, fs.SquaredNorm(), **ONE)


def test_many_diffusion_times_cost_a_fixed_number_of_steps():
    assert_estimates(fs.models.heat(diffusivity=100), 7.6652e-11, 2e-12, **ONE)
    steps = [discretized(fs.models.heat(diffusivity=kappa)).first_steps for kappa in (0.05, 100, 1e5)]
    assert steps[0] == 1
    assert steps[1] == steps[2] <= 8


def test_a_time_average_over_many_diffusion_times_sees_the_stationary_variance():
    # The coarsest mesh has the stationary variance of its own modes, whatever the steps.
    problem = fs.models.heat("interval", diffusivity=1e5)
    average, last = (
        fs.simulate(problem, quantity, level=1, samples=4096, seed=1, **ONE)
        for quantity in (fs.TimeAverage(fs.SquaredNorm()), fs.SquaredNorm())
    )
    assert abs(average.mean - last.mean) < 4 * np.hypot(average.std_error, last.std_error) < 0.2 * last.mean


def test_stock_models_start_from_one_step():
    for name in ("heat", "anderson", "coupled", "shift", "allen_cahn", "epidemic"):
        discretization = discretized(getattr(fs.models, name)())
        assert [discretization.steps(level) for level in range(3)] == [1, 4, 16]


def test_the_sum_of_two_masks_is_their_union():
    problem = rod(drift=lambda x, t: 1.0 * ((x[0] < 0.5) + (t > 0.5)), noise=fs.Additive(fs.Brownian(), 1e-3))
    assert_estimates(problem, 0.75, 0.02, fs.Integral(), **ONE)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"initial": lambda t: t}, "cannot depend on time"),
        ({"noise": fs.Additive(fs.Kernel(lambda s, t: np.minimum(s[0], t[0])))}, "cannot depend on time"),
        ({"boundary": fs.Dirichlet(lambda u: -(u**4))}, "takes the field u"),
        ({"noise": fs.Additive(fs.Modes([lambda u: u]))}, "takes the field u"),
        ({"boundary": fs.Neumann(lambda t: t * np.random.default_rng().normal())}, "random numbers"),
        ({"initial": lambda x: np.random.default_rng().random(x.shape[1])}, "random numbers"),
        ({"reaction": lambda x: np.random.default_rng().random()}, "random numbers"),
    ],
)
def test_functions_that_would_be_misread_are_refused(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(rod(**given), level=1, **ONE)


def test_the_position_may_have_any_other_name():
    assert value_of(rod(initial=lambda p: p[0], reaction=lambda r: 0 * r[0]), fs.Average()) == pytest.approx(0.5)
