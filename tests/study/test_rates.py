import json

import numpy as np
import pytest
from support import MESHES, slope

import femspde as fs
from femspde.study.fitting import Rate, complexity_case, effective_steps, fit_rate

models = fs.models


def variance_rate(study, last=3):
    """The power of the change in Δt by which the variance falls."""
    changes = -np.diff([1 / row["steps"] for row in study.levels])
    return slope(changes[-last:], [row["variance"] for row in study.levels[-last:]])


@pytest.mark.parametrize("mesh", ["square", "hexagon"])
def test_antithetic_variance_falls_like_the_square_of_the_step(mesh):
    study = fs.rates(models.coupled(mesh), levels=4, samples=128, method="antithetic", seed=0)
    assert variance_rate(study) >= 1.7
    assert all(row["telescoping"] < 4 for row in study.levels[1:])


@pytest.mark.parametrize("method", ["milstein", "euler"])
def test_variance_falls_like_the_step_without_the_twin(method):
    study = fs.rates(models.coupled(), levels=4, samples=128, method=method, seed=0)
    assert abs(study.beta - 1) < 3 * study.std_errors["beta"]
    assert study.strong == pytest.approx(0.5, abs=0.15)


def test_distance_in_the_papers_example():
    """With s = 3/2 the theorem has M^−2 for the squared distance. Without the twin, a part like M^−1 is added."""
    levels = [fs.Level(steps=2**power, dofs=2 ** (power + 1)) for power in range(3, 9)]
    options = {"hierarchy": levels, "space": fs.Spectral(lambda k: k), "stepper": "crank-nicolson", "seed": 0}
    twin, plain = (
        np.array(
            [row["distance"] for row in fs.rates(models.shift(), samples=256, method=method, **options).levels[1:]]
        )
        for method in ("antithetic", "milstein")
    )
    steps = [level.steps for level in levels[1:]]
    assert slope(steps, twin) == pytest.approx(-2, abs=0.2)
    assert slope(steps, plain - twin) == pytest.approx(-1, abs=0.2)


@pytest.mark.parametrize("field", ["I", "R"])
def test_epidemic_keeps_the_rate_with_the_derivative_free_term(field):
    study = fs.rates(models.epidemic("interval"), fs.Average(field), levels=4, samples=500, seed=0)
    assert variance_rate(study) >= 1.7


def test_the_epidemics_noises_do_not_commute():
    """The commutator moves S to R, so that is where Milstein without the twin loses its rate."""
    study = fs.rates(models.epidemic("interval"), fs.Average("R"), levels=5, samples=128, method="milstein", seed=0)
    assert variance_rate(study) < 1.5


@pytest.mark.parametrize(
    ("mesh", "smoothness", "rate"), [("interval", 2, 2), ("interval", 1, 1.5), ("interval", 0, 0.5), ("square", 4, 2)]
)
def test_default_levels_show_the_elements_strong_rate(mesh, smoothness, rate):
    study = fs.rates(models.heat(mesh, smoothness=smoothness), levels=4, samples=64, seed=0)
    # In 2-D only the finest levels resolve the noise's main modes.
    lower, upper = (row["distance"] for row in study.levels[-2:])
    assert np.log(lower / upper) / np.log(4) == pytest.approx(rate, abs=0.2)


def test_cubic_drift_keeps_the_rate():
    study = fs.rates(models.allen_cahn("interval", sigma=1), levels=4, samples=2000, seed=0)
    assert variance_rate(study) >= 1.7


def test_fine_and_coarse_roles_have_the_same_mean_on_an_unstructured_mesh():
    study = fs.rates(models.shift(MESHES / "polygon.msh"), levels=2, samples=2000, seed=0)
    assert all(abs(row["telescoping"]) < 4 for row in study.levels[1:])


@pytest.mark.parametrize(("method", "order"), [("milstein", 1), ("euler", 0.5)])
def test_time_alone_shows_the_strong_order_of_commuting_noise(method, order):
    problem = fs.Problem(
        "interval", diffusivity=0.005, noise=fs.Pointwise(lambda u: u / 2, fs.Brownian()), initial=fs.Series([1])
    )
    study = fs.rates(problem, refine="time", levels=5, samples=4000, method=method, seed=0)
    assert study.variable == "steps"
    assert study.strong == pytest.approx(order, abs=0.1)


def test_noise_alone_loses_the_tail_of_the_series():
    study = fs.rates(
        models.heat("interval", smoothness=1),
        refine="noise",
        levels=3,
        samples=2000,
        space="spectral",
        seed=0,
        reference=fs.Level(steps=256),
    )
    mu = 0.05 * (np.pi * np.arange(1, 65)) ** 2
    for row in study.levels:
        tail = (-np.expm1(-2 * mu) / (2 * mu**2))[row["modes"] :].sum()
        # The distance is a maximum over time of sample means, which lifts it by a few standard errors.
        assert -4 < (row["distance"] - tail) / row["distance_error"] < 5


@pytest.mark.parametrize(("space", "dofs"), [("fem", [9, 49, 49, 225, 225]), ("spectral", [9, 18, 36, 72, 144])])
def test_the_papers_hierarchy(space, dofs):
    rows = fs.rates(models.shift(), levels=4, samples=8, hierarchy="paper", space=space).levels
    assert [row["steps"] for row in rows] == [1, 2, 4, 8, 16]
    assert [row["dofs"] for row in rows] == [row["modes"] for row in rows] == dofs


def test_the_papers_rule_for_smooth_noise():
    """With s = 5 in 2-D, β = 2, so K ∝ √M."""
    rows = fs.rates(models.heat(smoothness=5), levels=4, samples=8, hierarchy="paper").levels
    assert [row["modes"] for row in rows] == [9, 13, 18, 26, 36]


def test_listed_levels_and_saved_files(tmp_path):
    levels = [fs.Level(steps=3, dofs=4), fs.Level(steps=6, dofs=9, modes=5), fs.Level(steps=18, dofs=20, modes=7)]
    study = fs.rates(models.heat(), samples=50, hierarchy=levels, space=fs.Spectral(lambda k: k))
    assert [(row["steps"], row["dofs"], row["modes"]) for row in study.levels] == [(3, 4, 4), (6, 9, 5), (18, 20, 7)]
    study.save(tmp_path)
    assert json.loads((tmp_path / "rates.json").read_text())["beta"] == study.beta
    assert {path.name for path in tmp_path.iterdir()} == {"rates.json", "rates.png", "levels.png"}


def test_fitted_error_matches_the_scatter_of_fits():
    rng, sizes = np.random.default_rng(0), np.array([4.0, 16, 64])
    fits = [fit_rate(sizes, sizes**-1.5 * np.exp(0.2 * rng.standard_normal(3)), 0.2 * sizes**-1.5) for _ in range(400)]
    values, errors = np.array(fits).T
    assert abs(values.mean() - 1.5) < 4 * values.std() / 20
    assert 0.9 < errors.mean() / values.std() < 1.5


def test_a_rate_is_found_where_the_steps_first_double_and_then_quadruple():
    steps = np.array([8, 16, 32, 64, 256])
    variances = np.diff(1 / steps) ** 2  # of a first-order scheme
    assert fit_rate(effective_steps(steps), variances, 0 * variances).value == pytest.approx(2)
    assert effective_steps([4, 4, 8]) == [4, 8]


@pytest.mark.parametrize(("beta", "case", "words"), [(2.5, 1, "ε^−2."), (2.03, 2, "log"), (1, 3, "ε^−3.00")])
def test_complexity_cases(beta, case, words):
    found, text = complexity_case(Rate(1, 0.01), Rate(beta, 0.02), Rate(2, 0.01))
    assert found == case
    assert words in text
