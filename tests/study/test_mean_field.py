import numpy as np
import pytest

import femspde as fs
from femspde.design.stage import design_of
from femspde.mesh.refinement import refine
from femspde.space.elements import Linear

QUIET = {"workers": 1, "progress": False}


def decaying(mesh, noise=0.5, **given):
    """Itô noise leaves the mean alone, so that is the first mode's."""
    term = fs.Pointwise(lambda u: noise * u, fs.Matern(0.5))
    return fs.Problem(mesh, diffusivity=0.05, initial=first_mode, noise=term, **given)


def first_mode(x):
    return np.prod(np.sin(np.pi * x), axis=0)


def true_error(result):
    """Of the function that is linear between the vertices."""
    mesh, values = result.mesh, result.value
    for _ in range(2):
        mesh, prolongation = refine(mesh)
        values = prolongation @ values
    misses = values - np.exp(-0.05 * mesh.dim * np.pi**2) * first_mode(mesh.points.T)
    return np.sqrt(misses @ Linear(mesh).mass(mesh.cells) @ misses)


@pytest.mark.parametrize(("mesh", "noise", "rmse"), [("interval", 1.0, 2e-3), ("square", 0.05, 2e-3)])
def test_the_stated_error_is_that_of_the_whole_field(mesh, noise, rmse):
    """Sampling rules the first case, and the mesh the second."""
    results = [fs.estimate(decaying(mesh, noise), fs.MeanField(), rmse=rmse, seed=seed, **QUIET) for seed in range(4)]
    assert all(result.converged and result.rmse <= rmse for result in results)
    true, stated = (
        np.sqrt(np.mean(np.square(each))) for each in ([*map(true_error, results)], [r.rmse for r in results])
    )
    # Four errors of a few degrees of freedom each give their mean square to about a half.
    assert stated / 3 < true < 1.5 * stated


def test_every_level_sees_the_same_white_noise():
    ladder = design_of(decaying("square"), None, "fem2").ladder
    coarse, fine = (ladder.space(level) for level in (0, 1))
    assert fine.white_noise(64) @ ladder.lift(0, 1) == pytest.approx(coarse.white_noise(64))
    wave = np.sin(9 * fine.nodes[:, 0])
    # The mean of n squared normals has the standard error √(2 / n).
    assert np.mean((fine.white_noise(800) @ wave) ** 2) == pytest.approx(wave @ fine.mass @ wave, rel=3 * 0.05)


def test_a_field_goes_with_other_quantities_and_is_saved(tmp_path):
    asked = {"mass": fs.Integral(), "field": fs.MeanField()}
    result = fs.estimate(decaying("interval"), asked, relative=0.01, seed=1, out=tmp_path, **QUIET)
    field = result["field"]
    assert result.converged
    assert field.value is result.fields["mean"]
    assert field.rmse < 0.013 * np.exp(-0.05 * np.pi**2) / np.sqrt(2)
    assert "RMSE in L2" in str(result)
    assert "from 0 to" in result._repr_html_()
    assert fs.load(tmp_path)["field"] == field


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fs.At(fs.MeanField(), 0.5), "end time"),
        (lambda: fs.TimeAverage(fs.MeanField()), "alone"),
        (lambda: fs.Variance(fs.MeanField()), "varies from path to path"),
        (lambda: fs.estimate(decaying("interval"), fs.MeanField("v"), rmse=0.1), "field"),
        (lambda: fs.estimate(decaying("interval"), fs.MeanField(), rmse=0.1, space="spectral"), "finite elements"),
        (lambda: fs.simulate(decaying("interval"), fs.MeanField(), samples=2), "estimate"),
        (lambda: fs.rates(decaying("interval"), fs.MeanField(), samples=2, levels=1), "estimate"),
    ],
)
def test_what_a_field_cannot_do_is_refused(call, words):
    with pytest.raises(fs.InputError, match=words):
        call()
