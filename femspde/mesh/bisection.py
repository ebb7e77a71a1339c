"""Local refinement: chosen edges are halved, and others as far as the mesh must stay conforming.

A simplex is only ever cut across its longest edge (Rivara), which keeps its shape from degrading. scikit-fem's own
local refinement gives neither the prolongation nor the names of boundaries, and nested levels need both.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from femspde.arrays import Flags, Floats, Indices, Sparse
from femspde.mesh.simplicial import Mesh

# More than any mesh has vertices, so that an edge keeps its key while vertices are added.
_BASE = 2**31
# Of the domain's size. Even at the tip of a crack the error is then below that of noise in single precision.
_SHORTEST = 2.0**-24


def edges_of(simplices: Indices) -> Indices:
    """(simplices, edges, 2) vertices."""
    return simplices[:, np.column_stack(np.triu_indices(simplices.shape[1], 1))]


def shortest_edge(mesh: Mesh) -> float:
    """Below this no edge is halved for a local error. The coordinates must still give its length to some digits."""
    return max(_SHORTEST * np.ptp(mesh.points, axis=0).max(), 2**20 * np.spacing(np.abs(mesh.points).max()))


def long_enough(mesh: Mesh, edges: Indices, least: float = 0.0) -> Indices:
    lengths = np.linalg.norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]], axis=1)
    return edges[lengths > max(least, shortest_edge(mesh))]


def edges_to_halve(mesh: Mesh, vertices: Indices) -> Indices:
    """(edges, 2) those that end at one of these vertices."""
    edges = edges_of(mesh.cells[np.isin(mesh.cells, vertices).any(axis=1)]).reshape(-1, 2)
    return long_enough(mesh, edges[np.isin(edges, vertices).any(axis=1)])


def subdomains_of(mesh: Mesh, parents: Indices) -> dict[str, Indices]:
    """Of new cells, each of which lies in one of the mesh's."""
    return {name: np.flatnonzero(np.isin(parents, own)) for name, own in mesh.subdomains.items()}


class Bisection:
    """Halves (edges, 2) of a mesh. The old vertices come first in the new `mesh`.

    prolongation: (new vertices, old vertices).
    parents: for each new cell, the old one that holds it.
    """

    def __init__(self, mesh: Mesh, edges: Indices) -> None:
        self._points: Floats = mesh.points
        self._keys = self._midpoints = np.zeros(0, np.int64)
        self._is_end = np.zeros(len(mesh.points), bool)
        self.prolongation: Sparse = sparse.eye_array(len(mesh.points), format="csr")
        self._halve(edges)
        cells, self.parents = self._conforming(mesh.cells)
        boundaries = {name: self.pieces(facets) for name, facets in mesh.boundaries.items()}
        self.mesh = replace(
            mesh,
            points=self._points,
            cells=cells,
            boundaries=boundaries,
            subdomains=subdomains_of(mesh, self.parents),
            point_data={},
            cell_data={},
        )

    def pieces(self, simplices: Indices) -> Indices:
        """What has become of some facets or edges of the old mesh."""
        return self._conforming(simplices)[0]

    def _conforming(self, simplices: Indices) -> tuple[Indices, Indices]:
        simplices, parents = simplices.astype(np.int64), np.arange(len(simplices))
        while len(hanging := self._hanging(simplices)):
            first, second = self._longest(simplices[hanging])
            rows, added = np.arange(len(hanging)), simplices[hanging]
            midpoints = self._halve(np.column_stack([added[rows, first], added[rows, second]]))
            simplices[hanging, first] = added[rows, second] = midpoints
            simplices, parents = np.concatenate([simplices, added]), np.concatenate([parents, parents[hanging]])
        return simplices, parents

    def _hanging(self, simplices: Indices) -> Indices:
        """Those that still have an edge which was halved."""
        near = np.flatnonzero(self._is_end[simplices].sum(axis=1) > 1)
        return near[self._is_halved(_keys_of(edges_of(simplices[near]))).any(axis=1)]

    def _is_halved(self, keys: Indices) -> Flags:
        return np.append(self._keys, -1)[np.searchsorted(self._keys, keys)] == keys

    def _longest(self, simplices: Indices) -> Indices:
        """(2, simplices) the corners at its ends. Neighbours agree on a tie, since the key decides it."""
        edges = edges_of(simplices)
        lengths = np.linalg.norm(self._points[edges[..., 0]] - self._points[edges[..., 1]], axis=2)
        rounded = np.round(1e4 * np.log(lengths))
        longest = np.where(rounded == rounded.max(axis=1, keepdims=True), -_keys_of(edges), -(_BASE**2)).argmax(axis=1)
        return np.array(np.triu_indices(simplices.shape[1], 1))[:, longest]

    def _halve(self, edges: Indices) -> Indices:
        """The number of each one's midpoint."""
        keys = _keys_of(edges)
        if len(new := np.unique(keys[~self._is_halved(keys)])):
            (first, second), count = np.divmod(new, _BASE), len(self._points)
            self._points = np.concatenate([self._points, (self._points[first] + self._points[second]) / 2])
            rows = (self.prolongation[first] + self.prolongation[second]) / 2
            self.prolongation = sparse.vstack([self.prolongation, rows], format="csr")
            self._is_end = np.pad(self._is_end, (0, len(new)))
            self._is_end[first] = self._is_end[second] = True
            places = np.searchsorted(self._keys, new)
            self._keys = np.insert(self._keys, places, new)
            self._midpoints = np.insert(self._midpoints, places, count + np.arange(len(new)))
        return self._midpoints[np.searchsorted(self._keys, keys)]


def _keys_of(edges: Indices) -> Indices:
    return edges.min(axis=-1).astype(np.int64) * _BASE + edges.max(axis=-1)
