"""Integrals of data that the nodes of a space would miss: narrow features, fast waves and jumps."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh import shapes as meshes
from femspde.space.box import Box
from femspde.space.elements import Linear, Quadratic, simplex_measures, simplex_rule
from femspde.space.operator import Coefficient, Side, diffusivity_at, values_at
from femspde.space.profiles import Profiles, profiles_of
from femspde.space.protocol import PointFunction


def loads(elements: Linear, simplices: Indices, profiles: Profiles) -> Floats:
    """(nodes, profiles) integrals against each basis function."""

    def build() -> Floats:
        local = profiles.means(elements.mesh.points[simplices], elements.shapes)
        local *= simplex_measures(elements.mesh, simplices)[:, None, None]
        return _summed(elements.nodes_of(simplices), local, len(elements))

    return profiles.cache.get((elements, simplices.shape, simplices[:: 1 + len(simplices) // 64].tobytes()), build)


def rough_mass(elements: Linear, simplices: Indices, coefficient: Coefficient) -> Sparse:
    """`elements.mass`, for a density that may be rough."""
    density = partial(values_at, coefficient)
    if (profiles := profiles_of(coefficient)) is None:
        return elements.mass(simplices, density)

    def products(barycentric: Floats) -> Floats:
        values = elements.shapes(barycentric)
        return (values[:, :, None] * values[:, None]).reshape(len(values), -1)

    local = profiles.means(elements.mesh.points[simplices], products) @ density(profiles.anchors)
    return elements.summed(simplices, local * simplex_measures(elements.mesh, simplices)[:, None])


def stiffness_in_series(elements: Linear, cells: Indices, diffusivity: Coefficient) -> Sparse:
    """Of −(κ u′)′ on a line, from the profiles of 1/κ. It is exact for a steady flux, however thin a layer is.

    The flux in each cell is the polynomial q, one degree below u, for which q / κ has the moments of u′.
    """
    mesh, linear = elements.mesh, elements.degree == 1
    # The integrals of each basis function's slope against 1, or against the two barycentric coordinates.
    slopes = np.array([[-1.0, 1.0]]) if linear else np.array([[-5, 1, 4], [-1, 5, -4]]) / 6

    def products(barycentric: Floats) -> Floats:
        return np.ones((len(barycentric), 1)) if linear else barycentric[:, [0, 0, 1, 1]] * barycentric[:, [0, 1, 0, 1]]

    if (profiles := profiles_of(diffusivity)) is None:
        barycentric, shares = simplex_rule(1)
        values = elements.sampled(lambda points: diffusivity_at(diffusivity, mesh, points), cells, barycentric)
        moments = (shares / values) @ products(barycentric)
    else:
        at_anchors = diffusivity_at(diffusivity, mesh, profiles.anchors).ravel()
        moments = profiles.means(mesh.points[cells], products) @ (1 / at_anchors)
    resistances = moments.reshape(-1, len(slopes), len(slopes)) * simplex_measures(mesh, cells)[:, None, None]
    return elements.summed(cells, slopes.T @ np.linalg.inv(resistances) @ slopes)


def averages(elements: Linear, simplices: Indices, profiles: Profiles, embedding: Sparse | None = None) -> Floats:
    """(nodes, profiles) values that keep each profile's integral, and stay within its range.

    They are means against the Bernstein basis, which is positive. `embedding` names a subspace to take them in.
    """
    vertices = elements.linear.shape[1]
    on_edges = sp.eye_array(len(elements), format="csc")[:, vertices:] / 2
    basis = sp.hstack([elements.linear * elements.linear, on_edges], format="csr")
    basis = basis if embedding is None else basis @ embedding
    weights = basis.T @ elements.mass(simplices).sum(axis=1)
    return basis @ (basis.T @ loads(elements, simplices, profiles) / np.where(weights > 0, weights, np.inf)[:, None])


def rough_load(elements: Linear, function: PointFunction) -> Floats:
    """`elements.load`, for a function that may be rough."""
    if (profiles := profiles_of(function)) is None:
        return elements.load(function)
    return loads(elements, elements.mesh.cells, profiles) @ function(profiles.anchors)


def side_data(elements: Linear, side: Side, facets: Indices, nodes: Indices) -> Callable[[float], Floats]:
    """From the time to a side's values at its nodes, or else to the load of its flux."""
    points, profiles = elements.points[nodes], profiles_of(side.data)
    matrix = sp.eye_array(len(nodes), format="csr") if side.fixed else elements.mass(facets)[:, nodes]
    if profiles is not None:
        exact = averages(elements, facets, profiles)[nodes] if side.fixed else loads(elements, facets, profiles)
        matrix = sp.hstack([matrix, sp.csr_array(exact - matrix @ profiles(points))], format="csr")
        points = np.concatenate([points, profiles.anchors])
    return lambda time: matrix @ values_at(side.data, points, time)


def lattice_loads(box: Box, counts: tuple[int, ...], profiles: Profiles) -> Floats:
    """(points, profiles) masses on 2 · count + 1 even points an axis, for integrals against smooth functions."""

    def build() -> Floats:
        lines = [np.linspace(0, 1, count + 1) for count in counts]
        indices, corners, measures = _lattice(box, lines)
        first, second = np.triu_indices(len(counts) + 1, 1)
        places = np.concatenate([2 * indices, indices[:, first] + indices[:, second]], axis=1)
        shape = tuple(2 * count + 1 for count in counts)
        local = profiles.means(corners, Quadratic.shapes) * measures[:, None, None]
        return _summed(np.ravel_multi_index(tuple(np.moveaxis(places, -1, 0)), shape), local, int(np.prod(shape)))

    return profiles.cache.get((box, counts), build)


def lattice_averages(box: Box, midpoints: list[Floats], profiles: Profiles) -> Floats:
    """As `averages`, on a grid of cell midpoints."""
    indices, corners, measures = _lattice(box, [np.concatenate([[0], line, [1]]) for line in midpoints])
    shape = tuple(map(len, midpoints))
    nodes = np.ravel_multi_index(tuple(np.moveaxis(indices - 1, -1, 0)), shape, mode="clip")
    local = profiles.means(corners, Linear.shapes) * measures[:, None, None]
    weights = np.bincount(nodes.ravel(), np.repeat(measures / nodes.shape[1], nodes.shape[1]))
    return _summed(nodes, local, len(weights)) / weights[:, None]


def _lattice(box: Box, lines: Sequence[Floats]) -> tuple[Indices, Floats, Floats]:
    """The simplices of a tensor grid: their corners' indices along each axis, those corners, and their measures."""
    counts = [len(line) - 1 for line in lines]
    grid = meshes.box(counts, counts)
    indices = np.rint(grid.points[grid.cells]).astype(int)
    unit = np.stack([line[indices[..., axis]] for axis, line in enumerate(lines)], axis=-1)
    measures = np.ptp(unit, axis=1).prod(axis=1) * (np.prod(box.lengths) * np.prod(counts) / len(indices))
    return indices, box.corner + unit @ box.edges, measures


def _summed(nodes: Indices, local: Floats, size: int) -> Floats:
    return np.column_stack([np.bincount(nodes.ravel(), each.ravel(), size) for each in np.moveaxis(local, -1, 0)])
