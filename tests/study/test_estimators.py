"""The three settings of the estimator, on problems with exact answers."""

import exact
import pytest
from support import assert_estimates

import femspde as fs

WHITE = {"diffusivity": 0.1, "smoothness": 0, "end_time": 0.1}


def test_multilevel_is_one_chain_of_independent_samples_without_weights():
    result = assert_estimates(fs.models.heat(), exact.heat([1, 1]), 0.005, estimator="multilevel")
    assert [(row["steps"], row["weight"], row["sobol"]) for row in result.levels] == [
        (4 ** row["level"], 1, False) for row in result.levels
    ]


def test_auto_refines_mesh_and_steps_apart_and_extrapolates():
    result = assert_estimates(fs.models.heat(), exact.heat([1, 1]), 1e-3)
    assert result.settings["estimator"] == "multi-index"
    finest = max(row["level"] for row in result.levels)
    assert max(row["steps"] for row in result.levels if row["level"] == finest) < 4**finest / 4
    assert max(row["weight"] for row in result.levels) > 1
    assert result.value == pytest.approx(sum(row["weight"] * row["mean"] for row in result.levels), rel=1e-12)


@pytest.mark.parametrize(("estimator", "ran"), [("auto", "one chain"), ("multi-index", "multi-index")])
def test_white_noise_whose_means_lie_on_a_ridge(estimator, ran):
    result = assert_estimates(fs.models.heat("interval", **WHITE), exact.heat([1], **WHITE), 0.006, estimator=estimator)
    assert result.settings["estimator"] == ran


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_probability_of_one_in_a_thousand(seed):
    """The integral of u is normal, with the variance 1/24."""
    problem = fs.Problem("interval", noise=fs.Additive(fs.White()))
    indicator = fs.Functional(lambda u, integral: integral(u) > 3.09 / 24**0.5)
    result = fs.estimate(problem, indicator, rmse=2e-4, seed=seed, progress=False)
    assert result.converged
    assert abs(result.value - 0.0010008) < 3 * 2e-4


@pytest.mark.parametrize("options", [{"estimator": "multiindex"}, {"estimator": "multi-index", "hierarchy": "paper"}])
def test_an_estimator_that_cannot_be_is_refused(options):
    with pytest.raises(fs.InputError, match="multi-index"):
        fs.estimate(fs.models.heat(), rmse=0.1, **options)
