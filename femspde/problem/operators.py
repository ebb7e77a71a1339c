"""From the diffusivity, reaction, form and boundary conditions as given, to one operator for each field."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import skfem

from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.mesh.simplicial import Mesh
from femspde.problem.boundary import Condition, Dirichlet, Neumann
from femspde.space.operator import (
    Coefficient,
    Operator,
    Piecewise,
    Side,
    cells_of_pieces,
    diffusivity_at,
    facets_of_sides,
    is_zero,
)

_ZERO = np.zeros(())
_ZERO_VALUE = Dirichlet()


def operators_of(
    mesh: Mesh, fields: Sequence[str], diffusivity: Any, reaction: Any, form: Any, boundary: Any
) -> tuple[Operator, ...]:
    """Fields for which everything is the same share one operator, and so one factorization."""
    if form is not None and diffusivity is not None and not isinstance(form, Mapping):
        raise InputError("A form takes the place of the diffusivity. Give one of the two.")
    columns = (
        _by_field(diffusivity, fields, "diffusivity", None),
        _by_field(reaction, fields, "reaction", 0.0),
        _by_field(form, fields, "form", None),
        _by_field(boundary, fields, "boundary", None),
    )
    built: dict[tuple[Any, ...], Operator] = {}
    operators = []
    for name, entries in zip(fields, zip(*columns, strict=True), strict=True):
        key = tuple(entry if isinstance(entry, int | float) else ("object", id(entry)) for entry in entries)
        if key not in built:
            if entries[0] is None and entries[2] is None and diffusivity is not None:
                raise InputError(f"The field {name!r} has no diffusivity. Give one for every field.")
            built[key] = _operator(mesh, *entries)
        if not built[key].diffuses and entries[3] is not boundary and not _is_no_condition(entries[3]):
            raise InputError(f"The field {name!r} does not diffuse, so it takes no boundary condition. Leave it out.")
        operators.append(built[key])
    return tuple(operators)


def _is_no_condition(given: Any) -> bool:
    return given is None or (isinstance(given, Neumann) and isinstance(given.flux, int | float) and given.flux == 0)


def _by_field(given: Any, fields: Sequence[str], role: str, missing: Any) -> list[Any]:
    if isinstance(given, Mapping) and any(name in fields for name in given):
        for name in given:
            one_of(name, fields, f"field in the {role}:")
        return [given.get(name, missing) for name in fields]
    if isinstance(given, list | tuple) and not any(isinstance(row, list | tuple | np.ndarray) for row in given):
        if len(given) != len(fields):
            raise InputError(
                f"The {role} has {len(given)} entries. Give one for each field ({', '.join(fields)}), "
                "or a tensor as a list of rows."
            )
        return list(given)
    return [given] * len(fields)


def _operator(mesh: Mesh, diffusivity: Any, reaction: Any, form: Any, boundary: Any) -> Operator:
    if form is not None and not isinstance(form, skfem.BilinearForm):
        raise InputError("The form must be a skfem.BilinearForm, such as skfem.models.laplace.")
    pieces = _piecewise(mesh, 1.0 if diffusivity is None else diffusivity, "diffusivity")
    if len(uncovered := cells_of_pieces(mesh, pieces)[-1][1]):
        raise InputError(
            f"The diffusivity is missing on {len(uncovered)} cells. Name their subdomain too (the mesh has: "
            f"{', '.join(mesh.subdomains)}), or add the key ... for the rest."
        )
    if form is None and all(map(is_zero, pieces.values())):
        return Operator(pieces, _piecewise(mesh, reaction, "reaction"), _sides(mesh, Neumann()))
    for piece in pieces.values():
        if not isinstance(piece, UserFunction):
            diffusivity_at(piece, mesh, mesh.points[:1])
    return Operator(pieces, _piecewise(mesh, reaction, "reaction"), _sides(mesh, boundary), form)


def _piecewise(mesh: Mesh, given: Any, role: str) -> Piecewise:
    return {
        None if name is ... else one_of(name, mesh.subdomains, "subdomain"): _coefficient(value, role)
        for name, value in (given if isinstance(given, Mapping) else {...: given}).items()
    }


def _coefficient(given: Any, role: str, extras: Sequence[str] = ()) -> Coefficient:
    if callable(given):
        return UserFunction(given, role, ["x"], extras)
    if role == "diffusivity" and isinstance(given, list | tuple | np.ndarray):
        entries = np.array(given, dtype=object)
        if entries.ndim != 2:
            raise InputError("A diffusivity tensor must be a square table of numbers, given as a list of rows.")
        return np.array([[finite_number(entry, "A diffusivity tensor's entry") for entry in row] for row in entries])
    return np.array(finite_number(given, f"The {role}"))


def _sides(mesh: Mesh, boundary: Any) -> tuple[Side, ...]:
    conditions = boundary if isinstance(boundary, Mapping) else {...: _ZERO_VALUE if boundary is None else boundary}
    sides = tuple(
        _side(None if name is ... else one_of(name, mesh.boundaries, "boundary name"), condition)
        for name, condition in conditions.items()
    )
    if ... not in conditions and len(uncovered := facets_of_sides(mesh, sides)[-1]):
        raise InputError(
            f"{len(uncovered)} boundary facets have no condition. Name them too (the mesh has: "
            f"{', '.join(mesh.boundaries)}), or add one for the rest, as in {{...: femspde.Neumann()}}."
        )
    return sides


def _side(name: str | None, condition: Any) -> Side:
    if not isinstance(condition, Condition):
        raise InputError(f"A boundary condition is Dirichlet(…), Neumann(…) or Robin(…), but one is {condition!r}.")
    if isinstance(condition, Dirichlet):
        return Side(name, True, _coefficient(condition.value, "boundary value", ["t"]), _ZERO)
    transfer = _ZERO if isinstance(condition, Neumann) else _coefficient(condition.coefficient, "Robin coefficient")
    return Side(name, False, _coefficient(condition.flux, "boundary flux", ["t"]), transfer)
