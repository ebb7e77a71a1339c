from dataclasses import replace

import numpy as np
import pytest

from femspde.errors import InputError
from femspde.mesh.locating import interpolation
from femspde.mesh.refinement import refine
from femspde.mesh.shapes import SHAPES, box


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_weights_are_those_that_made_the_points_on_a_strongly_graded_mesh(dim):
    mesh = box([1] * dim, 6)
    mesh = replace(mesh, points=mesh.points**6)
    random = np.random.default_rng(dim)
    weights = random.dirichlet(np.ones(dim + 1), len(mesh.cells))
    values = random.normal(size=len(mesh.points))
    matrix = interpolation(mesh, np.einsum("nc,ncd->nd", weights, mesh.points[mesh.cells]))
    assert matrix.format == "csr"
    assert matrix @ values == pytest.approx((weights * values[mesh.cells]).sum(axis=1), abs=1e-9)


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("scale", "shift"), [(1e-6, 0), (0.3, 5e6)])
def test_vertices_and_midpoints_are_found_in_any_position(name, scale, shift):
    mesh = replace(SHAPES[name](), curves=None)
    tilt = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0][: mesh.dim]
    mesh = replace(mesh, points=scale * mesh.points @ tilt + shift)
    fine, prolongation = refine(mesh)
    assert abs(interpolation(mesh, fine.points) - prolongation).max() < 1e-7


def test_a_notch_is_outside_and_its_edge_is_inside():
    square = box((1, 1))
    mesh = replace(square, cells=square.cells[square.points[square.cells].mean(axis=1).min(axis=1) < 0.5])
    assert interpolation(mesh, [[0.5 + 1e-12, 0.6]]) @ mesh.points == pytest.approx(np.array([[0.5, 0.6]]))
    with pytest.raises(InputError, match=r"\(0.501, 0.6\) lies outside"):
        interpolation(mesh, [[0.1, 0.1], [0.501, 0.6]])


def test_a_trailing_zero_is_allowed():
    mesh = box((1, 1))
    assert interpolation(mesh, [[0.3, 0.4, 0]]) @ mesh.points == pytest.approx(np.array([[0.3, 0.4]]))


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([[0.3, 0.4, 0.1]], "outside"),
        ([[1e200, 0.4]], "outside"),
        ([[0.3]], r"\(0.3\) has 1 coordinate"),
        ([[0.3, 0.4, 0, 0]], "has 4 coordinate"),
        ([[0.3, np.nan]], "not finite"),
        ([[0.3, 0.4], [0.3]], "2 numbers"),
        ("middle", "2 numbers"),
    ],
)
def test_bad_points_are_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        interpolation(box((1, 1)), points)
