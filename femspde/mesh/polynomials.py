"""Polynomials on a simplex, and points that determine them."""

import math
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from femspde.arrays import Floats


@cache
def lattice(corners: int, divisions: int) -> Floats:
    """(points, corners) barycentric coordinates that divide each edge evenly."""
    steps = np.array([each for each in product(range(divisions + 1), repeat=corners - 1) if sum(each) <= divisions])
    return np.column_stack([divisions - steps.sum(axis=1), steps]) / divisions


def monomials(barycentric: Floats, degree: int) -> Floats:
    """(..., polynomials) values of a basis for that degree."""
    factors = combinations_with_replacement(np.moveaxis(barycentric, -1, 0), degree)
    return np.stack([math.prod(each) for each in factors], axis=-1)
