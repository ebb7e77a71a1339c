"""Numbers and distributions in each place of an equation, against closed forms."""

import pickle
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

import femspde as fs
from femspde.cli.model_files import load_problem
from femspde.storage.identity import identity, same_problem

A = stats.uniform(1, 1)
MIDDLE, DECAY = fs.PointValue(0.5), np.pi**2 / 10
SINE = {"diffusivity": 0.1, "initial": lambda x: np.sin(np.pi * x[0])}
EVEN = {"boundary": fs.Neumann(), "initial": 1}


def ends(left, right=None):
    return {"left": left, "right": right or fs.Dirichlet(0)}


def steady(**given):
    return {"steady": True, **given}


# The arguments, the quantity, and its value for a given a.
PLACES = {
    "diffusivity": (steady(diffusivity=lambda a: a, drift=1), MIDDLE, lambda a: 1 / (8 * a)),
    "with a default": (steady(drift=lambda a=7: a), MIDDLE, lambda a: a / 8),
    "with the field": (
        steady(diffusivity=lambda u, a: 1 + a * u, boundary=ends(fs.Dirichlet(1))),
        fs.Flux("right"),
        lambda a: 1 + a / 2,
    ),
    "value": (steady(boundary=ends(fs.Dirichlet(lambda a: a))), fs.Flux("right"), lambda a: a),
    "flux": (steady(boundary=ends(fs.Neumann(lambda a: a))), MIDDLE, lambda a: a / 2),
    "transfer": (
        steady(boundary=ends(fs.Dirichlet(1), fs.Robin(lambda a: a))),
        fs.PointValue(1),
        lambda a: 1 / (1 + a),
    ),
    "well": (steady(sources=fs.PointSource(0.03, lambda a: a)), fs.Flux("left"), lambda a: 0.97 * a),
    "quantity": (steady(drift=1), fs.Integral(lambda u, a: a * u), lambda a: a / 12),
    "functional": (steady(drift=1), fs.Functional(lambda u, a, integral: a * integral(u)), lambda a: a / 12),
    "in time": (SINE | {"diffusivity": lambda a: a / 10}, MIDDLE, lambda a: np.exp(-a * DECAY)),
    "with t": (SINE | {"diffusivity": lambda a, t: a * t / 5}, MIDDLE, lambda a: np.exp(-a * DECAY)),
    "capacity": (SINE | {"capacity": lambda a: a}, MIDDLE, lambda a: np.exp(-DECAY / a)),
    "source over capacity": (EVEN | {"capacity": lambda a: a, "drift": 1}, MIDDLE, lambda a: 1 + 1 / a),
    "reaction": (EVEN | {"reaction": lambda a: a}, MIDDLE, lambda a: np.exp(-a)),
    "drift": (EVEN | {"drift": lambda u, a: -a * u**2}, MIDDLE, lambda a: 1 / (1 + a)),
    "stiff drift": (EVEN | {"drift": lambda u, a: 1e4 * (a - u)}, MIDDLE, lambda a: a),
    "initial": (SINE | {"initial": lambda x, a: a * np.sin(np.pi * x[0])}, MIDDLE, lambda a: a * np.exp(-DECAY)),
    "rising value": ({"boundary": fs.Dirichlet(lambda t, a: a * t), "drift": lambda a: a}, MIDDLE, lambda a: a),
    "velocity": (
        SINE
        | {"velocity": lambda a: a / 10, "boundary": fs.Periodic(), "initial": lambda x: np.sin(2 * np.pi * x[0])}
        | {"diffusivity": 0.01},
        MIDDLE,
        lambda a: np.exp(-0.4 * DECAY) * np.sin(np.pi * a / 5),
    ),
}


@pytest.mark.parametrize("place", PLACES)
def test_each_sample_solves_the_equation_of_its_own_draw(place):
    given, quantity, exact = PLACES[place]
    problem = fs.Problem("interval", parameters={"a": A}, **given)
    steps = None if problem.steady else 256
    run = fs.simulate(problem, {"q": quantity}, level=4, steps=steps, samples=40, seed=1, workers=1, progress=False)
    assert np.ptp(run.inputs["a"]) > 0.5
    # The error of 64 cells and 256 steps, of which the drift's is of first order.
    assert run.values["q"] == pytest.approx(exact(run.inputs["a"]), rel=5e-3)


def test_a_number_is_the_same_as_writing_it_out():
    noise = fs.Pointwise(lambda u, s: s * u, fs.Fractional(2))
    named = fs.Problem("interval", parameters={"k": 0.3, "s": 0.5}, diffusivity=lambda k: k, noise=noise, initial=1)
    plain = fs.Problem("interval", diffusivity=0.3, noise=fs.Pointwise(lambda u: 0.5 * u, fs.Fractional(2)), initial=1)
    first, second = (fs.simulate(each, level=1, samples=8, seed=1, progress=False).mean for each in (named, plain))
    assert first == second


def test_a_random_diffusivity_beside_noise():
    def exact(kappa):
        rate = 2 * kappa * np.pi**2
        return 0.5 * np.exp(-rate) - np.expm1(-rate) / rate

    noise = fs.Additive(fs.Modes([lambda x: np.sqrt(2) * np.sin(np.pi * x[0])]))
    given = stats.uniform(0.02, 0.18)
    problem = fs.Problem("interval", parameters={"k": given}, **SINE | {"diffusivity": lambda k: k}, noise=noise)
    result = fs.estimate(problem, fs.SquaredNorm(), rmse=3e-3, seed=1, workers=1, progress=False)
    assert result.converged and abs(result.value - given.expect(exact)) < 3 * 3e-3


def test_the_draws_do_not_depend_on_the_workers_or_on_pickling():
    problem = fs.Problem("interval", parameters={"a": A}, diffusivity=lambda a: a, drift=1, steady=True)
    copy = pickle.loads(cloudpickle.dumps(problem))
    first, second = (
        fs.estimate(each, MIDDLE, rmse=1e-3, seed=1, workers=workers, progress=False).value
        for each, workers in ((problem, 1), (copy, 2))
    )
    assert first == second


def test_parameters_are_part_of_the_identity_and_their_generators_are_not():
    def of(value):
        return identity(fs.Problem("interval", parameters={"a": value}, drift=lambda a: a))

    before = of(stats.norm(1, 2))
    stats.norm(1, 2).rvs(3)
    assert same_problem(before, of(stats.norm(1, 2)))
    assert not any(same_problem(before, of(other)) for other in (stats.norm(1, 3), stats.laplace(1, 2), 1.0))
    assert not same_problem(of(1.0), of(2.0))


def test_set_reaches_parameters(tmp_path):
    model = tmp_path / "rod.py"
    model.write_text("import femspde as fs\nproblem = fs.Problem('interval', parameters={'k': 1}, drift=lambda k: k)")
    assert load_problem(str(model), None, ["k=0.25"]).parameters == {"k": 0.25}
    with pytest.raises(fs.InputError, match="kappa"):
        load_problem(str(model), None, ["kappa=0.25"])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"parameters": {"u": 1}}, "also the name of a field"),
        ({"parameters": {"t": 1}}, "means something else"),
        ({"parameters": {"a b": 1}}, "No function can take"),
        ({"parameters": {"a": "1"}}, "Give a number, a distribution"),
        ({"parameters": {"a": stats.lognorm}}, "Call it with valid"),
        ({"parameters": {"a": stats.norm([1, 2])}}, "a parameter of its own"),
        ({"parameters": {"k": stats.norm(1, 0.2)}, "diffusivity": lambda k: k}, "must be positive.*k = -0.2"),
        ({"capacity": fs.Random(lambda w: 1 + 0.3 * w, fs.Matern(0.3))}, "must be positive"),
        ({"parameters": {"a": A}, "initial": {...: lambda a: a}}, "same for all samples"),
        ({"parameters": {"a": A}, "noise": fs.Additive(fs.Kernel(lambda x, y, a: a))}, "same for all samples"),
        ({"parameters": {"a": A}, "diffusivity": lambda a: a, "noise": fs.Additive(fs.Fractional(2))}, "eigenmodes"),
    ],
)
def test_bad_parameters_are_refused(given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Problem("interval", **given)


def test_the_spectral_space_takes_random_numbers_only_in_its_explicit_terms():
    problem = fs.Problem("interval", parameters={"a": A}, drift=lambda u, a: -a * u, **SINE)
    run = fs.simulate(problem, {"q": MIDDLE}, space="spectral", steps=512, samples=8, seed=1, progress=False)
    assert run.values["q"] == pytest.approx(np.exp(-DECAY - run.inputs["a"]), rel=2e-2)
    for changes in ({"diffusivity": lambda a: a}, {"drift": fs.Random(np.exp, fs.Matern(0.3))}):
        with pytest.raises(fs.InputError, match="spectral"):
            fs.simulate(replace(problem, **changes), space="spectral", progress=False)


def test_an_option_of_a_library_is_no_parameter():
    spline = CubicSpline([0, 1], [0, 3])  # It is called as spline(x, nu=0).
    problem = fs.Problem("interval", parameters={"nu": 1}, initial=spline, boundary=fs.Neumann())
    assert fs.simulate(problem, fs.Integral(), progress=False).mean == pytest.approx(1.5)


def test_the_derivative_of_a_coefficient_may_be_a_parameter():
    noise = fs.Pointwise(lambda u, s: s * u, fs.Brownian(), derivative=lambda s: s)
    problem = fs.Problem("interval", parameters={"s": 0.5}, noise=noise, **EVEN)
    run = fs.simulate(problem, fs.SquaredNorm(), steps=64, samples=2000, seed=1, workers=1, progress=False)
    assert abs(run.mean - np.exp(0.25)) < 4 * run.std_error


def test_a_rare_outcome_is_not_missed():
    given = {"leak": stats.bernoulli(2e-4)}
    problem = fs.Problem("interval", parameters=given, drift=lambda leak: 12 + 1.2e4 * leak, steady=True)
    result = fs.estimate(problem, fs.Average(), rmse=0.02, seed=1, workers=1, progress=False)
    assert result.converged and abs(result.value - 1.2) < 3 * 0.02
