"""Steady states, bodies of revolution and point sources."""

import numpy as np
import pytest
from orders import ACROSS, SEALED, assert_order_in_space
from scipy.optimize import brentq
from scipy.special import jn_zeros
from support import assert_estimates, solver_of, value_of

import femspde as fs
from femspde.problem.problem import Statement

MIDDLE = fs.PointValue(0.5)


@pytest.mark.parametrize(("space", "order", "last"), [("fem", 2, 1e-5), ("fem2", 4, 1e-7)])
def test_bratus_lower_branch(space, order, last):
    theta = brentq(lambda theta: theta - np.sqrt(2) * np.cosh(theta / 4), 0, 4)
    problem = fs.Problem("interval", drift=lambda u: np.exp(u), steady=True)
    assert_order_in_space(problem, MIDDLE, 2 * np.log(np.cosh(theta / 4)), order, last, space=space)


def test_a_steady_state_has_an_error_bar_from_one_sample_a_term():
    # Kirchhoff's transform u + u² / 2 is linear in x.
    problem = fs.Problem("square", diffusivity=lambda u: 1 + u, boundary=ACROSS, steady=True)
    result = assert_estimates(problem, 5 / 9, 1e-5, fs.Integral())
    assert {(level["samples"], level["steps"]) for level in result.levels} == {(1, 1)}


def test_a_nonlinear_material_in_a_disk():
    # u + u² / 2 = (1 − r²) / 4
    problem = fs.Problem("disk", diffusivity=lambda u: 1 + u, drift=1, steady=True)
    assert_order_in_space(
        problem, fs.Integral(lambda u: u + u**2 / 2), np.pi / 8, 4, 1e-7, levels=(1, 2, 3), space="fem2"
    )


def test_a_first_guess_with_a_singular_jacobian():
    # At u = 0 nothing radiates, so Newton's method has no first step.
    problem = fs.Problem("interval", drift=32, boundary=fs.Neumann(lambda u: -(u**4)), steady=True)
    assert value_of(problem, MIDDLE) == pytest.approx(2 + 4, rel=1e-7)


def test_a_system_with_a_stiff_exchange_and_a_flux():
    # a = b within 10⁻⁶, so their mean has the source 1.
    drift = lambda a, b: (2 + 1e6 * (b - a), 1e6 * (a - b))  # noqa: E731
    problem = fs.Problem("interval", fields=("a", "b"), drift=drift, steady=True)
    assert value_of(problem, fs.PointValue(0.5, "b"), space="fem2") == pytest.approx(0.125, abs=1e-5)
    sides = {"left": fs.Dirichlet(0), "right": fs.Dirichlet(-np.tanh(2))}
    burgers = fs.Problem("interval", diffusivity=0.25, flux=lambda u: u**2 / 2, boundary=sides, steady=True)
    assert_estimates(burgers, -np.tanh(1), 1e-4, MIDDLE)
    assert_estimates(burgers, 0.5, 1e-3, fs.Flux("right"))


def test_no_steady_state_is_reported():
    problem = fs.Problem("interval", drift=lambda u: 4 * np.exp(u), steady=True)
    with pytest.raises(fs.SampleError, match="finds no steady state"):
        value_of(problem)


@pytest.mark.parametrize(("space", "order", "last"), [("fem", 2, 1e-3), ("fem2", 4, 1e-5)])
@pytest.mark.parametrize(("coordinates", "exact"), [("axisymmetric", np.pi / 48), ("spherical", 4 * np.pi / 189)])
def test_a_rod_and_a_ball_with_a_source(coordinates, exact, space, order, last):
    # −Δu = r⁴ gives (1 − r⁶) / 36 in a rod, and (1 − r⁶) / 42 in a ball.
    problem = fs.Problem("interval", coordinates=coordinates, drift=lambda x: x[0] ** 4, steady=True)
    assert_order_in_space(problem, fs.Integral(), exact, order, last * exact, levels=(1, 2, 3), space=space)


def test_a_can_cools():
    roots, odd = jn_zeros(0, 100), np.pi * np.arange(1, 200, 2)
    exact = np.pi * np.sum(4 / roots**2 * np.exp(-0.05 * roots**2)) * np.sum(8 / odd**2 * np.exp(-0.05 * odd**2))
    assert_estimates(
        fs.Problem("square", coordinates="axisymmetric", diffusivity=0.05, initial=1), exact, 3e-3, fs.Integral()
    )


def test_a_narrow_source_and_a_flux_keep_their_totals_in_a_ball():
    given = {"coordinates": "spherical", "diffusivity": 0.1, "boundary": fs.Wall(), "flux": lambda u: 0.1 * u}
    shell = fs.Problem("interval", drift=lambda x: 500.0 * (abs(x[0] - 0.6) < 0.001), **given)
    assert value_of(shell, fs.Integral()) == pytest.approx(4 * np.pi * 0.36, rel=1e-4)


def test_a_radial_flow_is_free_of_divergence():
    # With b = 2 / r and κ = 1, the steady states are 1 and r².
    sides = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(4)}
    given = {"coordinates": "axisymmetric", "boundary": sides, "steady": True}
    problem = fs.Problem(fs.box(1.0, 4, origin=1), velocity=lambda x: 2 / x[0], **given)
    assert_estimates(problem, 2.25, 1e-4, fs.PointValue(1.5))


def test_a_point_source_gives_greens_function():
    problem = fs.Problem("interval", sources=[fs.PointSource(0.3, 2), fs.PointSource([0.8], -1)], steady=True)
    assert value_of(problem, MIDDLE) == pytest.approx(2 * 0.3 * 0.5 - 0.2 * 0.5)
    centre = fs.Problem("interval", coordinates="spherical", sources=fs.PointSource(0, 4 * np.pi), steady=True)
    assert_estimates(centre, 1 / 0.5 - 1, 1e-3, MIDDLE)


def test_a_short_pulse_of_a_source_is_found_and_goes_to_its_field():
    well = fs.PointSource([0.3, 0.4], {"v": lambda t: 1000.0 * (abs(t - 0.37) < 0.001)})
    problem = fs.Problem("square", fields=("u", "v"), capacity=2, sources=well, boundary=SEALED)
    assert_estimates(problem, 1, 1e-3, fs.Integral("v"))
    assert value_of(problem, fs.Integral("u")) == 0


def test_each_sample_finds_its_own_steady_state(monkeypatch):
    # Bratu's equation has two solutions, and each first guess leads to the nearer one.
    monkeypatch.setattr(Statement, "is_random", True)
    solver = solver_of(fs.Problem("interval", drift=lambda u: 3 * np.exp(u), steady=True), "fem2", refinements=3)
    state, is_high = solver.start.draw([], 32), np.arange(32) % 3 == 0
    state[0] = np.outer(np.sin(np.pi * solver.space.nodes[:, 0]), np.where(is_high, 2.2, 0.1))
    solver.advance(state, 0, solver.empty_noise(1, 32), np.arange(1), solver.empty_work())
    low, high = (brentq(lambda theta: theta - np.sqrt(6) * np.cosh(theta / 4), *ends) for ends in ((0, 4.8), (4.8, 9)))
    exact = 2 * np.log(np.cosh(np.where(is_high, high, low) / 4))
    np.testing.assert_allclose(state[0].max(axis=0), exact, atol=1e-4)
