"""Finite elements converge in mean square like h^min(α, 2), where α = 1 + s − d/2 for the heat equation."""

import pytest

import femspde as fs


@pytest.mark.parametrize(
    ("shape", "dim", "levels", "smoothness"),
    [("interval", 1, 4, 3), ("interval", 1, 4, 0.6), ("interval", 1, 4, 0), ("square", 2, 2, 4), ("square", 2, 2, 1.2)],
)
def test_strong_rate_in_the_mesh_width(shape, dim, levels, smoothness):
    problem = fs.models.heat(shape, smoothness=smoothness)
    study = fs.rates(problem, refine="space", levels=levels, samples=32, seed=1, workers=1, progress=False)
    assert study.strong == pytest.approx(min(1 + smoothness - dim / 2, 2), abs=0.2)
