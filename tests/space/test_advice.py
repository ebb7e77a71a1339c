"""The advice to use degree 2, and the sharing of a set-up."""

from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context

import pytest

import femspde as fs
from femspde.design.stage import design_of
from femspde.levels.advice import advice_on_degree
from femspde.sharing import helpers, side_by_side

FINE, COARSE = {0: 1e8, 3: 1e9, 6: 3e10}, {0: 3e10, 3: 1e9, 6: 1e9}


@pytest.mark.parametrize(
    ("smoothness", "degree", "work", "shortfall", "advised"),
    [
        (2, 1, FINE, 1, True),
        (2, 2, FINE, 1, False),
        (0.5, 1, FINE, 1, False),
        (2, 1, COARSE, 1, False),
        (2, 1, {0: 1e7, 5: 1e9}, 1, False),
        (2, 1, {0: 1e7, 5: 1e9}, 30, True),
    ],
)
def test_degree_two_is_advised_for_smooth_problems_on_fine_meshes(smoothness, degree, work, shortfall, advised):
    levels = design_of(
        fs.models.heat(smoothness=smoothness), None, fs.FiniteElements(degree), "auto", "trapezoidal"
    ).discretization
    assert any("--degree 2" in line for line in advice_on_degree(levels, work, shortfall)) == advised


def test_shared_jobs_give_their_results_in_order():
    def run():
        with ThreadPoolExecutor(2) as pool:
            helpers.set(lambda tasks: [*pool.map(lambda task: task(), tasks[::-1])])
            return side_by_side(lambda: 1, lambda: 2, lambda: 3)

    assert copy_context().run(run) == [1, 2, 3]
