"""Kernels of short range, the variance that modes leave out, and the leading directions."""

import numpy as np
import pytest
from support import MESHES, columns_of, solver_of

import femspde as fs
from femspde.design.stage import design_of
from femspde.noise import stationary
from femspde.noise.factorization import kernel_columns


def noisy(mesh, covariance, **options):
    return fs.Problem(mesh, **{"boundary": fs.Neumann(), "noise": fs.Pointwise(lambda u: u, covariance), **options})


def gaussian(x, y):
    return (1 + x[0]) * (1 + y[0]) * np.exp(-((x - y) ** 2).sum(axis=0) / (2 * 0.1**2))


@pytest.mark.parametrize(
    ("mesh", "refinements", "largest", "error"),
    [("square", 3, 10**6, 1e-3), ("square", 3, 0, 0.05), (MESHES / "polygon.msh", 1, 10**6, 0.2)],
)
def test_the_fourier_series_has_the_kernel_at_the_nodes(mesh, refinements, largest, error, monkeypatch):
    monkeypatch.setattr(stationary, "_LARGEST_MATRIX", (largest, largest))
    solver = solver_of(noisy(mesh, fs.Kernel(gaussian)), refinements=refinements)
    source, x = solver.sources[0], solver.space.nodes.T
    assert isinstance(source, stationary.FourierIncrements)
    columns, expected = columns_of(source), gaussian(x[:, :, None], x[:, None])
    np.testing.assert_allclose(source.variance, (columns**2).sum(axis=1), rtol=1e-4)
    np.testing.assert_allclose(source.full_variance, expected.diagonal())
    np.testing.assert_allclose(columns @ columns.T, expected, atol=error * expected.max())


@pytest.mark.parametrize("space", ["fem", "fem2", "spectral"])
def test_coarse_levels_do_not_alias(space):
    """∫ W has the variance ∬ k, which is 2π length² here. Values at the nodes would give about h²."""
    solver = solver_of(noisy("square", fs.Matern(0.002, 0.5)), space, refinements=1)
    variance = ((solver.space.node_weights @ columns_of(solver.sources[0])) ** 2).sum()
    assert variance == pytest.approx(2 * np.pi * 0.002**2, rel=0.1)


@pytest.mark.parametrize("covariance", [fs.Matern(0.03, 0.5), fs.Matern(0.3, 0.5)])
@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_a_random_start_has_its_whole_variance_as_fine_and_as_coarse(covariance, space):
    problem = fs.Problem("square", initial=fs.Random(np.exp, covariance))
    discretization = design_of(problem, None, space, "euler", "trapezoidal").discretization
    plans = [discretization.plan(fs.Level(refinements=r)) for r in (2, 1)]
    fine, partner = discretization.solver(plans[0]).all_sources[0], discretization.partner(*plans)
    coarse = partner.solver.all_sources[0]
    coupled = coarse.field(partner.couplings[0](np.eye(fine.count, dtype=np.float32)[None])[0])
    np.testing.assert_allclose((columns_of(fine) ** 2).sum(axis=1), 1, rtol=1e-5)
    np.testing.assert_allclose(coupled @ coupled.T, columns_of(coarse) @ columns_of(coarse).T, atol=1e-5)
    np.testing.assert_allclose((coupled**2).sum(axis=1), 1, rtol=1e-5)


@pytest.mark.parametrize("length", [0.02, 0.3])
def test_matern_noise_on_a_ring_has_no_seam(length):
    solver = solver_of(noisy("interval", fs.Matern(length), boundary=fs.Periodic()), refinements=5)
    columns = columns_of(solver.sources[0])[np.argsort(solver.space.nodes[:, 0])]
    with_next = (columns * np.roll(columns, 1, axis=0)).sum(axis=1)
    np.testing.assert_allclose(with_next, with_next[10], atol=1e-3)


def test_a_kernel_that_is_not_periodic_is_refused_on_a_ring():
    with pytest.raises(fs.FemspdeError, match="not periodic"):
        solver_of(noisy("interval", fs.Kernel(gaussian), boundary=fs.Periodic()))


def test_factorizing_in_blocks_meets_the_kernel():
    points, kernel = fs.box([1, 1], 70).points, fs.Matern(0.5, 2.5)
    columns = kernel_columns(kernel.pairs, points, 200)[0][::53]
    x = points[::53].T
    np.testing.assert_allclose(columns @ columns.T, kernel(x[:, :, None], x[:, None]), atol=3e-4)


@pytest.mark.parametrize(("space", "smoothness"), [("fem", 2), ("fem", 0.5), ("fem", 0), ("spectral", 1)])
def test_noise_of_mean_zero(space, smoothness):
    solver = solver_of(noisy("interval", fs.Fractional(smoothness, mean_zero=True)), space, refinements=4)
    source, x, weights = solver.sources[0], solver.space.nodes[:, 0], solver.space.node_weights
    columns = columns_of(source)
    assert np.abs(weights @ columns).max() < 1e-6 * np.abs(columns).max()
    np.testing.assert_allclose(source.variance, (columns**2).sum(axis=1), rtol=1e-4)
    first = (weights * np.sqrt(2) * np.cos(np.pi * x)) @ columns
    assert first @ first == pytest.approx(np.pi ** (-2 * smoothness), rel=0.01)


@pytest.mark.parametrize(
    ("space", "covariance"),
    [("fem", fs.Matern(0.5)), ("fem", fs.Fractional(1.2)), ("fem", fs.Fractional(2)), ("spectral", fs.Fractional(2))],
)
def test_the_leading_directions_hold_nearly_the_most_variance(space, covariance):
    source = solver_of(noisy("square", covariance, boundary=None), space, refinements=2).sources[0]
    directions, sizes = source.leading(12)
    directions = np.eye(source.count, 12) if directions is None else directions
    columns = columns_of(source) / np.sqrt(source.rows)
    np.testing.assert_allclose(directions.T @ directions, np.eye(12), atol=1e-5)
    np.testing.assert_allclose(np.linalg.norm(columns @ directions, axis=0), sizes, rtol=0.05)
    assert (np.diff(sizes) <= 0.02 * sizes[1:]).all()
    assert (sizes**2).sum() > 0.9 * (np.linalg.svd(columns, compute_uv=False)[:12] ** 2).sum()
