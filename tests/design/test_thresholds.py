"""Effects that take both a fine mesh and many steps, so that neither axis of the sum shows them."""

import numpy as np
import pytest
from narrow import sealed
from scipy.integrate import dblquad, quad
from scipy.optimize import brentq
from scipy.special import erf, erfc, erfcinv, erfinv
from support import assert_estimates

import femspde as fs
from femspde.design.stage import design_of


def spot(x, width):
    return np.exp(-((x[0] - 0.37) ** 2) / (2 * width**2))


@pytest.mark.parametrize("width", [0.02, 0.08])
def test_a_heater_that_cuts_out(width):
    """Without diffusion each point warms steadily until it reaches 1000 K."""
    problem = sealed(
        "interval", diffusivity=1e-12, initial=300, end_time=10, drift=lambda u, x: 80 * spot(x, width) * (u < 1000)
    )
    exact = 300 + quad(lambda x: min(700, 800 * spot([x], width)), 0, 1, points=[0.37])[0]
    assert_estimates(problem, exact, 5 * width, fs.Average())


def test_a_product_that_forms_at_a_narrow_source():
    def overlap(first, second):
        """Of what the source gave off so long ago, over the line and over the rest of the run."""
        return np.sqrt(np.pi) * 0.005**2 * (100 - second) / np.sqrt(0.005**2 + 1e-7 * (first + second))

    problem = fs.Problem(
        fs.box(1.0, 8),
        fields=("a", "p"),
        diffusivity=(1e-7, 0),
        boundary={"a": fs.Neumann()},
        drift=lambda a, x: (spot(x, 0.005), a * a),
        end_time=100,
    )
    exact = 2 * dblquad(overlap, 0, 100, 0, lambda second: second)[0]
    assert_estimates(problem, exact, 0.03 * exact, fs.Integral("p"))


def test_the_depth_of_frost():
    sides = {"left": fs.Dirichlet(263), ...: fs.Neumann()}
    problem = fs.Problem(fs.box(2.0, 8), diffusivity=1e-6, boundary=sides, initial=278, end_time=86400)
    exact = 2 * np.sqrt(0.0864) * erfcinv(1 / 3)
    assert_estimates(problem, exact, 0.004, fs.Integral(lambda u: 1.0 * (u < 273)))


def test_charring_under_a_constant_flux():
    def rise(depth, time):
        """Of a half-space (Carslaw and Jaeger, section 2.9)."""
        z = depth / np.sqrt(4e-6 * time)
        return 1e5 * np.sqrt(4e-6 * time) * (np.exp(-(z**2)) / np.sqrt(np.pi) - z * erfc(z))

    problem = fs.Problem(
        fs.box(0.5, 8),
        fields=("heat", "char"),
        diffusivity=(1e-6, 0),
        boundary={"heat": {"left": fs.Neumann(0.1), ...: fs.Neumann()}},
        initial=(300, 0),
        drift=lambda heat: (0.0, 1.0 * (heat > 800)),
        end_time=60,
    )
    exact = quad(lambda depth: max(0, 60 - brentq(lambda time: rise(depth, time) - 500, 1e-9, 1e4)), 0, 0.01)[0]
    assert_estimates(problem, exact, 0.05 * exact, fs.Integral("char"))


def quenched(length):
    """A wall at 500 K whose face is put at 290 K, so that u = 290 + 210 erf(x / √(4 κ t))."""
    sides = {"left": fs.Dirichlet(290), ...: fs.Neumann()}
    return fs.Problem(fs.box(length, 8), diffusivity=1e-7, boundary=sides, initial=500, end_time=60)


def test_the_time_that_a_quench_takes_to_reach_a_sensor():
    exact = (0.001 / erfinv(110 / 210)) ** 2 / 1e-7
    assert_estimates(quenched(0.5), exact, 3, fs.FirstPassage(fs.PointValue([0.002]), below=400))


def test_a_rate_that_peaks_inside_a_thin_layer():
    def rate(u):
        return np.exp(-(((u - 390) / 15) ** 2))

    exact = quad(lambda x: rate(290 + 210 * erf(x / np.sqrt(2.4e-5))), 0, 0.01)[0]
    assert_estimates(quenched(0.5), exact, 0.05 * exact, fs.Integral(rate))


def test_a_length_that_stands_still_on_several_meshes():
    def rise(distance):
        return quad(lambda t: 500 * np.exp(-(distance**2) / (8e-6 + 4e-5 * t)) / np.sqrt(1 + 5 * t), 0, 10)[0]

    problem = sealed(fs.box(1.0, 8), diffusivity=1e-5, initial=300, drift=lambda x: 500 * spot(x, 0.002), end_time=10)
    exact = 2 * brentq(lambda distance: rise(distance) - 700, 0, 0.1)
    assert_estimates(problem, exact, 0.02 * exact, fs.Integral(lambda u: 1.0 * (u > 1000)))


def test_a_narrow_source_is_not_taken_for_a_drift_below_zero():
    def drift(a, b, x):
        return spot(x + 0.07, 0.01) - a * b, spot(x + 0.01, 0.01) - a * b

    problem = sealed(fs.box(1.0, 8), fields=("a", "b"), drift=drift, positive=True)
    assert not design_of(problem, None, "fem", "auto", "trapezoidal", "default", "auto").notes
