from dataclasses import replace

import numpy as np
import pytest

import femspde as fs

HEAT = fs.models.heat("interval")


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_values_and_paths_belong_to_the_same_samples(space):
    times = [0.25, 0.7, 1]
    quantities = {"middle": fs.At(fs.PointValue(0.5), times), "positive": fs.Probability(fs.PointValue(0.5), above=0)}
    run = fs.simulate(HEAT, quantities, level=1, samples=300, times=times, seed=1, space=space, workers=2)
    assert run.times == pytest.approx(times)
    assert run.paths["u"].shape == (300, 3, len(run.mesh.points))
    assert (np.diff(run.mesh.points[:, 0]) > 0).all()
    middle = run.paths["u"][:, :, np.abs(run.mesh.points[:, 0] - 0.5).argmin()]
    np.testing.assert_allclose(run.values["middle"], middle, atol=1e-12)
    np.testing.assert_array_equal(run.values["positive"], middle[:, -1] > 0)
    np.testing.assert_allclose(run.mean, middle.mean(axis=0))
    np.testing.assert_array_equal(run.paths["u"][0, -1], run.fields["u"])
    assert len(np.unique(middle[:, 0])) == 300


def test_what_does_not_fit_is_left_out_with_a_warning():
    options = {"level": 1, "samples": 200, "times": [0.5, 1], "seed": 2}
    whole = fs.simulate(HEAT, **options)
    cut = fs.simulate(HEAT, max_bytes=8 * 200 + 70 * whole.paths["u"][0].nbytes, **options)
    np.testing.assert_array_equal(cut.paths["u"], whole.paths["u"][:70])
    assert "only the first 70 samples" in cut.warnings[0]
    tiny = fs.simulate(HEAT, max_bytes=400, **options)
    assert (tiny.mean, len(tiny.values["SquaredNorm()"]), tiny.paths) == (whole.mean, 50, {})


def test_two_problems_share_their_noise_even_if_only_one_is_compiled():
    forced = replace(HEAT, drift=lambda u, t: np.interp(u, [0, 1], [t, t]))
    plain, other = (fs.simulate(each, fs.Integral(), level=3, steps=8, samples=5000, seed=3) for each in (HEAT, forced))
    gaps = other.values["Integral()"] - plain.values["Integral()"]
    assert np.ptp(gaps) < 1e-5 < gaps.mean()
