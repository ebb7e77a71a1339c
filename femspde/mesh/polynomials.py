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


@cache
def derivatives(corners: int, degree: int) -> Floats:
    """(corners, monomials of one degree less, monomials): the derivative by each barycentric coordinate."""
    lower = {each: row for row, each in enumerate(combinations_with_replacement(range(corners), degree - 1))}
    factors = list(combinations_with_replacement(range(corners), degree))
    matrices = np.zeros((corners, len(lower), len(factors)))
    for column, each in enumerate(factors):
        for place, corner in enumerate(each):
            matrices[corner, lower[each[:place] + each[place + 1 :]], column] += 1
    return matrices


def points_in(corners: Floats, barycentric: Floats) -> Floats:
    """(cells, points, coordinates). Going from one corner keeps the digits of map coordinates."""
    return corners[:, :1] + barycentric @ (corners - corners[:, :1])
