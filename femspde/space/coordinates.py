"""Bodies of revolution. The first coordinate is the radius r, and every integral has the weight 2πr or 4πr²."""

import numpy as np

from femspde.arrays import Floats, Indices
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh

# The power of r in that weight.
RADIAL_POWERS = {"cartesian": 0, "axisymmetric": 1, "spherical": 2}
# Of the largest radius. Loose enough for files that store single precision.
_ON_AXIS = 1e-7


def circumference(radial: int, radii: Floats) -> Floats:
    """The measure of the circle or sphere that a point stands for, or 1 in Cartesian coordinates."""
    return (1.0, 2 * np.pi, 4 * np.pi)[radial] * np.abs(radii) ** radial


def facets_on_axis(mesh: Mesh) -> Indices:
    radii = mesh.points[:, 0]
    return mesh.boundary_facets[(np.abs(radii[mesh.boundary_facets]) <= _ON_AXIS * radii.max()).all(axis=1)]


def check_section(mesh: Mesh, coordinates: str) -> None:
    """That the mesh is a section through such a body."""
    if not (radial := RADIAL_POWERS[coordinates]):
        return
    if mesh.points.shape[1] > 3 - radial or mesh.points.shape[1] > mesh.dim:
        wanted = "an interval of radii" if radial == 2 else "an interval of radii, or a section in the plane of r and z"
        raise InputError(
            f"In {coordinates} coordinates the mesh is {wanted}, but this one has {mesh.points.shape[1]} coordinates. "
            "Give such a mesh, or leave out `coordinates`."
        )
    if (radii := mesh.points[:, 0]).min() < -_ON_AXIS * radii.max():
        raise InputError(
            f"In {coordinates} coordinates x[0] is the radius, but the mesh reaches {radii.min():.6g}. "
            "Mesh only the side of the axis where it is not negative."
        )
