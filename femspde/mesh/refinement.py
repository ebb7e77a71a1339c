"""Uniform refinement: every edge is halved."""

import math
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import sparse

from femspde.arrays import Floats, Indices, Sparse
from femspde.mesh.simplicial import Mesh

# The children of a simplex, by its number of corners. Its corners come first in the numbering, then
# the midpoints of its edges in the order of `combinations`. A tetrahedron's inner octahedron is cut
# between the midpoints of the edges 02 and 13.
CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 5, 6, 8], [4, 7, 5, 8], [5, 6, 8, 9], [5, 8, 7, 9]),
    ],
}
# Even permutations, which put each of the three pairs of opposite edges at 02 and 13.
TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])
# Squared lengths this close, relative to the cell, count as equal, so that rounding decides nothing.
TIE = 1e-4


class Edges:
    """The `ends` of a mesh's edges. Their midpoints are numbered after the vertices, in this order.

    `prolongation` is (vertices and midpoints, vertices), and interpolates linearly.
    """

    def __init__(self, mesh: Mesh) -> None:
        self._vertices = vertices = len(mesh.points)
        self._keys = np.unique_counts(_edge_keys(mesh.cells, vertices)).values
        self.ends = ends = np.column_stack(np.divmod(self._keys, vertices))
        self.prolongation = sparse.csr_array(
            (
                np.repeat([1.0, 0.5], [vertices, ends.size]),
                np.concatenate([np.arange(vertices), ends.ravel()]),
                np.concatenate([np.arange(vertices), vertices + 2 * np.arange(len(ends) + 1)]),
            ),
            shape=(vertices + len(ends), vertices),
        )

    def with_midpoints(self, simplices: Indices) -> Indices:
        """Each simplex's corners, then the midpoints of its edges in the order of `combinations`."""
        midpoints = self._vertices + np.searchsorted(self._keys, _edge_keys(simplices, self._vertices))
        return np.hstack([simplices, midpoints])


@dataclass(frozen=True, eq=False, repr=False)
class QuadraticMesh(Mesh):
    """A mesh that was refined once, whose vertices are the nodes of P2 on the cells that it came from."""

    @property
    def parents(self) -> Indices:
        """Those cells, as `Edges.with_midpoints` gives them."""
        places = np.unique(CHILDREN[self.dim + 1], return_index=True)[1]
        return self.cells.reshape(-1, 2**self.dim * (self.dim + 1))[:, places]


def quadratic(mesh: Mesh) -> QuadraticMesh:
    fine = refine(mesh)[0]
    return QuadraticMesh(fine.points, fine.cells, fine.boundaries, fine.subdomains, fine.notes, curves=fine.curves)


def refine(mesh: Mesh) -> tuple[Mesh, Sparse]:
    """The mesh with each cell cut into 2^dim, and the prolongation (new vertices, old vertices).

    The old vertices come first. The children of cell i are the cells 2^dim i to 2^dim (i + 1) - 1.
    """
    edges = Edges(mesh)
    prolongation = edges.prolongation

    def split(simplices: Indices) -> Indices:
        corners = simplices.shape[1]
        return edges.with_midpoints(simplices)[:, CHILDREN[corners]].reshape(-1, corners)

    cells = _turned_to_shortest_diagonal(mesh.local_points, mesh.cells) if mesh.dim == 3 else mesh.cells
    children = np.arange(len(cells) * 2**mesh.dim).reshape(len(cells), -1)
    refined = Mesh(
        prolongation @ mesh.points,
        split(cells),
        {name: split(facets) for name, facets in mesh.boundaries.items()},
        {name: children[members].ravel() for name, members in mesh.subdomains.items()},
        mesh.notes,
        curves=mesh.curves,
    )
    return refined, prolongation


def in_rising_order(mesh: Mesh) -> tuple[Mesh, Indices]:
    """An interval with its vertices from left to right, and their old numbers. Any other mesh stays as it is."""
    if mesh.dim > 1:
        return mesh, np.arange(len(mesh.points))
    order = rising(mesh.points)
    numbers = np.argsort(order)
    boundaries: dict[str, Indices] = {name: numbers[facets] for name, facets in mesh.boundaries.items()}
    data = {name: values[order] for name, values in mesh.point_data.items()}
    return replace(
        mesh, points=mesh.points[order], cells=numbers[mesh.cells], boundaries=boundaries, point_data=data
    ), order


def rising(points: Floats) -> Indices:
    """The order of (points, coordinates) that lie on a line, along the coordinate that changes most."""
    return np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")


def _edge_keys(simplices: Indices, vertices: int) -> Indices:
    """(simplices, edges) one number for each edge, the same in every simplex that shares it."""
    first, second = (simplices[:, ends].astype(np.int64) for ends in np.triu_indices(simplices.shape[1], 1))
    return np.minimum(first, second) * vertices + np.maximum(first, second)


def _turned_to_shortest_diagonal(points: Floats, cells: Indices) -> Indices:
    """The tetrahedra, with corners reordered so that the shortest inner diagonal is the one to be cut.

    That diagonal joins the pair of opposite edges with the largest sum of squared lengths. The sum over
    the other four edges then falls at least fourfold from parent to child, so shapes cannot degrade.
    Of equally short diagonals, the one between the more equal edges keeps Kuhn's tetrahedra similar.
    """

    def squared_lengths(start: int, end: int) -> Floats:
        return np.column_stack(
            [((points[cells[:, turn[start]]] - points[cells[:, turn[end]]]) ** 2).sum(axis=1) for turn in TURNS]
        )

    one, opposite = squared_lengths(0, 2), squared_lengths(1, 3)
    longest = (one + opposite).max(axis=1, keepdims=True)
    imbalance = np.where(one + opposite >= (1 - TIE) * longest, np.abs(one - opposite), np.inf)
    best = imbalance <= imbalance.min(axis=1, keepdims=True) + TIE * longest
    return np.take_along_axis(cells, TURNS[best.argmax(axis=1)], axis=1)


def refined_counts(mesh: Mesh, times: int) -> tuple[int, int]:
    """The numbers of vertices and of boundary vertices after `times` refinements, without refining."""
    divisions = 2 ** int(times)
    return _lattice_points(mesh.cells, divisions), _lattice_points(mesh.boundary_facets, divisions)


def _lattice_points(simplices: Indices, divisions: int) -> int:
    """Vertices once every edge is in `divisions` parts: a k-face holds C(divisions - 1, k) inside it."""
    corners = np.sort(simplices, axis=1)
    total = 0
    for size in range(1, min(corners.shape[1], divisions) + 1):
        faces = np.concatenate([corners[:, kept] for kept in combinations(range(corners.shape[1]), size)])
        faces = faces[np.lexsort(faces.T)]
        distinct = 1 + int((faces[1:] != faces[:-1]).any(axis=1).sum())
        total += distinct * math.comb(divisions - 1, size - 1)
    return total
