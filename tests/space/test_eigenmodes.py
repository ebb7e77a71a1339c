import numpy as np
import pytest
import scipy.linalg
from exact import box_eigenvalues
from support import MESHES, slope

import femspde as fs
from femspde.design.stage import design_of


def ladder_of(mesh, space="fem", **options):
    return design_of(fs.Problem(mesh, **options), None, space, "euler", "trapezoidal").discretization.ladder


@pytest.mark.parametrize(("mesh", "levels"), [("interval", [4, 5, 6]), ("square", [2, 3, 4]), ("cube", [1, 2])])
def test_eigenvalues_converge_at_second_order(mesh, levels):
    ladder = ladder_of(mesh)
    exact = box_eigenvalues([1] * ladder.mesh.dim, 4, diffusivity=1)
    errors = np.array([ladder.space(level).modes(4, 0).values / exact - 1 for level in levels])
    assert slope(2.0 ** np.array(levels), errors.max(axis=1)) == pytest.approx(-2, abs=0.1)
    assert (errors > 0).all()
    assert errors[-1].max() < 0.05


@pytest.mark.parametrize("mesh", ["square", "hexagon", MESHES / "polygon.msh"])
def test_iteration_finds_the_dense_solvers_lowest_modes(mesh):
    space = ladder_of(mesh).space(3 if isinstance(mesh, str) else 2)
    modes, mass = space.modes(40, 0), space.mass.toarray()
    exact = scipy.linalg.eigh(space.stiffness[0].toarray(), mass, eigvals_only=True)[:40]
    np.testing.assert_allclose(modes.values[:5], exact[:5], rtol=1e-5)
    np.testing.assert_allclose(modes.values, exact, rtol=1e-2)
    np.testing.assert_allclose(modes.vectors.T @ mass @ modes.vectors, np.eye(40), atol=1e-9)
    assert (modes.vectors[:, 0] > 0).all()


@pytest.mark.parametrize("mesh", ["square", "hexagon"])
def test_modes_continue_one_family_through_equal_eigenvalues(mesh):
    ladder = ladder_of(mesh)
    coarse, fine = ladder.space(2).modes(16, 0), ladder.space(3).modes(32, 0)
    overlap = fine.coefficients(ladder.lift(2, 3) @ coarse.vectors)
    assert (overlap.diagonal()[:10] > 0.99).all()


def test_spectral_eigenvalues_of_a_cuboid():
    space = ladder_of(fs.box([1, 2, 0.7], 2), "spectral").space(200)
    np.testing.assert_allclose(space.eigenvalues[0], box_eigenvalues([1, 2, 0.7], 200, diffusivity=1))


@pytest.mark.parametrize("left", [fs.Dirichlet(), fs.Neumann()])
@pytest.mark.parametrize("right", [fs.Dirichlet(), fs.Neumann()])
def test_fast_transforms_evaluate_the_eigenfunctions(left, right):
    boundary = {"left": left, "right": right, ...: fs.Dirichlet()}
    space = ladder_of(fs.box([2, 1]), "spectral", boundary=boundary).space(30)
    wave = np.sin if isinstance(left, fs.Dirichlet) else np.cos
    along = space.indices[0] + (isinstance(left, fs.Dirichlet) + isinstance(right, fs.Dirichlet)) / 2
    x, y = space.nodes.T[..., None]
    expected = np.where(along > 0, 2**0.5, 1) * wave(np.pi * along * x / 2) * np.sin(np.pi * (space.indices[1] + 1) * y)
    np.testing.assert_allclose(space.to_nodes(np.eye(30)), expected, atol=1e-12)
    np.testing.assert_allclose(space.from_nodes(expected), np.eye(30), atol=1e-12)
