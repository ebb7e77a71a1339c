"""Find the nodes that are copies of one another."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from femspde.arrays import Floats, Indices
from femspde.mesh.formats.raw import chain
from femspde.mesh.repair.element_blocks import ElementBlock, renumbered
from femspde.mesh.repair.precision import contact_distance
from femspde.mesh.repair.vertex_rows import first_copies


def first_coincident(points: Floats, blocks: list[ElementBlock], dim: int, rounding: float) -> Indices:
    """For each point, the first one at the same place, as judged by the thickness of the cells there."""
    ranks = np.column_stack([np.unique(coordinate, return_inverse=True)[1] for coordinate in points.T])
    distinct, exact = np.unique(first_copies(ranks), return_inverse=True)
    return distinct[_first_nearby(points[distinct], renumbered(blocks, exact), dim, rounding)][exact]


def _first_nearby(points: Floats, blocks: list[ElementBlock], dim: int, rounding: float) -> Indices:
    tree = KDTree(points, balanced_tree=False)
    gaps = tree.query(points, k=[2])[0][:, 0]
    reach = _reach(points, blocks, gaps, dim, rounding)
    close = np.flatnonzero(gaps <= reach)
    if not len(close):
        return np.arange(len(points))
    found = tree.query_ball_point(points[close], reach[close])
    left, right = np.repeat(close, [len(others) for others in found]), chain(found)
    mutual = np.linalg.norm(points[left] - points[right], axis=1) <= reach[right]
    links = coo_array((np.ones(mutual.sum()), (left[mutual], right[mutual])), shape=(len(points),) * 2)
    return first_copies(connected_components(links, directed=False)[1][:, None])


def _reach(points: Floats, blocks: list[ElementBlock], gaps: Floats, dim: int, rounding: float) -> Floats:
    """The contact distance at each point, or 0 where the nearest other point is clearly beyond it."""
    suspect = np.zeros(len(points), bool)
    for block in blocks:
        size = np.sum([np.ptp(coordinate[block.corners.T], axis=0) for coordinate in points.T], axis=0)
        suspect[block.corners[gaps[block.corners] <= contact_distance(2 * size, rounding)[:, None]]] = True
    thickness = np.full(len(points), np.inf)
    for block in blocks:
        cells = block.corners[suspect[block.corners].any(axis=1)]
        spread = np.linalg.svd(points[cells] - points[cells].mean(axis=1, keepdims=True), compute_uv=False)
        np.minimum.at(thickness, cells, spread[:, dim - 1, None])
    return contact_distance(np.where(suspect, thickness, 0), rounding)
