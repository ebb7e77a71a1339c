"""Continuous Lagrange elements on one mesh: their nodes, and integrals over cells or facets."""

import math
from functools import cached_property

import numpy as np
import scipy.sparse as sp
import skfem
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefTet, RefTri

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.curves import jacobians, positions, stretches
from femspde.mesh.refinement import Edges
from femspde.mesh.simplicial import Mesh
from femspde.space.coordinates import circumference
from femspde.space.protocol import PointFunction


def simplices_of(mesh: Mesh, part: str | None) -> Indices:
    """The vertices of a named subdomain's cells, or else of a named boundary's facets. None is the domain."""
    if part is None:
        return mesh.cells
    return mesh.cells[mesh.subdomains[part]] if part in mesh.subdomains else mesh.boundaries[part]


def simplex_measures(mesh: Mesh, simplices: Indices) -> Floats:
    corners = mesh.local_points[simplices]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.swapaxes(1, 2)))) / math.factorial(edges.shape[1])


def simplex_rule(dim: int, order: int = 5) -> tuple[Floats, Floats]:
    """Barycentric (points, dim + 1) coordinates of a quadrature rule, and weights that sum to 1."""
    if dim == 0:
        return np.ones((1, 1)), np.ones(1)
    local, weights = get_quadrature((RefLine, RefTri, RefTet)[dim - 1], order)
    return barycentric_of(local), weights / weights.sum()


def barycentric_of(local: Floats) -> Floats:
    return np.vstack([1 - local.sum(axis=0), local]).T


def barycentric_gradients(mesh: Mesh, cells: Indices) -> Floats:
    """(cells, corners, dim) along the mesh's axes, at the centres."""
    return _gradients_at(mesh, cells, np.full((1, mesh.dim + 1), 1 / (mesh.dim + 1)))[:, 0]


def _gradients_at(mesh: Mesh, cells: Indices, barycentric: Floats) -> Floats:
    """(cells, points, corners, dim). Straight cells have one point for all."""
    corners = mesh.local_points[cells]
    others = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    gradients = np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)[:, None]
    if mesh.curves:
        rows, matrices = jacobians(mesh, cells, barycentric)
        gradients = np.repeat(gradients, len(barycentric), axis=1)
        gradients[rows] = gradients[rows] @ np.linalg.inv(matrices)
    return gradients


def outward_normals(mesh: Mesh, cells: Indices, barycentric: Floats) -> Floats:
    """(dim, cells, points), of length 1, at points of the facet opposite to each cell's first vertex."""
    inward = np.moveaxis(_gradients_at(mesh, cells, barycentric)[:, :, 0], 2, 0)
    return -inward / np.linalg.norm(inward, axis=0) * np.ones(len(barycentric))


def cells_behind(mesh: Mesh, facets: Indices) -> tuple[Indices, Indices]:
    """The number of a cell at each facet, and its vertices: the one off the facet, then the facet's own."""
    near = np.flatnonzero(np.isin(mesh.cells, facets).sum(axis=1) >= mesh.dim)
    turned = np.concatenate([np.roll(mesh.cells[near], -corner, axis=1) for corner in range(mesh.dim + 1)])
    numbers = np.unique(np.sort(np.concatenate([turned[:, 1:], facets]), axis=1), axis=0, return_inverse=True)[1]
    rows = np.zeros(len(numbers), np.intp)
    rows[numbers[: len(turned)]] = np.arange(len(turned))
    rows = rows[numbers[len(turned) :]]
    return np.tile(near, mesh.dim + 1)[rows], np.column_stack([turned[rows, 0], facets])


class Linear:
    """P1, whose nodes are the vertices. `linear` (nodes, vertices) gives a P1 function's values at the nodes.

    Every integral has the weight r^`radial` of a body of revolution.
    """

    degree, keeps_boundary = 1, False
    _ELEMENTS: tuple[type, ...] = (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1)

    def __init__(self, mesh: Mesh, radial: int = 0) -> None:
        self.mesh, self.radial, self.points, self.local_points = mesh, radial, mesh.points, mesh.local_points
        self.linear = sp.eye_array(len(mesh.points), format="csr")
        self._follow_curves()

    def __len__(self) -> int:
        return len(self.points)

    def nodes_of(self, simplices: Indices) -> Indices:
        """For (simplices, corners) vertices, the nodes in the order of `shapes`."""
        return simplices

    @staticmethod
    def shapes(barycentric: Floats) -> Floats:
        """(points, nodes of a simplex) values of its basis functions."""
        return barycentric

    def positions(self, simplices: Indices, barycentric: Floats) -> Floats:
        """(simplices, points, coordinates)"""
        return positions(self.mesh, simplices, barycentric)

    def weights(self, simplices: Indices, barycentric: Floats, shares: Floats) -> Floats:
        """(simplices, points) weights of a rule on some cells or facets."""
        weights = np.outer(simplex_measures(self.mesh, simplices), shares)
        if self.mesh.curves:
            weights *= stretches(self.mesh, simplices, barycentric)
        if self.radial:
            weights *= circumference(self.radial, self.positions(simplices, barycentric)[..., 0])
        return weights

    def gradients(self, cells: Indices, barycentric: Floats) -> Floats:
        """(dim, cells, points, nodes of a cell) derivatives of the basis functions along the mesh's axes."""
        steps = np.eye(cells.shape[1])
        # Central differences are exact for these polynomials.
        along = np.array([self.shapes(barycentric + step) - self.shapes(barycentric - step) for step in steps]) / 2
        if not self.mesh.curves:
            return np.tensordot(np.moveaxis(barycentric_gradients(self.mesh, cells), 2, 0), along, 1)
        return np.moveaxis(_gradients_at(self.mesh, cells, barycentric).swapaxes(2, 3) @ along.swapaxes(0, 1), 2, 0)

    def normals(self, cells: Indices, barycentric: Floats) -> Floats:
        """(dim, cells, points) outward unit normals at points of the facet opposite to each cell's first vertex."""
        return outward_normals(self.mesh, cells, barycentric)

    @cached_property
    def volume(self) -> float:
        """Of the whole body."""
        return (
            float(self.weights(self.mesh.cells, *simplex_rule(self.mesh.dim)).sum())
            if self.radial or self.mesh.curves
            else self.mesh.measure
        )

    def values_where(self, weights: Sparse) -> Sparse:
        """The (points, nodes) basis functions' values, at points with these (points, vertices) barycentric weights."""
        return weights

    def basis(self, order: int) -> tuple[skfem.CellBasis, Indices | None]:
        """scikit-fem's basis with a rule of that order, and each node's number in it where that is another."""
        element = self._ELEMENTS[self.mesh.dim - 1]()
        basis = skfem.CellBasis(self.mesh.to_skfem(), element, intorder=order, disable_doflocs=True)
        if self.mesh.curves:
            rows, matrices = jacobians(self.mesh, basis.mesh.t.T, barycentric_of(basis.X))
            basis.dx[rows] *= np.linalg.det(matrices)
            inverses = np.linalg.inv(matrices)
            for (function,) in basis.basis:
                function.grad[:, rows] = np.einsum("icp,cpij->jcp", function.grad[:, rows], inverses)
        return basis, None

    def mass(self, simplices: Indices, density: PointFunction | None = None) -> Sparse:
        """The mass matrix of some cells or facets."""
        count = simplices.shape[1]
        middles = 1.0 if density is None else self.sampled(density, simplices, np.full((1, count), 1 / count))[:, 0]
        if self.radial or self.mesh.curves:
            return self.weighted_mass(simplices, np.reshape(middles, (-1, 1)))
        local = (1 + np.eye(count)) / (count * (count + 1))
        return self.summed(simplices, (simplex_measures(self.mesh, simplices) * middles)[:, None, None] * local)

    def weighted_mass(self, simplices: Indices, density: Floats | float) -> Sparse:
        """The same for a density at the (simplices, points) of `simplex_rule`."""
        barycentric, shares = simplex_rule(simplices.shape[1] - 1)
        shapes, weights = self.shapes(barycentric), self.weights(simplices, barycentric, shares) * density
        return self.summed(simplices, weights @ (shapes[:, :, None] * shapes[:, None]).reshape(len(shares), -1))

    def summed(self, simplices: Indices, entries: Floats) -> Sparse:
        """The sum of each simplex's own matrix."""
        nodes = self.nodes_of(simplices)
        rows, columns = np.repeat(nodes, nodes.shape[1], axis=1), np.tile(nodes, nodes.shape[1])
        return sp.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), (len(self),) * 2)

    def load(self, function: PointFunction, density: Floats | float = 1.0) -> Floats:
        """The integrals of a function against each basis function, with a (cells, 1) density."""
        barycentric, shares = simplex_rule(self.mesh.dim)
        values = self.sampled(function, self.mesh.cells, barycentric) * density
        local = (values * self.weights(self.mesh.cells, barycentric, shares)) @ self.shapes(barycentric)
        return np.bincount(self.nodes_of(self.mesh.cells).ravel(), local.ravel(), len(self)).astype(np.float64)

    def sampled(self, function: PointFunction, simplices: Indices, barycentric: Floats) -> Floats:
        """(simplices, points) values."""
        points = self.positions(simplices, barycentric)
        return function(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])

    def least_mass(self, mass: Sparse) -> Floats:
        """A diagonal that the mass matrix exceeds."""
        return mass.sum(axis=1) / (self.mesh.dim + 2 + self.radial)

    def rule(self, simplices: Indices, mass: Sparse) -> tuple[Floats, Floats, Sparse]:
        """Points, weights that are not negative, and (points, nodes) values, on simplices with this mass matrix."""
        return self.points, mass.sum(axis=1), sp.eye_array(len(self), format="csr")

    def nodal_rule(self, corners: int) -> tuple[Floats, Floats]:
        """The barycentric places of a simplex's nodes and then of its centre, and their shares in `rule`."""
        centre = np.full(corners, 1 / corners)
        return np.vstack([np.eye(corners), centre]), np.append(centre, 0)

    def slopes(self, cells: Indices) -> tuple[Floats, list[Sparse]]:
        """Weights w and matrices C_d such that C_d u / w is the mean of ∂_d u over these cells around each node."""
        nodes, places = self.nodes_of(cells), self._places(cells.shape[1])
        shares = simplex_measures(self.mesh, cells) / nodes.shape[1]
        weights = np.bincount(nodes.ravel(), np.repeat(shares, nodes.shape[1]), len(self)).astype(np.float64)
        parts = np.tensordot(self.mesh.axes, self.gradients(cells, places), 1)
        return weights, [self.summed(cells, part * shares[:, None, None]) for part in parts]

    def _places(self, corners: int) -> Floats:
        """(nodes, corners) barycentric coordinates of a simplex's nodes."""
        vertices, (first, second) = np.eye(corners), np.triu_indices(corners, 1)
        return vertices if self.degree == 1 else np.vstack([vertices, (vertices[first] + vertices[second]) / 2])

    def _follow_curves(self) -> None:
        if self.mesh.curves:
            cells, self.points = self.mesh.cells, self.points.copy()
            self.points[self.nodes_of(cells)] = self.positions(cells, self._places(cells.shape[1]))
            self.local_points = self.mesh.to_local(self.points)


class Quadratic(Linear):
    """P2. Its nodes are the vertices of the refined mesh: the vertices, then the midpoints of the edges."""

    degree, keeps_boundary = 2, True
    _ELEMENTS = (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2)
    # By dimension: the weights of a corner, a midpoint and the centre in a rule that is exact for cubics.
    _NODAL_RULES = ((1, 0, 0), (1 / 6, 2 / 3, 0), (1 / 20, 2 / 15, 9 / 20), (1 / 60, 1 / 15, 8 / 15))

    def __init__(self, mesh: Mesh, radial: int = 0) -> None:
        self.mesh, self.radial, self._edges = mesh, radial, Edges(mesh)
        self.linear = self._edges.prolongation
        self.points, self.local_points = self.linear @ mesh.points, self.linear @ mesh.local_points
        self._follow_curves()

    def nodes_of(self, simplices: Indices) -> Indices:
        return self._edges.with_midpoints(simplices)

    @staticmethod
    def shapes(barycentric: Floats) -> Floats:
        first, second = np.triu_indices(barycentric.shape[1], 1)
        return np.hstack([barycentric * (2 * barycentric - 1), 4 * barycentric[:, first] * barycentric[:, second]])

    def values_where(self, weights: Sparse) -> Sparse:
        weights = sp.csc_array(weights)
        first, second = (weights[:, end] for end in self._edges.ends.T)
        values = sp.hstack([2 * weights * weights - weights, 4 * first * second], format="csr")
        values.eliminate_zeros()
        return values

    def basis(self, order: int) -> tuple[skfem.CellBasis, Indices | None]:
        basis = super().basis(order)[0]
        places = self.shapes(barycentric_of(basis.elem.doflocs.T)).argmax(axis=1)
        numbers = np.empty(len(self), np.intp)
        numbers[self.nodes_of(basis.mesh.t.T)[:, places]] = basis.element_dofs.T
        return basis, numbers

    def mass(self, simplices: Indices, density: PointFunction | None = None) -> Sparse:
        points = simplex_rule(simplices.shape[1] - 1)[0]
        return self.weighted_mass(simplices, 1.0 if density is None else self.sampled(density, simplices, points))

    def least_mass(self, mass: Sparse) -> Floats:
        # The lowest eigenvalue of one simplex's matrix, scaled by its diagonal.
        return mass.diagonal() * (0.5, 0.39, 0.25)[self.mesh.dim - 1] / (1 + self.radial)

    def nodal_rule(self, corners: int) -> tuple[Floats, Floats]:
        unit, (first, second) = np.eye(corners), np.triu_indices(corners, 1)
        places = np.vstack([unit, (unit[first] + unit[second]) / 2, unit.mean(axis=0)])
        return places, np.repeat(self._NODAL_RULES[corners - 1], [corners, len(first), 1])

    def rule(self, simplices: Indices, mass: Sparse) -> tuple[Floats, Floats, Sparse]:
        """On the nodes and the centres. With the nodes alone, a tetrahedron's corners would have negative weights."""
        corners, nodes = simplices.shape[1], self.nodes_of(simplices)
        at_corner, at_midpoint, at_centre = self._NODAL_RULES[corners - 1]
        centre = np.full((1, corners), 1 / corners)
        places = np.vstack([self._places(corners), centre])
        measures = simplex_measures(self.mesh, simplices)[:, None] * stretches(self.mesh, simplices, places)
        shares = np.where(np.arange(nodes.shape[1]) < corners, at_corner, at_midpoint)
        weights = np.bincount(nodes.ravel(), (measures[:, :-1] * shares).ravel(), len(self))
        weights = np.concatenate([weights, at_centre * measures[:, -1]])
        in_centre = np.tile(self.shapes(centre)[0], len(nodes))
        starts = np.arange(0, nodes.size + 1, nodes.shape[1])
        centres = sp.csr_array((in_centre, nodes.ravel(), starts), (len(nodes), len(self)))
        values = sp.vstack([sp.eye_array(len(self)), centres], format="csr")
        points = np.concatenate([self.points, self.positions(simplices, centre)[:, 0]])
        return points, weights * circumference(self.radial, points[:, 0]), values
