"""Coefficients with a value for each field, in whichever way the user gave them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number, one_of
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.kernels.tracing import Traced
from femspde.mesh.simplicial import Mesh
from femspde.problem.subdomains import is_by_subdomain, subdomain_names

# One entry for each field: a float, an array that broadcasts to (nodes, samples), or a `Traced`.
Values = list[Any]
# Among the arguments of a coefficient, the space at whose nodes it is read. No parameter can have this name.
SPACE = "the space"


def per_field(given: Any, fields: Sequence[str], role: str) -> list[Any] | None:
    """The entries of a dict by name or of a tuple in order. None if it is neither."""
    if isinstance(given, Mapping):
        for name in given:
            one_of(name, fields, f"field in the {role}:")
        return [given.get(name, 0.0) for name in fields]
    if isinstance(given, np.ndarray) and given.shape == (len(fields),):
        return list(given)
    if not isinstance(given, list | tuple):
        return None
    if len(given) != len(fields):
        raise InputError(f"The {role} gives {len(given)} values. Give one for each field: {', '.join(fields)}.")
    return list(given)


class FieldCoefficient:
    """A number for all fields, one function that returns a value for each, or a number or function for each.

    With a `mesh`, the whole or any field's entry may be a dict by subdomain. `smooth` keeps its values at the nodes
    within those of the subdomains.
    """

    def __init__(
        self,
        given: Any,
        role: str,
        fields: Sequence[str],
        slots: Sequence[str],
        extras: Sequence[str],
        mesh: Mesh | None = None,
        smooth: bool = False,
    ) -> None:
        def bound(entry: Any, own: Sequence[str]) -> Any:
            if mesh and is_by_subdomain(entry, mesh, fields):
                parts = [FieldCoefficient(part, role, own, slots, extras) for part in entry.values()]
                return _Subdomains(subdomain_names(mesh, entry), parts, smooth)
            return UserFunction(entry, role, slots, extras) if callable(entry) else finite_number(entry, f"The {role}")

        self.fields, self._role = fields, role
        self._joint = bound(given, fields) if callable(given) or is_by_subdomain(given, mesh, fields) else None
        entries = [] if self._joint else per_field(given, fields, role) or [given] * len(fields)
        self._entries = [bound(entry, [name]) for name, entry in zip(fields, entries, strict=False)]
        self._pieces = [part for part in (self._joint, *self._entries) if isinstance(part, _Subdomains)]
        self.functions: list[UserFunction] = [
            *(part for part in (self._joint, *self._entries) if isinstance(part, UserFunction)),
            *(function for each in self._pieces for part in each.parts for function in part.functions),
        ]

    def __str__(self) -> str:
        return " and ".join(map(str, self.functions)) or self._role

    def uses(self, *names: str) -> bool:
        return any(function.uses(*names) for function in self.functions) or bool(self._pieces and "x" in names)

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        def value(entry: Any) -> Any:
            if isinstance(entry, UserFunction):
                return checked(entry, entry(available), shape)
            return entry(available, shape)[0] if isinstance(entry, _Subdomains) else entry

        if isinstance(self._joint, _Subdomains):
            return self._joint(available, shape)
        if self._joint:
            parts = split(self._joint, self._joint(available), self.fields, len(shape))
            return [checked(self._joint, part, shape) for part in parts]
        return [*map(value, self._entries)]


class _Subdomains:
    """At each node, the sum of the subdomains' values, each times its share there.

    For values that are even in each subdomain the shares are projected, which makes their integrals exact.
    """

    def __init__(self, names: tuple[str | None, ...], parts: list[FieldCoefficient], smooth: bool) -> None:
        self._names, self.parts = names, parts
        self._projected = not smooth and all(f.uses_only("t") for part in parts for f in part.functions)

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        shares = available[SPACE].shares(self._names, self._projected)
        columns = zip(*(part(available, shape) for part in self.parts), strict=True)
        return [weighted_sum(shares, values) for values in columns]


def weighted_sum(shares: Floats, values: Sequence[Any]) -> Any:
    """A function need not have a value where its share is zero."""
    pairs = [(s, v) for s, v in zip(shares, values, strict=True) if not (isinstance(v, float) and v == 0)]
    terms = [s * v if isinstance(v, float) or s.all() else np.where(s != 0, s * v, 0.0) for s, v in pairs]
    return sum(terms[1:], terms[0]) if terms else 0.0


class VectorCoefficient:
    """A vector for each field, or functions that return them. A plain 0 is the zero vector.

    Its values are those of all fields along the first coordinate, then along the second, and so on.
    """

    def __init__(self, given: Any, role: str, fields: Sequence[str], coordinates: int, extras: Sequence[str]) -> None:
        self.fields, self._role, self._coordinates, self._extras = fields, role, coordinates, extras
        self._given = self._bound(given)
        self.functions = list(_functions_in(self._given))
        if not self.functions:
            self({}, (1, 1))

    def __str__(self) -> str:
        return " and ".join(map(str, self.functions)) or self._role

    def uses(self, *names: str) -> bool:
        return any(function.uses(*names) for function in self.functions)

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        def value(given: Any) -> Any:
            return given(available) if isinstance(given, UserFunction) else given

        whole = value(self._given)
        alone = len(self.fields) == 1 and not isinstance(whole, Mapping)
        if (vectors := [whole] if alone else per_field(_listed(whole), self.fields, str(self))) is None:
            raise InputError(f"The {self} gives one value. Give a vector for each of {', '.join(self.fields)}.")
        parts = [[self._checked(value(entry), shape) for entry in self._entries(value(vector))] for vector in vectors]
        return [entry for along in zip(*parts, strict=True) for entry in along]

    def _bound(self, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {name: self._bound(part) for name, part in given.items()}
        if isinstance(given, list | tuple):
            return [*map(self._bound, given)]
        return UserFunction(given, self._role, self.fields, self._extras) if callable(given) else given

    def _entries(self, vector: Any) -> list[Any]:
        vector, count = _listed(vector), self._coordinates
        if not isinstance(vector, list | tuple):
            vector = [vector] * (count if isinstance(vector, int | float) and vector == 0 else 1)
        if len(vector) != count:
            raise InputError(
                f"The {self} gives {len(vector)} value(s), but a vector here has {count}. "
                "Give a tuple with an entry for each coordinate, such as (u, 0) in 2-D."
            )
        return list(vector)

    def _checked(self, entry: Any, shape: tuple[int, ...]) -> Any:
        return checked(self.functions[0], entry, shape) if self.functions else finite_number(entry, f"The {self}")


class Coefficient(Protocol):
    functions: list[UserFunction]

    def uses(self, *names: str) -> bool: ...

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values: ...


def _listed(given: Any) -> Any:
    """An array as a list along its first axis, unless it is shaped like a field."""
    return list(given) if isinstance(given, np.ndarray) and given.ndim not in (0, 2) else given


def _functions_in(given: Any) -> Iterator[UserFunction]:
    if isinstance(given, UserFunction):
        yield given
    elif isinstance(given, dict | list):
        for part in given.values() if isinstance(given, dict) else given:
            yield from _functions_in(part)


def split(function: UserFunction, result: Any, fields: Sequence[str], dimensions: int) -> list[Any]:
    """One part of a function's result for each field. Each part should have so many dimensions."""
    if isinstance(result, np.ndarray) and result.ndim in (1, dimensions + 1) and len(result) == len(fields) > 1:
        return list(result)
    parts = per_field(result, fields, str(function))
    if parts is None and len(fields) > 1:
        raise InputError(f"The {function} returned one value. Return a tuple with one for each of {', '.join(fields)}.")
    return parts or [result]


def checked(function: UserFunction, value: Any, shape: tuple[int, ...]) -> Any:
    if isinstance(value, Traced):
        return value
    values = function.numbers(value)
    if len(shape) == 1:
        return function.checked_at_points(values, shape[0])
    if values.ndim == 0:
        return float(values)
    if (values.shape == (1, shape[1]) and (function.drawn or function.uses("integral"))) or (
        values.shape == (1, 1) and function.drawn
    ):
        return np.broadcast_to(values, shape)
    if values.shape not in (shape, (shape[0], 1)):
        raise function.wrong_shape(values.shape, f"a number, or an array shaped like the field that it gets: {shape}")
    return values
