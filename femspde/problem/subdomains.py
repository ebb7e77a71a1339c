"""Values that are given as a dict by subdomain, where the key ... stands for the rest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.functions import UserFunction, required_parameters
from femspde.mesh.interpolant import Interpolant
from femspde.mesh.simplicial import Mesh
from femspde.space.operator import owners_of_cells, velocity_at


def is_by_subdomain(given: Any, mesh: Mesh | None, fields: Sequence[str]) -> bool:
    """A dict with the name of a field in it is by field."""
    if mesh is None or not isinstance(given, Mapping) or any(name in fields for name in given):
        return False
    return any(name is ... or name in mesh.subdomains for name in given)


def subdomain_names(mesh: Mesh, given: Mapping[Any, Any]) -> tuple[str | None, ...]:
    return tuple(None if name is ... else one_of(name, mesh.subdomains, "subdomain") for name in given)


@dataclass(frozen=True, eq=False)
class BySubdomain:
    """A function of x that is another function, or a constant, in each subdomain. It is 0 outside them."""

    mesh: Mesh
    pieces: Mapping[Any, Any]
    role: str

    def __post_init__(self) -> None:
        if drawn := [name for piece in self.pieces.values() for name in getattr(piece, "drawn", ())]:
            raise InputError(
                f"The {self.role} of a subdomain cannot take {drawn[0]!r}, which differs between samples. Give one "
                "function for the whole domain, and tell the subdomains apart by x."
            )

    def __call__(self, x: Floats) -> Floats:
        points = np.reshape(x, (len(x), -1)).T
        owners, leading = self._owners(points.T), (len(x),) * (self.role == "velocity")
        values = np.zeros((*leading, len(points)))
        for number, piece in enumerate(self.pieces.values()):
            if (inside := owners == number).any():
                values[..., inside] = self._values(piece, points[inside])
        return values.reshape(*leading, *np.shape(x)[1:])

    def _values(self, piece: Any, points: Floats) -> Floats | float:
        if self.role == "velocity" and (callable(piece) or np.any(piece)):
            flow = UserFunction(piece, self.role, ["x"]) if callable(piece) else np.array(piece, np.float64, ndmin=1)
            return self.mesh.axes @ velocity_at(flow, self.mesh, points)
        return UserFunction(piece, self.role, ["x"]).at_points(points) if callable(piece) else float(np.max(piece))

    @cached_property
    def _owners(self) -> Interpolant:
        return Interpolant(self.mesh, owners_of_cells(self.mesh, subdomain_names(self.mesh, self.pieces)), "cells")


def as_function_of_position(mesh: Mesh, given: Mapping[Any, Any], role: str, fields: Sequence[str] = ()) -> Any:
    """Constants become data on the cells, which every space integrates exactly."""
    subdomain_names(mesh, given)
    for piece in given.values():
        if not callable(piece):
            for entry in piece if role == "velocity" and isinstance(piece, list | tuple | np.ndarray) else [piece]:
                finite_number(entry, f"The {role} of a subdomain")
        elif {each.name for each in required_parameters(piece) or ()} & {"t", *fields}:
            raise InputError(
                f"The {role} of a subdomain is a number or a function of x alone. Give one function for the whole "
                "domain, and tell the subdomains apart by x."
            )
    function = BySubdomain(mesh, dict(given), role)
    if any(map(callable, given.values())):
        return function
    return Interpolant(mesh, function(mesh.points[mesh.cells].mean(axis=1).T).T, "cells")
