"""Fluxes through sides, and walls."""

import numpy as np
import pytest
from orders import SEALED, assert_order_in_space, halves, sine
from support import assert_estimates, value_of

import femspde as fs

SIDES = ("left", "right", "top", "bottom")
MIXED = {
    "left": fs.Dirichlet(lambda t: 1 + t),
    "bottom": fs.Dirichlet(0),
    "right": fs.Robin(2, lambda t: t),
    "top": fs.Wall(),
}


def leaving(problem, wrap=lambda flux: flux, **options):
    run = fs.simulate(problem, {side: wrap(fs.Flux(side)) for side in SIDES}, seed=0, progress=False, **options)
    return sum(run.means.values())


@pytest.mark.parametrize("space", ["fem", "fem2"])
@pytest.mark.parametrize(
    "terms",
    [
        {"diffusivity": {"a": 0.1, "b": 1}, "velocity": (1, 0.5)},
        {"diffusivity": lambda u: 1 + u**2, "velocity": lambda u: (u, 0.5)},
        {"coordinates": "axisymmetric"},
    ],
)
def test_the_steady_fluxes_add_up_to_the_sources(terms, space):
    sides = {
        "left": fs.Dirichlet(1),
        "bottom": fs.Dirichlet(0),
        "right": fs.Robin(lambda u: 2 + u**2, 1),
        "top": fs.Neumann(0.3),
    }
    volume = 1.0
    if "coordinates" in terms:
        sides["left"], volume = SEALED, np.pi
    problem = fs.Problem(
        halves(2), drift=2, sources=fs.PointSource([0.3, 0.1], 0.5), boundary=sides, steady=True, **terms
    )
    assert leaving(problem, space=space) == pytest.approx(2 * volume + 0.5, rel=1e-7)


@pytest.mark.parametrize("space", ["fem", "fem2"])
@pytest.mark.parametrize("stepper", ["trapezoidal", "implicit-euler"])
def test_what_has_left_is_what_the_domain_has_lost(space, stepper):
    sides = MIXED | {"left": fs.Dirichlet(1), "right": fs.Robin(2, 1)}
    problem = fs.Problem(halves(2), capacity=3, diffusivity={"a": 0.1, "b": 1}, drift=2, initial=2, boundary=sides)
    options = {"steps": 4, "space": space, "stepper": stepper}
    lost = 3 * (2 - value_of(problem, fs.Integral(), **options)) + 2
    assert leaving(problem, fs.TimeAverage, **options) == pytest.approx(lost, rel=1e-9)


def test_a_flux_converges_at_the_order_of_the_field_also_between_corners():
    problem = fs.Problem("square", boundary=fs.Dirichlet(lambda x: np.exp(x[0]) * np.cos(x[1])), steady=True)
    assert_order_in_space(problem, fs.Flux("right"), -np.e * np.sin(1), 2, 1e-4)


def test_a_flux_counts_what_is_stored_as_the_values_change():
    # u = t + x² / 2
    sides = fs.Dirichlet(lambda x, t: t + x[0] ** 2 / 2)
    problem = fs.Problem("interval", boundary=sides, initial=lambda x: x[0] ** 2 / 2, damped_start=False)
    curve = fs.simulate(problem, fs.At(fs.Flux("right"), [0, 0.5, 1]), space="fem2", progress=False).mean
    np.testing.assert_allclose(curve, -1, atol=1e-6)


def test_a_half_space_takes_up_heat():
    problem = fs.Problem("interval", diffusivity=0.05, boundary={"left": fs.Dirichlet(1), ...: SEALED})
    assert_estimates(problem, -2 * np.sqrt(0.05 / np.pi), 3e-4, fs.TimeAverage(fs.Flux("left")))


def test_a_flux_after_a_jump_in_the_value_does_not_ring():
    sides = {"left": fs.Dirichlet(lambda t: 1.0 * (t > 0.5)), ...: SEALED}
    problem = fs.Problem("interval", diffusivity=0.05, boundary=sides)
    flux = value_of(problem, fs.Flux("left"), level=6, steps=256)
    assert flux == pytest.approx(-np.sqrt(0.1 / np.pi), rel=0.01)


def test_the_law_of_a_flux():
    # One mode times a geometric Brownian motion.
    problem = fs.Problem(
        "interval", diffusivity=0.1, initial=sine, noise=fs.Pointwise(lambda u: 0.3 * u, fs.Brownian())
    )
    assert_estimates(problem, 0.1 * np.pi * np.exp(-0.1 * np.pi**2 - 0.045), 2e-3, fs.Quantile(fs.Flux("left"), 0.5))


@pytest.mark.parametrize("flow", [{"velocity": 1}, {"velocity": lambda t: 1}, {"flux": lambda u: u}])
def test_nothing_crosses_a_wall(flow):
    # The steady profile is 5 exp(5 x) / (e⁵ − 1).
    problem = fs.Problem("interval", diffusivity=0.2, boundary=fs.Wall(), initial=1, end_time=6, **flow)
    assert value_of(problem, fs.Integral()) == pytest.approx(1, rel=1e-10)
    assert value_of(problem, fs.Flux("right")) == 0
    assert_estimates(problem, 1 / -np.expm1(-5) - 0.2, 2e-3, fs.Integral(lambda u, x: x[0] * u))


def test_a_velocity_from_data_that_piles_up_gets_a_warning():
    mesh = fs.box([1, 1], 8)
    x, y = mesh.points.T
    sides = {"left": fs.Dirichlet(1), ...: SEALED}

    def warnings(*velocity):
        problem = fs.Problem(mesh, diffusivity=0.01, velocity=np.column_stack(velocity), boundary=sides, initial=1)
        return [each for each in fs.simulate(problem, progress=False).warnings if "divergence" in each]

    assert "between about 1.00 and 1." in warnings(1 - 0.7 * x, 0 * y)[0]
    assert not warnings(1 + x, -y)
