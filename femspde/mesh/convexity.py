"""A domain is convex if it fills its convex hull."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from femspde.mesh.repair.precision import ROUNDOFF
from femspde.mesh.simplicial import Mesh


def hull_deficit(mesh: Mesh) -> float:
    """The share of the hull that lies outside the domain; 0 if that is below 1e-9 or due to roundoff."""
    outline = mesh.local_points[mesh.boundary_vertices]
    # Along its principal axes, and scaled to a unit box, a thin domain is no trouble for Qhull.
    outline = outline @ np.linalg.svd(outline - outline.mean(axis=0), full_matrices=False)[2].T
    extents = np.ptp(outline, axis=0)
    hull = float(extents.prod())
    if mesh.dim > 1:
        try:
            hull *= ConvexHull(outline / extents).volume
        except QhullError:
            hull *= ConvexHull(outline / extents, qhull_options="QJ").volume
    deficit = 1 - mesh.measure / hull
    return deficit if deficit > 1e-9 + ROUNDOFF * np.abs(mesh.points).max() / extents.min() else 0.0
