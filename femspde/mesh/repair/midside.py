"""The nodes on the edges of second-order elements, as curved sides."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from femspde.arrays import Floats, Indices
from femspde.mesh.bending import Bulges, bent
from femspde.mesh.formats.raw import DIMENSIONS, Kind, RawMesh
from femspde.mesh.repair.element_blocks import FACES, corner_counts
from femspde.mesh.repair.wording import counted
from femspde.mesh.simplicial import Mesh

# By the kind of cell: the numbers of nodes that it has at second order.
_SECOND_ORDER = {
    Kind.TRIANGLE: (6, 7),
    Kind.QUAD: (8, 9),
    Kind.TETRA: (10,),
    Kind.PYRAMID: (13, 14),
    Kind.WEDGE: (15, 18),
    Kind.HEXAHEDRON: (20, 27),
}


def with_midside_nodes(mesh: Mesh, raw: RawMesh, vertices: Indices, rounding: float) -> Mesh:
    """`vertices` has each node's number in the mesh, or −1."""
    corners = corner_counts(raw)
    left = (DIMENSIONS[raw.kinds] == mesh.dim) & (raw.sizes > corners) & (mesh.dim > 1)
    edges: list[Indices] = [np.zeros((0, 2), np.int64)]
    shifts: list[Floats] = [np.zeros((0, raw.points.shape[1]))]
    for kind, size in ((kind, size) for kind, sizes in _SECOND_ORDER.items() for size in sizes):
        chosen = np.flatnonzero(left & (raw.kinds == kind) & (raw.sizes == size))
        nodes = raw.nodes[raw.starts[chosen, None] + np.arange(size)]
        distinct = np.diff(np.sort(nodes, axis=1), axis=1).all(axis=1)
        if len(chosen := chosen[distinct]):
            ends, moved = _of_elements(raw.points[nodes[distinct]], int(corners[chosen[0]]), mesh.dim)
            edges.append(vertices[nodes[distinct][:, ends]].reshape(-1, 2))
            shifts.append(moved.reshape(-1, moved.shape[-1]))
            left[chosen] = False
    if left.any():
        cells = counted(int(left.sum()), "cell")
        note = f"Kept only the corners of {cells} of third or higher order, or with repeated nodes."
        mesh = replace(mesh, notes=(*mesh.notes, note))
    ends, first = np.unique(np.sort(np.concatenate(edges), axis=1), axis=0, return_index=True)
    moved = np.nan_to_num(np.concatenate(shifts)[first, : mesh.points.shape[1]]) @ mesh.axes @ mesh.axes.T
    along = mesh.points[ends[:, 1]] - mesh.points[ends[:, 0]]
    lengths = np.linalg.norm(along, axis=1, keepdims=True) + 1e-300
    # A node that has only slid along its edge, as at the tip of a crack, leaves the shape as it is.
    across = moved - (moved * along / lengths).sum(axis=1, keepdims=True) * along / lengths
    curved = np.linalg.norm(across, axis=1) > np.maximum(2 * rounding, 1e-9 * lengths[:, 0])
    return bent(mesh, [Bulges(ends[curved], 4 * moved[curved, None])], 2) if curved.any() else mesh


def _of_elements(points: Floats, corners: int, dim: int) -> tuple[Indices, Floats]:
    """For (elements, nodes, coordinates): pairs of corners, and how far the middle between each pair is shifted."""
    faces = FACES[corners] if dim == 3 else [list(range(corners))]
    rims = [[tuple(sorted(pair)) for pair in zip(face, face[1:] + face[:1], strict=True)] for face in faces]
    edges = sorted({edge for rim in rims for edge in rim})
    middles, others = points[:, np.array(edges)].mean(axis=2), points[:, corners:]
    # Formats differ in the order of these nodes, so each edge takes the nearest.
    distances = np.nan_to_num(np.linalg.norm(middles[:, :, None] - others[:, None], axis=3))
    nearest = distances.argmin(axis=2)
    for element in np.flatnonzero((np.diff(np.sort(nearest, axis=1), axis=1) == 0).any(axis=1)):
        nearest[element] = linear_sum_assignment(distances[element])[1]
    shifts = dict(zip(edges, (np.take_along_axis(others, nearest[..., None], 1) - middles).swapaxes(0, 1), strict=True))
    for face, rim in zip(faces, rims, strict=True):
        # A quadrilateral is split along a diagonal, which bends as its centre does.
        for diagonal in set(combinations(sorted(face), 2)) - set(rim):
            shifts[diagonal] = sum(shifts[edge] for edge in rim) / 2
    return np.array(list(shifts)), np.stack(list(shifts.values()), axis=1)
