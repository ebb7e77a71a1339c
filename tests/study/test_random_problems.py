"""A few of the random problems with known answers. benchmarks/random_problems.py runs hundreds."""

import pytest
from random_linear import random_case
from random_rough import random_rough_case
from support import assert_estimates


@pytest.mark.parametrize("number", [0, 1, 2, 3, 4, 6, 7, 8, 30])
def test_a_random_linear_problem(number):
    """Number 5 is a dear one in 3-D. In number 30, the first steps ring at a thousand times the answer."""
    case = random_case(number)
    assert_estimates(case.problem, case.exact, 0.02 * abs(case.exact), case.quantity, workers=1)


@pytest.mark.parametrize("number", [0, 1, 2, 3, 4, 5])
def test_a_random_problem_with_a_threshold(number):
    case = random_rough_case(number)
    assert_estimates(case.problem, case.exact, 0.02 * abs(case.exact), case.quantity, workers=1)
