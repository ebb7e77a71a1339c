import pytest

import femspde as fs
from femspde.design.stage import design_of
from femspde.levels.regularity import noise_order, slowest_share

SQUARE = fs.box([1, 1], 2)
L_SHAPE = (SQUARE.points, SQUARE.cells[~(SQUARE.points[SQUARE.cells].mean(axis=1) > 0.5).all(axis=1)])
NORM = fs.SquaredNorm()


@pytest.mark.parametrize(
    ("problem", "quantity", "true_order"),
    [
        (fs.models.heat(), NORM, 2),
        (fs.models.heat("interval", smoothness=0), NORM, 1),
        (fs.models.heat(smoothness=0.25), NORM, 0.5),
        (fs.models.heat(L_SHAPE), NORM, 4 / 3),
        (fs.Problem("square", boundary={"left": fs.Dirichlet(), ...: fs.Neumann()}), NORM, 1),
        (fs.Problem("square", drift=lambda x: x[0] < 0.3), NORM, 1),
        (fs.models.heat("interval", smoothness=0), fs.Average(lambda u: u > 1), 0.5),
    ],
)
def test_expected_order_lies_below_the_true_one_but_is_of_use(problem, quantity, true_order):
    discretization = design_of(problem, None, "fem", "auto", "trapezoidal").discretization
    order = slowest_share(discretization, [quantity]) * noise_order(discretization.statement)
    assert true_order / 2 <= order <= 0.8 * true_order


def test_nothing_is_expected_of_a_functional():
    discretization = design_of(fs.models.heat(), None, "fem", "auto", "trapezoidal").discretization
    assert slowest_share(discretization, [NORM, fs.TimeAverage(fs.Functional(lambda u: u.max(axis=0)))]) == 0
