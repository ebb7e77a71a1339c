"""The corners, ridges and faces of a domain's boundary."""

from itertools import combinations

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.mesh.simplicial import Mesh


def feature_dimensions(mesh: Mesh, labels: Indices, angle: float) -> Indices:
    """For each vertex, the dimension of the feature that it lies on: 0 at a corner, `dim` inside.

    A feature ends where it bends by more than `angle` radians, or where the `labels`
    (boundary facets,) change.
    """
    dimensions = np.full(len(mesh.points), mesh.dim)
    simplices = mesh.boundary_facets
    for dimension in reversed(range(mesh.dim)):
        dimensions[simplices] = dimension
        if dimension == 0 or len(simplices) == 0:
            break
        simplices = _creases(mesh.local_points, simplices, labels, angle)
        labels = np.zeros(len(simplices), dtype=int)
    return dimensions


def _creases(points: Floats, simplices: Indices, labels: Indices, angle: float) -> Indices:
    """The ends of segments, or edges of triangles, that no one simplex of the same label carries on from."""
    size = simplices.shape[1]
    faces = np.concatenate([simplices[:, kept] for kept in combinations(range(size), size - 1)])
    apexes = simplices[:, ::-1].T.ravel()
    order = np.lexsort(faces.T)
    faces, apexes, labels = faces[order], apexes[order], np.tile(labels, size)[order]

    outward = points[apexes] - points[faces[:, 0]]
    if size == 3:
        along = _normalized(points[faces[:, 1]] - points[faces[:, 0]])
        outward -= np.vecdot(outward, along)[:, None] * along
    outward = _normalized(outward)

    first = np.flatnonzero(np.concatenate([[True], (faces[1:] != faces[:-1]).any(axis=1)]))
    last = np.append(first[1:], len(faces)) - 1
    straight = -np.vecdot(outward[first], outward[last]) > np.cos(angle)
    return faces[first[~((last == first + 1) & straight & (labels[first] == labels[last]))]]


def _normalized(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
