"""The covariance that each level's increments have, against the prescribed one."""

import exact
import numpy as np
import pytest
import scipy.linalg
from support import MESHES, assert_estimates, columns_of, solver_of

import femspde as fs
from femspde.design.stage import design_of
from femspde.noise.rational import MOST_POLES, partial_fractions
from femspde.noise.solved import SolvedIncrements


def pointwise(mesh, covariance, **options):
    return fs.Problem(mesh, diffusivity=0.05, noise=fs.Pointwise(lambda u: u, covariance), **options)


def covariance_of(solver):
    columns = columns_of(solver.sources[0])
    covariance = columns @ columns.T
    np.testing.assert_allclose(solver.sources[0].variance, covariance.diagonal(), rtol=2e-5, atol=1e-9)
    return covariance


@pytest.mark.parametrize(
    ("mesh", "smoothness", "refinements"),
    [
        ("interval", 0, 3),
        ("interval", -0.3, 3),
        ("interval", 0.4, 4),
        ("square", 1.2, 2),
        ("hexagon", 0.5, 2),
        ("cube", 2, 1),
        ("cube", 2.5, 1),
    ],
)
def test_rough_noise_is_the_power_of_the_discrete_operator(mesh, smoothness, refinements):
    solver = solver_of(pointwise(mesh, fs.Fractional(smoothness)), refinements=refinements)
    assert isinstance(solver.sources[0], SolvedIncrements)
    mass = solver.space.mass.toarray()
    values, vectors = scipy.linalg.eigh(solver.space.stiffness[0].toarray(), mass)
    in_eigenbasis = vectors.T @ mass @ covariance_of(solver) @ mass @ vectors
    relative = in_eigenbasis * np.outer(values, values) ** (smoothness / 2) - np.eye(len(values))
    assert (np.abs(relative).max(axis=1) <= 0.061 * (values / values[-1]) ** 0.75 + 1e-5).all()


@pytest.mark.parametrize("power", [-0.2, 0.05, 0.25, 0.6, 0.95, 1.3])
def test_poles_stay_few_on_a_very_fine_mesh(power):
    weights, shifts = partial_fractions(power, 2.0**18)
    points = np.geomspace(1, 2.0**18, 1000)
    error = np.abs((weights / (points[:, None] + shifts)).sum(axis=1) * points**power - 1)
    assert len(shifts) <= MOST_POLES
    assert (error <= 0.04 * (points / points[-1]) ** 0.75).all()


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_fractional_noise_has_the_greens_function_as_its_kernel(space):
    solver = solver_of(pointwise("interval", fs.Fractional(1)), space, dofs=127, modes=127)
    x = solver.space.nodes[:, 0]
    green = (np.minimum.outer(x, x) - np.outer(x, x)) / 0.05
    # The modes above 127 hold at most 2 / (0.05 π² 127) of it.
    np.testing.assert_allclose(covariance_of(solver), green, atol=0.032)


KERNELS = [
    (fs.Matern(0.3, nu=0.5, variance=2), lambda r: 2 * np.exp(-r / 0.3)),
    (fs.Matern(0.4), lambda r: (1 + 3**0.5 * r / 0.4) * np.exp(-(3**0.5) * r / 0.4)),
    (fs.Matern(0.4, nu=2.5), lambda r: (1 + (s := 5**0.5 * r / 0.4) + s**2 / 3) * np.exp(-s)),
    (fs.Matern(1, nu=3.5), lambda r: (1 + (s := 7**0.5 * r) + 0.4 * s**2 + s**3 / 15) * np.exp(-s)),
    (fs.Kernel(lambda x, y: np.exp(-((x - y) ** 2).sum(axis=0))), lambda r: np.exp(-(r**2))),
]


@pytest.mark.parametrize(("covariance", "of_distance"), KERNELS)
def test_kernels_are_met_at_the_nodes(covariance, of_distance):
    solver = solver_of(pointwise(MESHES / "polygon.msh", covariance, boundary=fs.Neumann()), refinements=1, modes=999)
    nodes = solver.space.nodes
    expected = of_distance(np.linalg.norm(nodes[:, None] - nodes, axis=-1))
    # The factorization stops at nodes⁻² of the variance, and its columns are single precision.
    np.testing.assert_allclose(covariance_of(solver), expected, atol=expected.max() * (len(nodes) ** -2 + 1e-6))


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_users_modes(space):
    listed = fs.Modes([lambda x: 1, lambda x: x[0] - 2 * x[1]], [0.5, 3])
    solver = solver_of(pointwise("square", listed), space, refinements=1)
    second = solver.space.nodes @ [1, -2]
    np.testing.assert_allclose(covariance_of(solver), 0.5 + 3 * np.outer(second, second), atol=1e-5)


COUPLED = [
    ("square", "fem", fs.Fractional(2), 2),
    ("hexagon", "fem", fs.Fractional(1.5), 2),
    (MESHES / "polygon.msh", "fem", fs.Fractional(1.2), 2),
    (fs.box([1, 1], 20), "fem", fs.Fractional(1.2), 0),
    (fs.box([1, 1], 20), "fem", fs.Fractional(2), 0),
    ("square", "fem", fs.Fractional(2), 3),  # solves above modes
    *[("square", None, fs.Fractional(2), level) for level in (2, 3, 4)],  # the same with a lumped mass, and two solves
    ("interval", "fem", fs.White(), 3),
    ("square", "fem", fs.Matern(0.5), 2),
    ("square", "spectral", fs.Matern(0.5), 2),
    ("square", "spectral", fs.Fractional(2), 2),
    ("square", "fem", fs.Modes(lambda k, x: np.cos(k * x[0]), lambda k: k**-4.0), 2),
]


@pytest.mark.parametrize(("mesh", "space", "covariance", "level"), COUPLED)
def test_a_level_has_the_same_law_as_fine_and_as_coarse(mesh, space, covariance, level, monkeypatch):
    """Its normals are a linear map of the finer level's, which must have orthonormal rows. And it must couple."""
    monkeypatch.setattr("femspde.noise.truncation.MOST_MODE_VALUES", 50_000)
    discretization = design_of(pointwise(mesh, covariance), None, space, "milstein", "trapezoidal").discretization
    plans = [discretization.plan(fs.Level(refinements=r)) for r in (level, level - 1)]
    fine, partner = discretization.solver(plans[0]), discretization.partner(*plans)
    coarse, count = partner.solver, fine.sources[0].count
    assert coarse is discretization.solver(plans[1])
    rotation = partner.couplings[0](np.eye(count, dtype=np.float32)[None])[0]
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(len(rotation)), atol=1e-5)

    lift = discretization.ladder.lift(plans[1].resolution, plans[0].resolution)
    upper = fine.space.from_nodes(columns_of(fine.sources[0]))
    lower = lift @ coarse.space.from_nodes(columns_of(coarse.sources[0]) @ rotation)
    smooth = fine.space.mass_times(fine.space.modes(3, 0).combine(np.eye(3))).T
    assert np.linalg.norm(smooth @ (upper - lower)) < 0.15 * np.linalg.norm(smooth @ upper)


def test_large_levels_switch_from_modes_to_solves(monkeypatch):
    monkeypatch.setattr("femspde.noise.truncation.MOST_MODE_VALUES", 5000)
    result = assert_estimates(fs.models.heat(), exact.heat([1, 1]), 0.008, estimator="multilevel")
    assert [row["modes"] for row in result.levels[:3]] == [9, 16, 225]
