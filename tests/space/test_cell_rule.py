"""Thresholds inside cells. The fields are polynomials that the elements hold exactly."""

import numpy as np
import pytest
from random_rough import SPELLINGS
from support import value_of

import femspde as fs


def still(mesh, initial):
    return fs.Problem(mesh, diffusivity=0, initial=initial)


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("mesh", ["interval", "square", "cube"])
def test_a_threshold_is_placed_within_its_cell(mesh, spelling):
    """The nodes alone, a quarter apart, would give 0.625."""
    beyond = fs.Integral(lambda u: SPELLINGS[spelling](u, 0.3))
    assert value_of(still(mesh, lambda x: x[0]), beyond) == pytest.approx(0.7, abs=0.01)


def test_a_curved_contour_at_degree_two():
    problem = still("square", lambda x: x[0] ** 2 + x[1] ** 2)
    inside = value_of(problem, fs.Integral(lambda u: u < 0.6), space="fem2")
    assert inside == pytest.approx(0.6 * np.pi / 4, abs=0.004)


def test_a_kink_with_a_weight_on_a_side():
    excess = fs.Average(lambda u, x: x[0] * np.maximum(u - 0.3, 0), over="top")
    exact = (1 - 0.3**3) / 3 - 0.15 * (1 - 0.3**2)
    assert value_of(still("square", lambda x: x[0]), excess, level=3) == pytest.approx(exact, abs=3e-4)
