"""Operators and boundary conditions, against manufactured solutions and eigenfunctions."""

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from skfem.helpers import dot, grad
from support import MESHES, slope, value_of

import femspde as fs

PI = np.pi
STEPPERS = ["trapezoidal", "crank-nicolson", "implicit-euler"]


def error_norms(problem, exact, **options):
    """In L², by the trapezoidal rule, and at the worst vertex."""
    run = fs.simulate(problem, seed=0, **options)
    errors = np.abs(np.array([run.fields[name] for name in problem.fields]) - exact(run.mesh.points.T))
    return np.sqrt((errors**2).sum(axis=0)[run.mesh.cells].mean(axis=1) @ run.mesh.cell_measures), errors.max()


def largest_error(problem, exact, **options):
    return error_norms(problem, exact, **options)[1]


def assert_converges(problem, exact, bound, **options):
    """At second order in L², and to within `bound` at every vertex."""
    squares, worst = zip(*(error_norms(problem, exact, level=level, **options) for level in (2, 3, 4)), strict=True)
    assert slope([4, 8, 16], squares) < -1.85
    assert worst[-1] < bound


def bump(x):
    return np.sin(PI * x[0]) * np.sin(PI * x[1])


def test_diffusivity_that_varies_in_space():
    def source(x, t):
        return np.exp(-t) * (
            (0.2 * PI**2 * (1 + x[0]) - 1) * bump(x) - 0.1 * PI * np.cos(PI * x[0]) * np.sin(PI * x[1])
        )

    problem = fs.Problem("square", diffusivity=lambda x: 0.1 * (1 + x[0]), drift=source, initial=bump)
    assert_converges(problem, lambda x: bump(x) / np.e, 1e-3)


@pytest.mark.parametrize("as_function", [False, True])
def test_full_tensor(as_function):
    tensor = [[0.1, 0.04], [0.04, 0.05]]
    problem = fs.Problem(
        "square",
        diffusivity=(lambda x: [[0.1 + 0 * x[0], 0.04], [0.04, 0.05]]) if as_function else tensor,
        drift=lambda x: 0.15 * PI**2 * bump(x) - 0.08 * PI**2 * np.cos(PI * x[0]) * np.cos(PI * x[1]),
        initial=bump,
    )
    assert_converges(problem, bump, 1e-3)


@pytest.mark.parametrize("space", ["fem", "spectral"])
def test_diffusivity_and_reaction_by_field(space):
    problem = fs.Problem(
        "square",
        fields=("u", "v"),
        diffusivity={"u": 0.05, "v": [[0.02, 0], [0, 0.1]]},
        reaction=(-1.5, 0.5),
        initial=lambda x: (bump(x), 2 * bump(x)),
    )

    def exact(x):
        return bump(x) * np.exp(1.5 - 0.1 * PI**2), 2 * bump(x) * np.exp(-0.5 - 0.12 * PI**2)

    assert_converges(problem, exact, 2e-3, space=space)


def test_diffusivity_by_subdomain_gives_the_steady_state_of_two_resistances():
    mesh = fs.read_mesh(fs.box([1, 1], 4), subdomains={"soft": lambda x: x[0] < 0.5})
    boundary = {"left": fs.Dirichlet(0), "right": fs.Dirichlet(4), ...: fs.Neumann()}
    problem = fs.Problem(mesh, diffusivity={"soft": 1, ...: 3}, boundary=boundary, end_time=5)
    assert largest_error(problem, lambda x: np.minimum(6 * x[0], 2 + 2 * x[0]), level=1) < 1e-8


def test_users_form_sees_the_files_coordinates():
    unit = fs.box([1, 1], 4)
    mesh = fs.read_mesh(unit.points + np.array([10, 0]), unit.cells)
    form = skfem.BilinearForm(lambda u, v, w: 0.01 * w.x[0] * dot(grad(u), grad(v)) + 0.3 * u * v)
    given = fs.Problem(mesh, form=form, initial=1)
    same = fs.Problem(mesh, diffusivity=lambda x: 0.01 * x[0], reaction=0.3, initial=1)
    assert value_of(given, level=1, steps=8) == pytest.approx(value_of(same, level=1, steps=8), rel=1e-12)
    laplacian = fs.Problem(
        "square", form=skfem.BilinearForm(lambda u, v, _: 0.05 * dot(grad(u), grad(v))), initial=bump
    )
    assert_converges(laplacian, lambda x: bump(x) * np.exp(-0.1 * PI**2), 1e-3)


@pytest.mark.parametrize("stepper", STEPPERS)
def test_mixed_conditions_that_change_in_time(stepper):
    """u = exp(0.2 t + x + y) solves u′ = 0.1 Δu."""

    def exact(x, t=1.0):
        return np.exp(0.2 * t + x[0] + x[1])

    boundary = {
        "left": fs.Dirichlet(lambda x, t: exact(x, t)),
        "right": fs.Neumann(lambda x, t: 0.1 * exact(x, t)),
        "bottom": fs.Neumann(lambda x, t: -0.1 * exact(x, t)),
        "top": fs.Robin(lambda x: 1 + x[0], lambda x, t: (1.1 + x[0]) * exact(x, t)),
    }
    problem = fs.Problem("square", diffusivity=0.1, boundary=boundary, initial=lambda x: exact(x, 0))
    assert_converges(problem, exact, 6e-3, stepper=stepper)


def test_robin_eigenvalue():
    root = brentq(lambda w: w * np.tan(w) - 2, 0.1, 1.5)
    boundary = {"left": fs.Neumann(), "right": fs.Robin(1.0)}
    problem = fs.Problem("interval", diffusivity=0.5, boundary=boundary, initial=fs.Series([1]))
    assert value_of(problem, level=4) == pytest.approx(np.exp(-(root**2)), rel=1e-4)


@pytest.mark.parametrize("level", [-1, 0, 1])
def test_each_field_has_its_own_conditions(level):
    problem = fs.Problem(
        fs.box([1, 1], 12),
        fields=("held", "sealed"),
        boundary={"held": fs.Dirichlet(2), "sealed": fs.Neumann()},
        drift=(0, 0.5),
        initial=(0, 1),
        end_time=4,
    )
    assert largest_error(problem, lambda x: (2 + 0 * x[0], 3 + 0 * x[0]), level=level, stepper="implicit-euler") < 1e-8


def test_named_faces_in_three_dimensions():
    boundary = {"bottom": fs.Dirichlet(1), "top": fs.Neumann(2), ...: fs.Neumann()}
    problem = fs.Problem("cube", diffusivity=4, boundary=boundary, end_time=3)
    assert largest_error(problem, lambda x: 1 + x[2] / 2, level=1) < 1e-8


def test_tilted_plane_with_a_tensor_in_space():
    flat = fs.read_mesh(MESHES / "polygon.msh")
    turn = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    tilted = fs.read_mesh(flat.points @ turn[:2] + [5, 6, 7], flat.cells)
    tensor = np.diag([0.1, 0.02, 9.0])
    first = fs.Problem(flat, diffusivity=tensor[:2, :2], initial=lambda x: x[0])
    second = fs.Problem(tilted, diffusivity=turn.T @ tensor @ turn, initial=lambda x: (x.T - [5, 6, 7]) @ turn[0])
    assert value_of(second, level=1) == pytest.approx(value_of(first, level=1), rel=1e-9)


@pytest.mark.parametrize("space", ["fem", "spectral"])
@pytest.mark.parametrize("stepper", STEPPERS[:2])
def test_rough_start_does_not_ring(space, stepper):
    def exact(x):
        k = np.arange(1, 200)[:, None]
        return (2 * (1 - np.cos(PI * k / 2)) / (PI * k) * np.exp(-0.05 * (PI * k) ** 2) * np.sin(PI * k * x[0])).sum(0)

    def error(damped):
        problem = fs.Problem("interval", diffusivity=0.05, initial=lambda x: x[0] < 0.5, damped_start=damped)
        return largest_error(problem, exact, level=7, steps=16, space=space, stepper=stepper)

    assert error(None) < 3e-3
    assert error(False) > 0.1
