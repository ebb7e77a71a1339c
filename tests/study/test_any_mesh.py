"""Units, position, and meshes that are already fine."""

import exact
import numpy as np
import pytest
from scipy.spatial import Delaunay
from support import MESHES, assert_estimates

import femspde as fs


def scattered_square(side):
    """An unstructured mesh of the unit square with side² vertices."""
    points = fs.box([1, 1], side - 1).points.copy()
    inside = (np.abs(points - 0.5) < 0.5 - 1e-9).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.3, 0.3, (inside.sum(), 2)) / side
    return fs.read_mesh(points, Delaunay(points).simplices)


@pytest.mark.parametrize(("scale", "offset"), [(1e-3, 0), (300, [512340, 6712850])])
@pytest.mark.parametrize(
    ("name", "space"), [(MESHES / "polygon.msh", "fem"), ("square", "fem"), ("square", "spectral"), (16, "fem")]
)
@pytest.mark.parametrize("model", ["heat", "rough", "shift", "epidemic"])
def test_scaled_and_shifted_copy_gives_the_same_answer(model, name, space, scale, offset):
    mesh = scattered_square(name) if isinstance(name, int) else fs.read_mesh(name)
    copy = fs.read_mesh(mesh.points * scale + offset, mesh.cells)
    options = {"smoothness": 1.2} if model == "rough" else {}
    build = getattr(fs.models, model.replace("rough", "heat"))
    original, moved = (
        fs.simulate(build(each, diffusivity=0.05 * size**2, **options), level=1, samples=32, seed=5, space=space)
        for each, size in ((mesh, 1), (copy, scale))
    )
    assert (moved.dofs, moved.steps, moved.modes) == (original.dofs, original.steps, original.modes)
    assert moved.mean == pytest.approx(original.mean, rel=1e-5)


def test_fine_mesh_is_sampled_mostly_below_itself():
    mesh = scattered_square(60)
    result = assert_estimates(fs.models.coupled(mesh), exact.coupled([1, 1]), 0.015)
    assert result.levels[0]["level"] < -1
    assert result.levels[0]["dofs"] < 100
    assert sum(row["samples"] for row in result.levels if row["level"] >= 0) <= 128
    np.testing.assert_array_equal(result.mesh.points, mesh.points)


def test_small_source_between_the_coarse_nodes_is_not_missed():
    """It heats the vertex at 101/256 alone, and with zero flux all the heat stays."""
    source = 101 / 256
    problem = fs.Problem(
        fs.box(1, 256),
        diffusivity=0.002,
        boundary=fs.Neumann(),
        drift=lambda x: 256 * np.maximum(1 - 256 * np.abs(x[0] - source), 0),
    )
    assert fs.estimate(problem, fs.Integral(), rmse=0.01, seed=0).value == pytest.approx(1)


def test_many_diffusion_times_do_not_ring():
    """A millimetre-sized domain with the default diffusivity forgets its start at once."""
    result = fs.estimate(fs.models.anderson(fs.box([2e-3, 1e-3])), rmse=1e-3, seed=0)
    assert result.converged
    assert result.value < 1e-6
