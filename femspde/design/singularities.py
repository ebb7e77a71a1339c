"""The vertices around which the error falls too slowly when the cells are halved."""

import math
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.design.local_errors import LocalErrors, Measure
from femspde.design.requirements import Doubt
from femspde.mesh.bisection import Bisection, edges_to_halve, shortest_edge
from femspde.mesh.repair.wording import place
from femspde.mesh.simplicial import Mesh
from femspde.space.interfaces import cut_cells
from femspde.space.operator import Operator

# By dimension: how many vertices are tried, and the halvings there before the first and the second measurement.
# The first ones let the smooth part of the error fade. In 3-D each adds a hundred cells to a vertex.
_TRIED = ((16, 2, 2), (100, 2, 2), (48, 0, 2))
# By degree and dimension: the order of the error around a vertex below which it is singular. That is 4/3 at the corner
# of an L and 1 at the tip of a crack, and dim + 2 where all is smooth. In 3-D, so few halvings show about 3.3 on such
# an edge, and 4.5 or more elsewhere.
_SINGULAR_BELOW = {1: (1.75, 1.75, 3.8), 2: (1.75, 3.0, 3.8)}
# By dimension. More would soon meet the shortest edge, and in 3-D the cells along a ridge would outnumber all others.
_MOST_HALVINGS = (5, 5, 1)
# A vertex with less than this share of an edge's mean error would not matter on any level that fits.
_FELT = 1e-4
# An order below the first is followed down to the shortest edge. None is taken to be below the second.
_SLOW, _SLOWEST = 0.6, 0.05
# There it is measured over so many halvings.
_LAST_HALVINGS = 4


@dataclass(frozen=True)
class Singularities:
    """vertices: the one with the largest error first.
    orders: for each, that of the error which it leaves on uniform levels.
    ridges: (edges, 2) those between two of them on the boundary, in 3-D.
    halvings: how many more each level needs there.
    doubts: about what even the shortest edges leave.
    """

    vertices: Indices
    orders: Floats
    ridges: Indices
    halvings: int
    doubts: tuple[Doubt, ...] = ()


def singularities(errors: LocalErrors, measure: Measure, degree: int, operators: tuple[Operator, ...]) -> Singularities:
    dim, (count, before, between) = errors.mesh.dim, _TRIED[errors.mesh.dim - 1]
    tried = np.argsort(-errors.around_vertices, kind="stable")[:count]
    coarse = measure(_halved(errors.mesh, tried, before)) if before else errors
    fine = coarse and measure(_halved(coarse.mesh, tried, between))
    if coarse is None or fine is None:
        return Singularities(tried[:0], np.zeros(0), errors.edges.ends[:0], 0)
    orders = _orders(coarse, fine, tried)
    # Where next to nothing happens, the order is that of ripples from elsewhere.
    singular = (orders < _SINGULAR_BELOW[degree][dim - 1]) & (
        fine.around_vertices[tried] > _FELT * fine.on_edges.mean()
    )
    # A jump that passes by a vertex is no matter of that vertex.
    singular &= ~np.isin(tried, coarse.mesh.cells[cut_cells(coarse.mesh, operators)])
    vertices, orders = tried[singular], np.maximum(orders[singular] - (dim == 3), _SLOWEST)
    on_boundary = np.intersect1d(vertices, errors.mesh.boundary_vertices)
    ridges = errors.edges.ends[np.isin(errors.edges.ends, on_boundary).all(axis=1) & (dim == 3)]
    # One order more than the elements have lets the error there fade beside the rest, as extrapolation needs.
    halvings = min(math.ceil((2 * degree + 1) / orders.min(initial=np.inf)) - 1, _MOST_HALVINGS[dim - 1])
    slow = orders < _SLOW
    doubts = _left_by_shortest_edges(fine, measure, vertices[slow], orders[slow]) if dim < 3 and slow.any() else ()
    return Singularities(vertices, orders, ridges, max(halvings, 0), doubts)


def _left_by_shortest_edges(
    errors: LocalErrors, measure: Measure, vertices: Indices, orders: Floats
) -> tuple[Doubt, ...]:
    """A narrow source is as slow as a corner between materials until the cells resolve it, and then it is gone."""
    halvings = int(math.log2(_sizes(errors.mesh, vertices).max() / shortest_edge(errors.mesh)))
    left = errors.at_worst[vertices] * np.exp2(-orders * halvings)
    deep = _halved(errors.mesh, vertices, halvings - _LAST_HALVINGS)
    if (coarse := measure(deep)) and (finest := measure(_halved(deep, vertices, _LAST_HALVINGS))):
        orders = np.maximum(_orders(coarse, finest, vertices), _SLOWEST)
        left = finest.at_worst[vertices] * (orders < _SLOW)
    left /= 1 - 2**-orders
    reason = (
        f"The solution is so singular at {place(errors.mesh.points[vertices[left.argmax()]])} that the finest cells "
        f"leave an error of about {left.sum():.1g} of it. Round off the corner there, or ask for a larger RMSE."
    )
    return (Doubt(reason, float(left.sum())),) if left.sum() > 1e-6 else ()


def _halved(mesh: Mesh, vertices: Indices, times: int) -> Mesh:
    for _ in range(times):
        mesh = Bisection(mesh, edges_to_halve(mesh, vertices)).mesh
    return mesh


def _orders(coarse: LocalErrors, fine: LocalErrors, vertices: Indices) -> Floats:
    falls = (coarse.around_vertices[vertices] + 1e-300) / (fine.around_vertices[vertices] + 1e-300)
    return np.log(falls) / np.log(np.maximum(_sizes(coarse.mesh, vertices) / _sizes(fine.mesh, vertices), 2))


def _sizes(mesh: Mesh, vertices: Indices) -> Floats:
    """Of the patch of cells around each."""
    return np.bincount(mesh.cells.ravel(), np.repeat(mesh.cell_measures, mesh.dim + 1))[vertices] ** (1 / mesh.dim)
