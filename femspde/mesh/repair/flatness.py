"""Lines must be straight and surfaces flat, wherever they lie in space."""

import numpy as np

from femspde.arrays import Floats
from femspde.errors import MeshError
from femspde.mesh.repair.precision import ROUNDOFF

_CURVED = {
    1: "The mesh has only line cells, and they form a curve, loop or network, not a straight interval. "
    "If this is the outline of a 2-D domain, mesh its inside and save that too: in Gmsh, add a Physical "
    "Surface (or set Mesh.SaveAll = 1) and run `gmsh -2`.",
    2: "The cells form a curved or closed surface, not a flat domain, and there are no tetrahedra. "
    "If this is the skin of a solid, mesh its volume and save that too: in Gmsh, add a Physical Volume "
    "(or set Mesh.SaveAll = 1) and run `gmsh -3`. Equations on curved surfaces are not supported.",
}


def without_idle_coordinates(points: Floats, dim: int) -> Floats:
    """Make constant what varies only by roundoff, and leave out trailing coordinates that are zero."""
    if points.shape[1] < dim:
        raise MeshError(
            f"The cells are {dim}-D, but the points have only {points.shape[1]} coordinates. "
            "Give every coordinate, or cells of a lower dimension."
        )
    points, extents = points.copy(), np.ptp(points, axis=0)
    noise = 1e-13 * extents.max()
    for axis in np.argsort(extents)[: points.shape[1] - dim]:
        level = np.median(points[:, axis])
        if extents[axis] <= noise + ROUNDOFF * abs(level):
            points[:, axis] = level if abs(level) > noise else 0
    while points.shape[1] > dim and not points[:, -1].any():
        points = points[:, :-1]
    return np.ascontiguousarray(points)


def check_flat(points: Floats, axes: Floats, rounding: float) -> list[str]:
    """Refuse points that leave the span of `axes` (coordinates, dim). Returns the note on where they lie."""
    dim = axes.shape[1]
    if points.shape[1] == dim:
        return []
    centred = points - points.mean(axis=0)
    size = np.linalg.norm(np.ptp(centred @ axes, axis=0))
    departure = np.linalg.norm(centred - centred @ axes @ axes.T, axis=1).max()
    if departure > np.clip(2 * rounding, 1e-4 * size, 1e-3 * size):
        raise MeshError(_CURVED[dim])
    where = "along a line other than the x axis" if dim == 1 else "in a plane other than z = 0"
    within = f", to within {departure / size:.0e} of its size" if departure > 1e-12 * size else ""
    return [f"The mesh lies {where}{within}; it is read as {dim}-D and keeps its own coordinates."]
