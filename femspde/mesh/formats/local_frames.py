"""Local coordinate systems, in which a file may give its nodes."""

import numpy as np

from femspde.arrays import Floats
from femspde.errors import MeshError

AXISYMMETRIC = "Axisymmetric elements were read as a plane domain, without the weight r."


def from_cylindrical(rows: Floats) -> Floats:
    """rows: (n, 3) the radius, the angle in degrees, and the height."""
    radius, angle = rows[:, 0], np.radians(rows[:, 1])
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), rows[:, 2]])


def from_spherical(rows: Floats) -> Floats:
    """rows: (n, 3) the radius, the angle from the z axis, and the angle round it, in degrees."""
    radius, angle = rows[:, 0], np.radians(rows[:, 1])
    return from_cylindrical(np.column_stack([radius * np.sin(angle), rows[:, 2], radius * np.cos(angle)]))


def axes_of(first: Floats, second: Floats) -> Floats:
    """Right-handed unit axes as rows: one along `first`, and the next in the plane of `first` and `second`."""
    normal = np.cross(first, second)
    if not np.linalg.norm(normal) > 1e-12 * np.linalg.norm(first) * np.linalg.norm(second):
        raise MeshError("The three points of a coordinate system lie on one line. Correct that system.")
    axes = np.array([first, np.cross(normal, first), normal])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)
