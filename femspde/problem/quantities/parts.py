"""The fields and the parts of the mesh that a quantity names."""

from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Measurement


def field_number(name: Any, statement: Statement) -> int:
    if name is None and len(statement.fields) > 1:
        raise InputError(f"In a system the quantity must name its field: one of {', '.join(statement.fields)}.")
    return 0 if name is None else statement.fields.index(one_of(name, statement.fields, "field"))


def linear(weights: Floats, name: Any, statement: Statement) -> Measurement:
    """The product with a field. Between the nodes a positive field may dip below zero, which is not passed on."""
    field = field_number(name, statement)
    if statement.fields[field] in statement.positive:
        return lambda state, _: np.maximum(weights @ state[field], 0)
    return lambda state, _: weights @ state[field]


def checked_part(part: str | None, statement: Statement) -> str | None:
    mesh = statement.mesh
    if part is not None:
        one_of(part, dict.fromkeys([*mesh.subdomains, *mesh.boundaries]), "subdomain or boundary")
        if part in mesh.subdomains and part in mesh.boundaries:
            raise InputError(
                f"{part!r} names both a subdomain and a boundary. Give the one you mean a new name, as in "
                f"read_mesh(mesh, boundaries={{'side': mesh.boundaries[{part!r}]}})."
            )
    return part
