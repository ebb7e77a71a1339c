"""Velocity and coupled fields, against travelling waves, Gaussians and matrix exponentials."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
import skfem
from skfem.helpers import grad

import femspde as fs
from femspde.kernels.sparse import Rows
from femspde.kernels.stepping import StepMatrices
from femspde.kernels.unsymmetric import lu_factor
from femspde.problem.problem import Statement
from femspde.space.choice import ladder_of

TAU = 2 * np.pi
RUN = {"seed": 1, "workers": 1, "progress": False}
SPACES = ["fem", "fem2", "spectral"]
WAVE = {("u", "v"): fs.Coupling(reaction=-1), ("v", "u"): fs.Coupling(diffusivity=1)}


def space_of(problem, level, space="fem"):
    ladder = ladder_of(space, problem.mesh, Statement(problem).operators, 1.0)
    return ladder.space(ladder.resolution(level))


@pytest.mark.parametrize(("space", "order", "levels"), [("fem", 2, (5, 6)), ("fem2", 4, (4, 5))])
def test_a_travelling_wave_converges_at_the_order_of_the_elements(space, order, levels):
    problem = fs.Problem(
        "interval",
        boundary=fs.Periodic(),
        diffusivity=0.02,
        velocity=1,
        end_time=0.3,
        damped_start=False,
        initial=lambda x: np.cos(TAU * x[0]),
    )
    quantity = fs.Integral(lambda u, x: u * np.cos(TAU * (x[0] - 0.2)))
    exact = 0.5 * np.exp(-0.006 * TAU**2) * np.cos(0.1 * TAU)
    errors = [fs.simulate(problem, quantity, space=space, level=n, steps=2**14, **RUN).mean - exact for n in levels]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("space", SPACES)
def test_fields_move_each_with_its_own_velocity(space):
    def wave(x, shift=(0, 0)):
        return np.sin(TAU * (x[0] - shift[0])) * np.cos(TAU * (x[1] - shift[1]))

    problem = fs.Problem(
        "square",
        fields=("u", "v"),
        boundary=fs.Periodic(),
        diffusivity=(0.005, 0),
        initial=(wave, wave),
        velocity={"u": (0.3, -0.1), "v": (0, 0.2)},
    )
    done = fs.simulate(problem, fs.SquaredNorm(), space=space, level=3 - (space == "fem2"), steps=128, **RUN)
    x = done.mesh.points.T
    assert done.fields["u"] == pytest.approx(np.exp(-0.01 * TAU**2) * wave(x, (0.3, -0.1)), abs=0.02)
    assert done.fields["v"] == pytest.approx(wave(x, (0, 0.2)), abs=0.02)


def test_a_boundary_layer_is_exact_at_the_nodes_of_a_coarse_mesh():
    problem = fs.Problem(
        "interval",
        diffusivity=0.01,
        velocity=1,
        boundary={"left": fs.Dirichlet(1), "right": fs.Dirichlet(0)},
        end_time=50,
    )
    done = fs.simulate(problem, level=1, steps=50, stepper="implicit-euler", **RUN)
    assert done.fields["u"] == pytest.approx(-np.expm1(100 * (done.mesh.points[:, 0] - 1)), abs=1e-9)


@pytest.mark.parametrize(("space", "level"), [("fem", -1), ("fem", 0), ("fem2", 0)])
def test_a_flow_that_stays_inside_keeps_the_mass_to_rounding(space, level):
    problem = fs.Problem(
        fs.box([1, 1], 12),
        diffusivity=1e-3,
        boundary=fs.Neumann(),
        initial=lambda x: 2 * x[0],
        velocity=lambda x: (np.sin(np.pi * x[0]) * (1 + x[1]), x[1] * (1 - x[1])),
    )
    assert fs.simulate(problem, fs.Integral(), space=space, level=level, **RUN).mean == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("diffusivity", [0, 1e-4])
def test_a_flow_brings_in_the_boundary_value_and_leaves_freely(diffusivity):
    boundary = {"left": fs.Dirichlet(1), ...: fs.Neumann()} if diffusivity else fs.Dirichlet(1)
    problem = fs.Problem("square", diffusivity=diffusivity, velocity=(2, 0), reaction=1, boundary=boundary, end_time=20)
    done = fs.simulate(problem, fs.Average(over="right"), level=2, steps=20, stepper="implicit-euler", **RUN)
    assert done.mean == pytest.approx(np.exp(-0.5), rel=1e-3)


@pytest.mark.parametrize("space", ["fem", "fem2"])
@pytest.mark.parametrize("boundary", [fs.Dirichlet(), fs.Neumann(), fs.Robin(2)])
@pytest.mark.parametrize("mesh", [fs.box(1), fs.read_mesh("hexagon"), fs.box([1, 1, 1], 2)])
def test_no_mode_grows_on_a_coarse_mesh(mesh, boundary, space):
    problem = fs.Problem(mesh, diffusivity=1e-3, velocity=(1, 0.6, 0.3)[: mesh.dim], boundary=boundary)
    built = space_of(problem, 0, space)
    identity = np.eye(built.size, -(-built.size // 32) * 32)[None]
    step = np.zeros_like(identity)
    built.resolvent(0.01).update(step, identity, None, (1.0, 0.0, 0.0))
    assert np.abs(np.linalg.eigvals(step[0, :, : built.size])).max() <= 1 + 1e-9


@pytest.mark.parametrize("space", SPACES)
def test_cross_diffusion_follows_the_exponential_of_its_matrix(space):
    problem = fs.Problem(
        "interval",
        fields=("u", "v"),
        diffusivity=(0.1, 0.05),
        initial=(lambda x: np.sin(np.pi * x[0]), 0),
        coupling={("u", "v"): fs.Coupling(diffusivity=-0.04, reaction=0.5), ("v", "u"): fs.Coupling(diffusivity=0.08)},
    )
    rates = np.pi**2 * np.array([[0.1, -0.04], [0.08, 0.05]]) + [[0, 0.5], [0, 0]]
    done = fs.simulate(problem, fs.PointValue(0.5, "v"), space=space, level=4, steps=64, **RUN)
    assert done.mean == pytest.approx(scipy.linalg.expm(-rates)[1, 0], rel=1e-3)


@pytest.mark.parametrize("space", SPACES)
def test_a_string_swings(space):
    problem = fs.Problem(
        "interval",
        fields=("u", "v"),
        diffusivity=0,
        coupling=WAVE,
        initial=(lambda x: np.sin(np.pi * x[0]), 0),
        end_time=1.3,
    )
    assert Statement(problem).operators[0].oscillates
    done = fs.simulate(problem, fs.PointValue(0.5, "u"), space=space, level=4, steps=512, **RUN)
    assert done.mean == pytest.approx(np.cos(1.3 * np.pi), abs=2e-3)
    assert space_of(problem, 4, space).modes(1, 1).values[0] == pytest.approx(np.pi**2, rel=1e-3)


@pytest.mark.parametrize("stepper", ["trapezoidal", "crank-nicolson", "implicit-euler"])
@pytest.mark.parametrize("space", SPACES)
def test_a_fourth_order_equation_in_mixed_form(space, stepper):
    """du = Δw dt, with w = −0.01 Δu − u/2 from the operator and −u/2 more from the drift."""
    problem = fs.Problem(
        "interval",
        fields=("u", "w"),
        diffusivity=0,
        reaction=(0, 1),
        algebraic=("w",),
        boundary=fs.Neumann(),
        coupling={("u", "w"): fs.Coupling(diffusivity=1), ("w", "u"): fs.Coupling(diffusivity=-0.01, reaction=0.5)},
        drift=lambda u: (0, -0.5 * u),
        initial=(lambda x: np.cos(np.pi * x[0]), 0),
        end_time=0.1,
    )
    assert Statement(problem).operators[0].symbol.lowest == pytest.approx(-6.25, rel=0.02)
    done = fs.simulate(problem, fs.PointValue(0, "u"), space=space, stepper=stepper, level=4, steps=512, **RUN)
    growth = np.exp(0.1 * (np.pi**2 - 0.01 * np.pi**4))
    assert done.mean == pytest.approx(growth, rel=3e-3)
    assert done.fields["w"][0] == pytest.approx((0.01 * np.pi**2 - 1) * growth, rel=5e-3)


def test_a_ladder_knows_how_fast_the_flow_crosses_its_coarsest_cells():
    problem = fs.Problem(fs.box([2, 1]), velocity=(1.5, 1))
    assert ladder_of("fem", problem.mesh, Statement(problem).operators, 1.0).flow_rate == pytest.approx(5)


@pytest.mark.parametrize("space", SPACES)
def test_an_algebraic_field_can_be_solved_for_at_any_time(space):
    """w = Δu"""
    problem = fs.Problem(
        "interval",
        fields=("u", "w"),
        algebraic="w",
        diffusivity=(1, 0),
        reaction=(0, 1),
        coupling={("w", "u"): fs.Coupling(diffusivity=1)},
    )
    built = space_of(problem, 4, space)
    wave = built.project(lambda x: np.sin(np.pi * x[:, 0]), 0)[:, None]
    state, solved = np.ones((2, built.size, 32)), np.zeros((2, built.size, 32))
    state[0] = wave
    solved[:] = state
    built.constraint().update(solved, state, None, (1.0, 0.0, 0.0))
    assert solved[0] == pytest.approx(state[0])
    assert solved[1] == pytest.approx(-(np.pi**2) * state[0], abs=0.01)


def test_a_stiff_beam_on_a_fine_mesh_keeps_its_slowest_mode():
    """dv = −a Δw dt with w = Δu. One implicit step of length τ divides u by 1 + (τ ω)²."""
    links = {
        ("u", "v"): fs.Coupling(reaction=-1),
        ("v", "w"): fs.Coupling(diffusivity=-1e6),
        ("w", "u"): fs.Coupling(diffusivity=1),
    }
    problem = fs.Problem(
        fs.box(30, 6),
        fields=("u", "v", "w"),
        algebraic="w",
        diffusivity=0,
        reaction={"w": 1},
        coupling=links,
        initial={"u": lambda x: np.sin(np.pi * x[0] / 30)},
        end_time=0.1,
    )
    done = fs.simulate(problem, fs.PointValue(15, "u"), level=8, steps=1, stepper="implicit-euler", **RUN)
    assert done.mean == pytest.approx(1 / (1 + 1e4 * (np.pi / 30) ** 4), rel=1e-5)


def test_sound_in_a_closed_pipe():
    """dp = −∂v dt and dv = −∂p dt, with v = 0 at the ends."""
    problem = fs.Problem(
        "interval",
        fields=("p", "v"),
        diffusivity=0,
        boundary={"p": fs.Neumann(), "v": fs.Dirichlet()},
        coupling={("p", "v"): fs.Coupling(velocity=1), ("v", "p"): fs.Coupling(velocity=1)},
        initial=(lambda x: np.cos(np.pi * x[0]), 0),
        end_time=0.7,
    )
    done = fs.simulate(problem, fs.PointValue(0.5, "v"), level=4, steps=128, **RUN)
    assert done.mean == pytest.approx(np.sin(0.7 * np.pi), rel=2e-3)


def test_a_coupling_takes_data_on_the_mesh_and_knows_a_constant_that_grows():
    problem = fs.Problem(
        "interval",
        fields=("u", "v"),
        diffusivity=50,
        boundary=fs.Neumann(),
        initial=1,
        coupling={("u", "v"): fs.Coupling(reaction=np.full(5, -8.0)), ("v", "u"): fs.Coupling(reaction=-8)},
    )
    assert Statement(problem).operators[0].symbol.lowest == pytest.approx(-8, rel=1e-3)
    assert fs.simulate(problem, fs.Average("u"), steps=512, **RUN).mean == pytest.approx(np.exp(8), rel=1e-3)


@pytest.mark.parametrize("size", [1e-6, 1e5])
def test_a_robin_inlet_and_a_rising_outlet_value_hold_in_any_units(size):
    """u = t − x / speed, which both ends' data agree with."""
    speed, kappa = 2 * size, 0.01 * size**2
    inlet = fs.Robin(speed, lambda t: speed * t + kappa / speed)
    boundary = {"left": inlet, "right": fs.Dirichlet(lambda t: t - 0.5)}
    problem = fs.Problem(
        fs.box(size), diffusivity=kappa, velocity=speed, boundary=boundary, initial=lambda x: -x[0] / speed
    )
    done = fs.simulate(problem, fs.PointValue(size / 2), level=6, steps=64, **RUN)
    assert done.mean == pytest.approx(0.75, abs=1e-4)


def test_a_coupling_takes_any_form():
    drifting = skfem.BilinearForm(lambda u, v, _: 0.3 * grad(u)[0] * v)
    problem = fs.Problem(
        "interval",
        diffusivity=0.01,
        boundary=fs.Periodic(),
        coupling={("u", "u"): fs.Coupling(form=drifting)},
        initial=lambda x: np.cos(TAU * x[0]),
    )
    done = fs.simulate(problem, fs.PointValue(0.3), space="fem2", level=3, steps=256, **RUN)
    assert done.mean == pytest.approx(np.exp(-0.01 * TAU**2), rel=1e-3)


def test_a_matrix_that_needs_pivoting_is_solved():
    rng = np.random.default_rng(0)
    matrix = sp.random_array((60, 60), density=0.2, rng=rng).toarray() + np.eye(60)[::-1]
    np.fill_diagonal(matrix, 1e-13)
    factor = lu_factor(sp.csr_array(matrix), rng.permutation(60), 1e-100)
    loads, solution = rng.standard_normal((1, 60, 32)), np.zeros((1, 60, 32))
    StepMatrices(Rows.of(sp.eye_array(60)), factor).update(solution, loads, None, (1.0, 0.0, 0.0))
    assert matrix @ solution[0] == pytest.approx(loads[0], abs=1e-9)


@pytest.mark.parametrize(("space", "tolerance"), [("fem", 0.2), ("fem2", 0.1), ("spectral", 1e-9)])
def test_derivatives_are_accurate_and_conserve(space, tolerance):
    built = space_of(fs.Problem(fs.box([1, 2], [4, 8]), boundary=fs.Periodic()), 2, space)
    field = built.project(lambda x: np.sin(TAU * x[:, 0]) * np.cos(np.pi * x[:, 1]), 0)[:, None]

    def exact(x, y):
        return np.array([TAU * np.cos(TAU * x) * np.cos(np.pi * y), -np.pi * np.sin(TAU * x) * np.sin(np.pi * y)])

    matrices, rule = built.derivatives().gradient, built.quadrature(None)
    at_nodes = np.array([matrix @ built.to_nodes(field)[:, 0] for matrix in matrices])
    assert at_nodes == pytest.approx(exact(*built.nodes.T), abs=tolerance)
    assert np.array(rule.gradient(field))[..., 0] == pytest.approx(exact(*rule.points.T), abs=tolerance)
    assert built.node_weights @ matrices[0] == pytest.approx(0, abs=1e-12)


PAIR = {"fields": ("u", "v")}
BACKWARD = {("u", "v"): fs.Coupling(diffusivity=2), ("v", "u"): fs.Coupling(diffusivity=2)}


@pytest.mark.parametrize(
    ("given", "space", "message"),
    [
        ({"velocity": 1}, "fem", "each of the mesh's 2 coordinates"),
        ({"velocity": lambda x: x[0]}, "fem", "each of the mesh's 2 coordinates"),
        ({"velocity": (1, np.nan)}, "fem", "finite"),
        ({"velocity": lambda x, t, w: x * t}, "fem", "Choose its parameters from: x"),
        ({"velocity": (1, 0)}, "spectral", "not periodic"),
        ({"velocity": lambda x: x, "boundary": fs.Periodic()}, "spectral", "varies in space"),
        (PAIR | {"coupling": BACKWARD}, "fem", "ill-posed"),
        (PAIR | {"coupling": {("u", "w"): fs.Coupling()}}, "fem", "Unknown field"),
        (PAIR | {"coupling": {("u", "v"): 1.0}}, "fem", "dict from"),
        (PAIR | {"diffusivity": 0, "coupling": {("u", "v"): fs.Coupling(velocity=(1, 0))}}, "fem", "velocity alone"),
        (PAIR | {"algebraic": "v", "boundary": fs.Periodic()}, "fem", "any constant"),
        (PAIR | {"algebraic": ("u", "v")}, "fem", "Every field"),
        (PAIR | {"algebraic": "v", "diffusivity": (1, 0)}, "fem", "do not determine"),
        (PAIR | {"diffusivity": 0, "coupling": WAVE, "boundary": fs.Dirichlet(1)}, "fem", "its own"),
        (PAIR | {"diffusivity": 0, "coupling": WAVE, "boundary": {"u": fs.Neumann()}}, "fem", "'v' is coupled"),
    ],
)
def test_what_cannot_be_done_is_refused(given, space, message):
    with pytest.raises(fs.InputError, match=message):
        fs.simulate(fs.Problem("square", **given), fs.SquaredNorm(), space=space, **RUN)
