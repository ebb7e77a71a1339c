"""Narrow features that show only at some states, or in one entry of a table over x and t.

Diffusion is so fast that u stays level, or else only its integral matters. So each answer solves an ODE.
"""

import numpy as np
import pytest
import skfem
from narrow import ball, bump, sealed
from scipy.interpolate import RegularGridInterpolator
from skfem.helpers import dot, grad
from support import assert_estimates

import femspde as fs
from femspde.design.stage import design_of

SPOT, OTHER_SPOT, DISC = ball(1e-3), ball(1e-3, [0.8]), ball(4e-3)


def pulse(t):
    return 1e3 * (abs(t - 0.63) < 5e-4)


# The problem's arguments, the answer and the RMSE.
BY_STATE = {
    "far above the start": ({"drift": lambda u, x: 1000 + 100 * SPOT(x) * (u > 300)}, 1070, 2),
    "in 2-D": ({"mesh": "square", "drift": lambda u, x: 1000 + 100 * DISC(x) * (u > 300)}, 1070, 2),
    "a pulse": ({"drift": lambda u, t: 1000 + 100 * pulse(t) * (u > 300)}, 1100, 2),
    "far below the start": ({"drift": lambda u, t: 1e-6 + 1e-7 * pulse(t) * (abs(u) < 1e-5)}, 1.1e-6, 2e-9),
    "a window in kelvins": (
        {"initial": 293.0, "drift": lambda u, x: 20 + 3 * SPOT(x) * (u > 300) * (u < 350)},
        313 + 3 * 0.65,
        0.05,
    ),
    "reached through another narrow source": (
        {"drift": lambda u, x: 1000 * SPOT(x) + 100 * OTHER_SPOT(x) * (u > 300)},
        1070,
        2,
    ),
    "a chain of switches": (
        {"drift": lambda u, x: 100 + 1e4 * SPOT(x) * (u > 50) * (u < 1050) + 1e3 * OTHER_SPOT(x) * (u > 1000)},
        1050 + 1100 * (0.5 - 950 / 10100 - 50 / 11100),
        10,
    ),
    "a switch on an integral": (
        {"diffusivity": 0.05, "drift": lambda u, x, integral: 1000 + 100 * SPOT(x) * (integral(u) > 300)},
        1070,
        2,
    ),
    "a ramp on an integral": (
        {"diffusivity": 0.05, "drift": lambda u, x, integral: 1000 + SPOT(x) * np.maximum(integral(u) - 300, 0)},
        300 + 1000 * np.expm1(0.7),
        5,
    ),
    "faint beside a decay": ({"drift": lambda u, x: 1e-12 * SPOT(x) - u}, -1e-12 * np.expm1(-1), 1e-14),
    "a faint pulse": ({"drift": lambda u, t: 1e-9 * pulse(t) - 2 * t * u}, 1e-9 * np.exp(0.63**2 - 1), 1e-11),
}


@pytest.mark.parametrize("name", BY_STATE)
def test_a_feature_that_shows_only_where_the_paths_go(name):
    given, exact, rmse = BY_STATE[name]
    assert_estimates(sealed(**{"mesh": "interval", "diffusivity": 100.0, **given}), exact, rmse, fs.Integral())


def test_a_quantity_that_shows_its_weight_only_where_the_paths_go():
    quantity = fs.Integral(lambda u, x: SPOT(x) * np.maximum(u - 300, 0))
    assert_estimates(sealed("interval", drift=lambda t: 2000 * t), 700, 1, quantity)


def test_switches_on_one_field_that_feed_another():
    def drift(heat, dose, x, t):
        return {"heat": 100.0, "dose": SPOT(x) * (heat > 343) * (heat < 380) * (t > 0.1)}

    problem = sealed("interval", fields=("heat", "dose"), initial={"heat": 293.0, "dose": 0.0}, drift=drift)
    assert_estimates(problem, 0.37, 0.01, fs.Integral("dose"))


def test_a_drift_that_returns_a_dict_is_called_with_many_times_at_once():
    calls = []

    def drift(t):
        calls.append(t)
        return {"a": np.sin(t), "b": 1.0}

    design_of(sealed("interval", fields=("a", "b"), drift=drift), fs.Integral("a"))
    assert len(calls) < 1000


@pytest.mark.parametrize("term", ["sink", "layer"])
def test_a_narrow_coefficient_in_a_form(term):
    def form(u, v, w):
        spot = bump(2e-3)(w.x)
        slopes = dot(grad(u), grad(v))
        return slopes + spot * u * v if term == "sink" else slopes / (1 + spot)

    # At rest u is straight on either side of 0.33, where the sink takes u or the layer adds a resistance of 1.
    sides = {"left": fs.Dirichlet(1.0), "right": fs.Dirichlet(0.0)}
    problem = fs.Problem("interval", form=skfem.BilinearForm(form), boundary=sides, end_time=5)
    exact = 0.5 / (1 + 0.33 * 0.67) if term == "sink" else 0.25
    assert_estimates(problem, exact, 0.005, fs.PointValue([0.5]))


def spikes(shape, *entries):
    """A table over x and t, read along straight lines. Each of these entries puts in a mass of 1."""
    table = np.zeros(shape)
    table[tuple(np.transpose(entries))] = (shape[0] - 1) * (shape[1] - 1)
    read = RegularGridInterpolator([np.linspace(0, 1, count) for count in shape], table)
    return lambda x, t: read((x[0], t + 0 * x[0]))


ONE_SPIKE = spikes((201, 1001), (67, 633))
FRAMES = np.zeros((101, 41, 41))
FRAMES[63, 13, 29] = 100 * 40**2
TABLES = {
    "one entry": ("interval", ONE_SPIKE, 1),
    "wide in x": ("interval", spikes((21, 1001), (7, 633)), 1),
    "three entries": ("interval", spikes((101, 201), (9, 150), (47, 31), (83, 97)), 3),
    "beside a wave and a jump": (
        "interval",
        lambda x, t: 100 * np.sin(2 * np.pi * (x[0] - 3 * t)) + (t > 0.5) * x[0] + ONE_SPIKE(x, t),
        1.25,
    ),
    "behind a switch": ("interval", lambda u, x, t: 100 + (u > 40) * ONE_SPIKE(x, t), 101),
    "a pixel of one frame": ("square", lambda x, t: FRAMES[np.int_(100 * t), *np.int_(40 * x)], 1),
}


@pytest.mark.parametrize("name", TABLES)
def test_an_entry_of_a_table_over_place_and_time(name):
    mesh, drift, exact = TABLES[name]
    assert_estimates(sealed(mesh, drift=drift), exact, 0.05, fs.Integral())
