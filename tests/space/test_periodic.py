"""Periodic sides, against Fourier series."""

import numpy as np
import pytest

import femspde as fs
from femspde.mesh.simplicial import Mesh
from femspde.problem.problem import Statement
from femspde.space.axes import PeriodicAxis
from femspde.space.choice import ladder_of
from femspde.space.periodicity import rolled_up

TAU = 2 * np.pi
RUN = {"seed": 1, "workers": 1, "progress": False}


def ladder(mesh, space="fem", **given):
    problem = fs.Problem(mesh, **{"boundary": fs.Periodic()} | given)
    return ladder_of(space, problem.mesh, Statement(problem).operators, 1.0)


@pytest.mark.parametrize(("space", "order"), [("fem", 2), ("fem2", 4)])
@pytest.mark.parametrize("dim", [1, 2])
def test_a_torus_has_the_eigenvalues_of_whole_waves(dim, space, order):
    spaces = ladder(fs.box([1] * dim), space)
    values = np.array([spaces.space(level).modes(1 + 2 * dim, 0).values for level in (1, 2)])
    assert values[:, 0] == pytest.approx(0, abs=1e-8)
    errors = values[:, 1:] / TAU**2 - 1
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)
    assert spaces.space(1).dofs == (4 * order) ** dim


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_the_levels_below_are_periodic_subspaces(dim):
    spaces = ladder(fs.box([1] * dim, (32, 16, 8)[dim - 1]))
    assert spaces.coarsest < 0
    coarse, fine, lift = spaces.space(-1), spaces.space(1), spaces.lift(-1, 1)
    assert abs(lift.T @ fine.stiffness[0] @ lift - coarse.stiffness[0]).max() < 1e-10
    assert lift @ np.ones(coarse.size) == pytest.approx(1)
    assert coarse.modes(2, 0).values[1] == pytest.approx(TAU**2, rel=(0.02, 0.07, 0.3)[dim - 1])


@pytest.mark.parametrize("space", ["fem", "fem2", "spectral"])
@pytest.mark.parametrize(
    "boundary",
    [
        {"left": fs.Periodic("right"), ...: fs.Dirichlet()},
        {"left": fs.Periodic("right"), "right": fs.Periodic("left"), ...: fs.Dirichlet()},
        {"top": fs.Dirichlet(), "bottom": fs.Dirichlet(), ...: fs.Periodic()},
    ],
)
def test_a_channel_is_periodic_in_one_direction(space, boundary):
    def wave(x):
        return np.cos(np.pi * x[0] - 1) * np.sin(np.pi * x[1])

    problem = fs.Problem(fs.box([2, 1], [8, 4]), diffusivity=0.02, boundary=boundary, initial=wave)
    done = fs.simulate(problem, fs.PointValue([2, 0.5]), space=space, level=2, steps=16, **RUN)
    decay = np.exp(-0.04 * np.pi**2)
    assert done.mean == pytest.approx(decay * np.cos(1), rel=0.01)
    assert done.fields["u"] == pytest.approx(decay * wave(done.mesh.points.T), abs=0.01)


def test_a_hexagon_joins_three_pairs_of_sides():
    pairs = {"top": "bottom", "upper_left": "lower_right", "upper_right": "lower_left"}
    spaces = ladder("hexagon", "fem2", boundary={name: fs.Periodic(other) for name, other in pairs.items()})
    assert spaces.space(1).modes(7, 0).values[1:] == pytest.approx((4 * np.pi / 3) ** 2, rel=2e-3)


def test_an_integrand_need_not_be_periodic():
    problem = fs.Problem("interval", boundary=fs.Periodic(), initial=1)
    assert fs.simulate(problem, fs.Integral(lambda u, x: u * x[0]), **RUN).mean == pytest.approx(0.5)


@pytest.mark.parametrize(("count", "size"), [(7, 10), (8, 9), (1, 2)])
def test_the_fast_transform_is_the_matrix_of_fourier_modes(count, size):
    axis, given = PeriodicAxis(size), np.random.default_rng(0).standard_normal((count, 3))
    values = axis.transform(given, 0, size, to_grid=True)
    assert values == pytest.approx(axis.functions((np.arange(size) + 0.5) / size, count) @ given)
    assert axis.transform(values, 0, size, to_grid=False)[:count] == pytest.approx(given)


def test_a_spectral_variance_is_drawn_exactly():
    spaces = ladder("interval", "spectral")
    space = spaces.space(6)
    field = np.random.default_rng(0).standard_normal(6)
    values = space.probe(field[:, None])[:, 0]
    mean, square = spaces.draw_moments(values, values**2, 6, 6)
    assert mean == pytest.approx(spaces.draw(field, 6, 6))
    assert square == pytest.approx(mean**2)


def uneven():
    mesh = fs.box([1, 1])
    points = mesh.points.copy()
    points[:, 1] **= 1 + points[:, 0]
    return Mesh(points, mesh.cells, mesh.boundaries)


@pytest.mark.parametrize(
    ("mesh", "given", "message"),
    [
        (uneven(), {"boundary": fs.Periodic()}, "do not match"),
        ("square", {"boundary": {"left": fs.Periodic("top"), ...: fs.Neumann()}}, "do not match"),
        ("square", {"boundary": {"left": fs.Periodic(), ...: fs.Neumann()}}, "do not match"),
        ("hexagon", {"boundary": fs.Periodic()}, "no box"),
        ("square", {"boundary": fs.Periodic("right")}, "another side"),
        ("interval", {"boundary": {"left": fs.Periodic("right"), "right": fs.Neumann()}}, "no other condition"),
        ("interval", {"fields": ("u", "v"), "boundary": {"u": fs.Periodic()}}, "different sides"),
    ],
)
def test_sides_that_cannot_be_joined_are_refused(mesh, given, message):
    with pytest.raises(fs.InputError, match=message):
        fs.Problem(mesh, **given)


@pytest.mark.parametrize(
    "periods", [[[2, 0]], [[1, 0], [0, 3]], [[0, 2], [3**0.5, 1], [3**0.5, -1]], [[1, 0], [0.4, 1]]]
)
def test_rolling_up_joins_the_sides_and_keeps_short_distances(periods):
    periods, rng = np.array(periods, float), np.random.default_rng(0)
    points, steps = rng.random((9, 2)), 1e-5 * rng.standard_normal((9, 2))
    rolled = rolled_up(points, periods)
    assert rolled_up(points + periods[-1], periods) == pytest.approx(rolled)
    distances = np.linalg.norm(rolled_up(points + steps, periods) - rolled, axis=1)
    assert distances == pytest.approx(np.linalg.norm(steps, axis=1), rel=1e-6)
