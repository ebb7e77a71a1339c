"""The ways to give a velocity."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.mesh.simplicial import Mesh
from femspde.problem.binding import Binder
from femspde.problem.subdomains import as_function_of_position, is_by_subdomain
from femspde.space.operator import Coefficient, velocity_at


def velocities_by_field(given: Any, mesh: Mesh, fields: Sequence[str], algebraic: Sequence[bool]) -> list[Any]:
    """A tuple of as many numbers as there are coordinates is one vector. A shared one moves no algebraic field."""
    if isinstance(given, Mapping) and not is_by_subdomain(given, mesh, fields):
        for name in given:
            one_of(name, fields, "field in the velocity:")
        return [given.get(name) for name in fields]
    if isinstance(given, list | tuple) and len(given) == len(fields):
        is_vector = len(given) == mesh.points.shape[1] and all(isinstance(entry, numbers.Real) for entry in given)
        if not is_vector:
            return list(given)
    return [None if fixed else given for fixed in algebraic]


def velocity_of(given: Any, binder: Binder) -> Coefficient | None:
    """None if there is no flow."""
    mesh = binder.mesh
    if isinstance(given, Mapping):
        given = as_function_of_position(mesh, given, "velocity", binder.fields)
    if given is None or (isinstance(given, numbers.Real) and given == 0):
        return None
    if callable(given):
        return binder.coefficient(given, "velocity")
    entries = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
    if len(entries) > 3 or any(callable(entry) or isinstance(entry, list | tuple | np.ndarray) for entry in entries):
        raise InputError(
            "A velocity is a vector of numbers, one function that returns a vector, or an array with a row for "
            f"each of the mesh's {len(mesh.points)} vertices."
        )
    vector = np.array([finite_number(entry, "Each entry of the velocity") for entry in entries])
    return vector if velocity_at(vector, mesh, mesh.points[:1]).any() else None
