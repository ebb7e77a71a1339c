"""Simple domains, and checks of an order of convergence."""

import numpy as np
from support import slope, value_of

import femspde as fs

SEALED = fs.Neumann()
ACROSS = {"left": fs.Dirichlet(1), "right": fs.Dirichlet(0), ...: SEALED}


def halves(dim=1, cells=4):
    """The unit box, with the subdomains a for x < ½ and b."""
    return fs.read_mesh(fs.box([1.0] * dim, cells), subdomains={"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})


def sine(x):
    return np.sin(np.pi * x[0])


def limit(values, order):
    return values[-1] + (values[-1] - values[-2]) / (2**order - 1)


def assert_order_in_space(problem, quantity, exact, order, tolerance, levels=(0, 1, 2), **options):
    """The rate, and apart from it the limit to which the last two levels extrapolate."""
    errors = [value_of(problem, quantity, level=level, **options) - exact for level in levels]
    assert -slope(2.0 ** np.array(levels), errors) > order - 0.3, errors
    assert abs(limit(errors, order)) < tolerance, errors


def assert_order_in_time(problem, quantity, exact, order, tolerance, level, steps=(8, 16, 32), **options):
    values = [value_of(problem, quantity, level=level, steps=n, **options) for n in steps]
    assert -slope(steps[1:], np.diff(values)) > order - 0.3, values
    assert abs(limit(values, order) - exact) < tolerance, values
