"""Cutting a tetrahedral mesh with a plane."""

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.mesh.simplicial import Mesh

# By the number of corners above the plane, which are listed first: the triangles of the cut, as the
# three edges (corner above, corner not above) that their vertices lie on.
CUTS = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


def plane_slice(mesh: Mesh, values: Floats, normal: Floats, through: Floats) -> tuple[Floats, Indices, Floats]:
    """The points (n, 3), triangles (m, 3) and values (n,) of a P1 field on a plane with a unit normal."""
    heights = (mesh.points - through) @ normal
    heights[np.abs(heights) < 1e-9 * np.ptp(heights) + 4 * np.spacing(np.abs(mesh.points).max())] = 0
    # A face in the plane is found from the cell above it, or, on the boundary, perhaps only from below.
    touching = (heights[mesh.cells] == 0).sum(axis=1) == 3
    edges = np.concatenate([_cut_edges(mesh.cells, heights), _cut_edges(mesh.cells[touching], -heights)])
    ends, numbers = np.unique(edges.reshape(-1, 2), axis=0, return_inverse=True)
    triangles = np.unique(np.sort(numbers.reshape(-1, 3), axis=1), axis=0)
    triangles = triangles[(np.diff(triangles, axis=1) > 0).all(axis=1)]

    start, end = ends.T
    drop = heights[start] - heights[end]
    fraction = np.divide(heights[start], drop, out=np.zeros(len(drop)), where=start != end)
    points = mesh.points[start] + fraction[:, None] * (mesh.points[end] - mesh.points[start])
    return points, triangles, values[start] + fraction * (values[end] - values[start])


def _cut_edges(cells: Indices, heights: Floats) -> Indices:
    """(triangles, 3, 2) the edge under each vertex of the cut; a mesh vertex in the plane stands twice."""
    above = heights[cells] > 0
    counts = above.sum(axis=1)
    ordered = np.take_along_axis(cells, np.argsort(~above, axis=1), axis=1)
    edges = np.concatenate([ordered[counts == count][:, cut].reshape(-1, 3, 2) for count, cut in CUTS.items()])
    return np.where(heights[edges[..., 1:]] == 0, edges[..., 1:], edges)
