"""Integrals of data that the nodes of a space would miss: narrow features, fast waves and jumps."""

from collections.abc import Callable, Sequence
from functools import partial, reduce

import numpy as np
import scipy.sparse as sp

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh import shapes as meshes
from femspde.mesh.curves import bent_among, pieces_for, positions, stretches
from femspde.space.box import Box
from femspde.space.coordinates import circumference
from femspde.space.elements import Linear, Quadratic, simplex_measures, simplex_rule
from femspde.space.operator import Coefficient, Side, diffusivity_at, values_at
from femspde.space.profiles import Profiles, Shapes, profiles_of
from femspde.space.protocol import PointFunction


def loads(elements: Linear, simplices: Indices, profiles: Profiles) -> Floats:
    """(nodes, profiles) integrals against each basis function."""

    def build() -> Floats:
        local = _integrals(elements, simplices, profiles, elements.shapes)
        return _summed(elements.nodes_of(simplices), local, len(elements))

    return profiles.cache.get((elements, simplices.shape, simplices[:: 1 + len(simplices) // 64].tobytes()), build)


def rough_mass(elements: Linear, simplices: Indices, coefficient: Coefficient) -> Sparse:
    """`elements.mass`, for a density that may be rough."""
    density = partial(values_at, coefficient)
    if (profiles := profiles_of(coefficient)) is None:
        return elements.mass(simplices, density)

    def products(barycentric: Floats) -> Floats:
        return _outer(*[elements.shapes(barycentric)] * 2)

    return elements.summed(simplices, _integrals(elements, simplices, profiles, products) @ density(profiles.anchors))


def _integrals(elements: Linear, simplices: Indices, profiles: Profiles, shapes: Shapes) -> Floats:
    """(simplices, shapes, profiles). A curved simplex is taken in pieces, each straight between its corners."""
    mesh, count = elements.mesh, simplices.shape[1]
    measures, bent = simplex_measures(mesh, simplices), bent_among(mesh, simplices)
    if not bent.any():
        return _on_straight(mesh.points[simplices], measures, elements.radial, profiles, shapes)
    pieces, (barycentric, shares) = pieces_for(count, int(bent.sum())), simplex_rule(count - 1)
    total = np.zeros((len(simplices), shapes(barycentric).shape[1], len(profiles.anchors)))
    if not bent.all():
        total[~bent] = _on_straight(mesh.points[simplices[~bent]], measures[~bent], elements.radial, profiles, shapes)
    for piece in pieces:
        sizes = measures[bent] / len(pieces) * (stretches(mesh, simplices[bent], barycentric @ piece) @ shares)
        corners, within = positions(mesh, simplices[bent], piece), partial(_within, shapes, piece)
        total[bent] += _on_straight(corners, sizes, elements.radial, profiles, within)
    return total


def _within(shapes: Shapes, piece: Floats, barycentric: Floats) -> Floats:
    return shapes(barycentric @ piece)


def _on_straight(corners: Floats, measures: Floats, radial: int, profiles: Profiles, shapes: Shapes) -> Floats:
    """A power of the radius is a sum of products of barycentric coordinates."""

    def powers(values: Floats) -> Floats:
        return reduce(_outer, [values] * radial, np.ones((len(values), 1)))

    means = profiles.means(corners, lambda barycentric: _outer(powers(barycentric), shapes(barycentric)))
    factors = powers(corners[..., 0]) * measures[:, None] * circumference(radial, np.ones(1))
    return np.einsum("sk,skfp->sfp", factors, means.reshape(*factors.shape, -1, means.shape[-1]))


def _outer(first: Floats, second: Floats) -> Floats:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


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
    resistances /= circumference(elements.radial, mesh.points[cells, 0].mean(axis=1))[:, None, None]
    return elements.summed(cells, slopes.T @ np.linalg.inv(resistances) @ slopes)


def averages(elements: Linear, simplices: Indices, integrals: Floats, embedding: Sparse | None = None) -> Floats:
    """(nodes, functions) values that keep each function's integral, and stay within its range, from its `loads`.

    They are means against the Bernstein basis, which is positive. `embedding` names a subspace to take them in.
    """
    vertices = elements.linear.shape[1]
    on_edges = sp.eye_array(len(elements), format="csc")[:, vertices:] / 2
    basis = sp.hstack([elements.linear * elements.linear, on_edges], format="csr")
    basis = basis if embedding is None else basis @ embedding
    weights = basis.T @ elements.mass(simplices).sum(axis=1)
    return basis @ (basis.T @ integrals / np.where(weights > 0, weights, np.inf)[:, None])


def rough_load(elements: Linear, function: PointFunction, density: Floats | None = None) -> Floats:
    """`elements.load`, for a function that may be rough."""
    cells = elements.mesh.cells
    if (profiles := profiles_of(function)) is None:
        return elements.load(function, 1.0 if density is None else density)
    if density is None:
        return loads(elements, cells, profiles) @ function(profiles.anchors)
    local = _integrals(elements, cells, profiles, elements.shapes) * density[..., None]
    return _summed(elements.nodes_of(cells), local, len(elements)) @ function(profiles.anchors)


def side_data(elements: Linear, side: Side, facets: Indices, nodes: Indices) -> Callable[[float], Floats]:
    """From the time to a side's values at its nodes, or else to the load of its flux."""
    points, profiles = elements.points[nodes], profiles_of(side.data)
    matrix = sp.eye_array(len(nodes), format="csr") if side.fixed else elements.mass(facets)[:, nodes]
    if profiles is not None:
        exact = loads(elements, facets, profiles)
        exact = averages(elements, facets, exact)[nodes] if side.fixed else exact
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
