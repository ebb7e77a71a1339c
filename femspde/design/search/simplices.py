"""Batches of simplices, as (corners, simplices, coordinates) arrays, and points on them."""

import math
from itertools import combinations

import numpy as np

from femspde.arrays import Floats

# The children of a simplex, among its corners and then the midpoints of its edges. In this order (Bey's) the
# descendants of a tetrahedron have three shapes at most.
_CHILDREN = {
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 5, 7, 8], [5, 6, 8, 9], [5, 7, 8, 9]),
    ],
}


def points_on(simplices: Floats, barycentric: Floats) -> Floats:
    """(points, simplices, coordinates). Going from one corner keeps a facet's points exactly in its plane."""
    edges = (simplices[1:] - simplices[0]).reshape(len(simplices) - 1, -1)
    points = (barycentric[:, 1:] @ edges).reshape(len(barycentric), *simplices.shape[1:])
    points += simplices[0]
    return points


def children(simplices: Floats) -> Floats:
    """All first children, then all second ones, and so on."""
    corners = len(simplices)
    first, second = np.triu_indices(corners, 1)
    nodes = np.concatenate([simplices, (simplices[first] + simplices[second]) / 2])
    return nodes[np.array(_CHILDREN[corners]).T].reshape(corners, -1, simplices.shape[-1])


def diameters(simplices: Floats) -> Floats:
    squares = [np.einsum("sc,sc->s", one - other, one - other) for one, other in combinations(simplices, 2)]
    return np.sqrt(np.max(squares, axis=0))


def measures(simplices: Floats) -> Floats:
    edges = (simplices[1:] - simplices[0]).swapaxes(0, 1)
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / math.factorial(len(simplices) - 1)


def random_points(corners: Floats, count: int) -> Floats:
    """(count, coordinates), spread evenly over (simplices, corners, coordinates). They are the same each time."""
    rng = np.random.default_rng(0)
    corners = corners[:: 1 + len(corners) // 20_000]
    sizes = measures(corners.swapaxes(0, 1))
    chosen = corners[rng.choice(len(corners), count, p=sizes / sizes.sum())]
    weights = rng.dirichlet(np.ones(corners.shape[1]), count)
    return chosen[:, 0] + np.einsum("pk,pkc->pc", weights, chosen - chosen[:, :1])
