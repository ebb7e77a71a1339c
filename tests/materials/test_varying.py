"""Coefficients and boundary conditions that depend on the time and on the fields."""

import numpy as np
import pytest
from orders import ACROSS, SEALED, assert_order_in_space, assert_order_in_time, halves, sine
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d
from support import MESHES, assert_estimates, slope, value_of

import femspde as fs
from femspde.design.stage import design_of

MIDDLE = fs.PointValue(0.5)


def test_coefficients_of_the_time_keep_second_order():
    problem = fs.Problem("interval", diffusivity=lambda t: 0.05 + 0.1 * t, reaction=lambda t: 3 * t**2, initial=sine)
    assert_order_in_time(problem, MIDDLE, np.exp(-0.1 * np.pi**2 - 1), 2, 2e-4, level=2, space="fem2")


def test_a_tide_moves_a_wave():
    given = {"velocity": lambda t: np.cos(2 * np.pi * t), "boundary": fs.Periodic(), "initial": lambda x: sine(2 * x)}
    problem = fs.Problem("interval", diffusivity=0.002, end_time=0.25, **given)
    assert_order_in_time(problem, MIDDLE, np.exp(-0.002 * np.pi**2) * np.sin(1), 2, 3e-4, level=3, space="fem2")


def test_a_short_pulse_in_a_coefficient_is_found():
    problem = fs.Problem("interval", diffusivity=lambda t: 0.01 + 50 * (abs(t - 0.37) < 0.001), initial=sine)
    assert_estimates(problem, np.exp(-0.11 * np.pi**2), 2e-3, MIDDLE)


def test_barenblatts_mound_spreads():
    given = {"positive": True, "boundary": SEALED, "initial": lambda x: np.maximum(0.5 - x[0] ** 2 / 6, 0)}
    problem = fs.Problem(fs.box(10.0, 16, origin=-5), diffusivity=lambda u: u, end_time=3, **given)
    assert_estimates(problem, 0.5 / 4 ** (1 / 3), 1e-3, fs.PointValue(0))


def test_a_diffusivity_of_the_field_keeps_second_order():
    # u = a(t) + b(t) x² solves u′ = (u u_x)_x if b′ = 6 b² and a′ = 2 a b.
    def exact(x, t):
        return (1 + 3 * t) ** (-1 / 3) - 0.5 * x[0] ** 2 / (1 + 3 * t)

    sides = {"left": SEALED, "right": fs.Dirichlet(exact)}
    problem = fs.Problem("interval", diffusivity=lambda u: u, boundary=sides, initial=lambda x: exact(x, 0))
    assert_order_in_time(problem, MIDDLE, exact([0.5], 1), 2, 1e-4, level=1, steps=(16, 32, 64), space="fem2")


def test_a_diffusivity_of_the_gradient_reaches_its_steady_state():
    # The flux (0.01 + u_x²) u_x is 1. Merely lagging this coefficient would make the iteration swing.
    sides = {"left": fs.Dirichlet(0), "right": fs.Neumann(1)}
    problem = fs.Problem("interval", diffusivity=lambda u, grad: 0.01 + grad(u)[0] ** 2, boundary=sides, end_time=20)
    assert value_of(problem, fs.PointValue(1), level=2, steps=64) == pytest.approx(
        np.roots([1, 0, 0.01, -1]).real.max(), abs=1e-4
    )


def test_a_table_is_read_only_within_the_values_of_the_problem():
    table, sides = interp1d([290, 1210], [15, 25]), {"left": fs.Dirichlet(1200), "right": fs.Dirichlet(300)}
    problem = fs.Problem(
        fs.box(0.1, 4), diffusivity=lambda u: table(u), capacity=4e6, initial=300, boundary=sides, end_time=2e4
    )
    assert value_of(problem, fs.Flux("right"), level=1) == pytest.approx(20 * 900 / 0.1, rel=1e-4)


def test_a_thin_plate_radiates():
    cooling = solve_ivp(lambda t, u: -2e-9 * (u**4 - 300**4), (0, 5), [1000], rtol=1e-10).y[0, -1]
    radiating = fs.Neumann(lambda u: -1e-9 * (u**4 - 300**4))
    problem = fs.Problem("interval", diffusivity=1e6, boundary=radiating, initial=1000, end_time=5)
    assert_order_in_time(problem, MIDDLE, cooling, 2, 0.05, level=0, steps=(64, 128, 256))


def test_a_rate_of_transfer_may_depend_on_the_time():
    problem = fs.Problem("interval", diffusivity=1e6, boundary=fs.Robin(lambda t: t, lambda t: 3 * t), initial=1)
    assert_order_in_time(problem, MIDDLE, 3 - 2 * np.exp(-1), 2, 1e-3, level=0)


@pytest.mark.parametrize(
    ("mesh", "space", "level"), [("square", "fem2", 1), (MESHES / "channel.msh", "fem", -1), ("cube", "fem2", 0)]
)
def test_a_coefficient_that_only_seems_to_vary_changes_nothing(mesh, space, level):
    """The sites' matrices against scikit-fem's, with a flow, a tensor, a capacity and noise, also below a mesh."""
    mesh = fs.read_mesh(mesh)
    tensor, flow = 0.05 * (np.eye(mesh.dim) + 0.3), np.array([1, 0.3, 0.2])[: mesh.dim]
    given = {"initial": lambda x: x[0], "drift": 1, "noise": fs.Additive(fs.Brownian(), 0.2), "end_time": 0.2}
    fixed = fs.Problem(mesh, diffusivity=tensor, velocity=flow, reaction=2, capacity=3, **given)
    varying = fs.Problem(
        mesh,
        diffusivity=lambda u: [[entry + 0 * u for entry in row] for row in tensor],
        velocity=lambda t: flow,
        reaction=lambda u: 2 + 0 * u,
        capacity=lambda t: 3,
        **given,
    )
    options = {"level": level, "steps": 4, "space": space, "stepper": "implicit-euler"}
    # Below a mesh, the upwinding is that of one cell for many.
    assert value_of(varying, **options) == pytest.approx(value_of(fixed, **options), rel=1e-2 if level < 0 else 1e-7)


def test_a_pressure_drives_the_flow_of_a_tracer():
    # Water of the inflow's concentration stays there, and the pressure has the gradient −1.
    sides = {"p": ACROSS, "c": {"left": fs.Dirichlet(1), ...: SEALED}}
    given = {"fields": ("p", "c"), "diffusivity": (1, 0.01), "boundary": sides, "algebraic": "p", "end_time": 0.4}
    problem = fs.Problem("interval", velocity={"c": lambda p, grad: -grad(p)}, **given)
    # What has entered is b t, and κ / b more by diffusion.
    assert value_of(problem, fs.Integral("c"), level=5, steps=64) == pytest.approx(0.41, abs=1e-3)


def test_a_jump_inside_cells_is_doubted_if_the_diffusivity_changes():
    def doubts(jump):
        return design_of(fs.Problem("square", diffusivity=lambda u, x: (1 + u**2) * (1 + 9 * (x[0] > jump)))).doubts

    assert "jumps inside cells" in doubts(0.37)[0].reason
    assert not doubts(0.5)


def test_one_subdomain_may_vary_and_fields_may_read_each_other():
    # v = x. The resistance of u is ∫ 1 / (1 + x) over a, and ¼ over b.
    diffusivity = {"u": {"a": lambda v: 1 + v, "b": 2}, "v": 1}
    sides = {"u": ACROSS, "v": fs.Dirichlet(lambda x: x[0])}
    problem = fs.Problem(halves(), fields=("u", "v"), diffusivity=diffusivity, boundary=sides, end_time=5)
    assert_order_in_space(problem, fs.Flux("right", "u"), 1 / (np.log(1.5) + 0.25), 2, 1e-5, steps=64)


@pytest.mark.parametrize("material", [{"capacity": {"a": 2, "b": 1}}, {"diffusivity": lambda u: 0.05 * (1 + u**2)}])
def test_the_antithetic_variance_falls_at_second_order_for_noise_that_does_not_commute(material):
    noise = [
        fs.Pointwise(lambda u: 0.5 * np.sin(2 * u), fs.Brownian()),
        fs.Pointwise(lambda u: 0.5 * np.cos(2 * u), fs.Brownian()),
    ]
    problem = fs.Problem(halves(), **{"diffusivity": 0.05, **material}, noise=noise, initial=sine)
    steps = [8, 16, 32, 64]
    levels, decay = [fs.Level(refinements=0, steps=n) for n in steps], {}
    for method in ("antithetic", "milstein"):
        rows = fs.rates(
            problem, fs.Integral(), hierarchy=levels, method=method, samples=512, seed=1, workers=1, progress=False
        ).levels
        decay[method] = -slope(steps[1:], [row["variance"] for row in rows[1:]])
    # Each variance is good to about 15%, and so the slope to 0.1.
    assert decay["antithetic"] > 1.7
    assert decay["milstein"] < 1.4
