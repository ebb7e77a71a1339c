"""The check that every writer and picture makes on a field."""

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh


def vertex_values(mesh: Mesh, values: object, what: str) -> Floats:
    """`values` as floats of shape (vertices,). `what` names them in an error."""
    remedy = f"Give one real number for each of the mesh's {len(mesh.points)} vertices."
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{what} is not an array. {remedy}") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{what} does not hold real numbers. {remedy}")
    if array.shape != (len(mesh.points),):
        raise InputError(f"{what} has the shape {array.shape}. {remedy}")
    return array.astype(float, copy=False)
