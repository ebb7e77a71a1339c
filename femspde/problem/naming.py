"""The names of the fields, and functions that mistake the position for one of them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields as dataclass_fields
from dataclasses import is_dataclass
from typing import Any

from femspde.checks import one_of, shown
from femspde.errors import InputError
from femspde.functions import UserFunction, required_parameters

_RESERVED = ("x", "t", "dw", "k", "integral")


def checked_fields(fields: Any) -> tuple[str, ...]:
    names = (fields,) if isinstance(fields, str) else tuple(fields) if isinstance(fields, Sequence) else ()
    if not names or not all(isinstance(name, str) and name for name in names) or len(set(names)) < len(names):
        raise InputError(f"fields must be different names, such as ('u', 'v'), but it is {fields!r}.")
    if taken := [name for name in names if name in _RESERVED]:
        raise InputError(f"A field cannot be called {taken[0]!r}, which functions use for something else. Rename it.")
    return names


def chosen_fields(given: Any, fields: Sequence[str], role: str) -> tuple[str, ...]:
    """True is all fields, and False none."""
    if given is None or isinstance(given, bool):
        return tuple(fields) if given else ()
    if not isinstance(given, str | list | tuple | set):
        raise InputError(f"{role} must be True, False or a tuple of field names, but it is {shown(given)}.")
    names = [one_of(name, fields, f"field in {role}:") for name in ([given] if isinstance(given, str) else given)]
    return tuple(name for name in fields if name in names)


def refuse_fields_as_position(given: Any, role: str, fields: Sequence[str]) -> None:
    """For an argument whose functions get positions alone. A parameter may have any name but a field's."""
    for function in _functions_in(given):
        names = [parameter.name for parameter in required_parameters(function) or ()]
        # The second point of a kernel is y.
        if mistaken := [name for name in names if name in fields and not (name == "y" and "x" in names)]:
            raise InputError(
                f"The {UserFunction(lambda: None, role, (), source=function)} takes the field {mistaken[0]}, but "
                "cannot depend on the fields. On a boundary, the data of Neumann and Robin can. If you mean the "
                "position, call it x."
            )


def _functions_in(given: Any) -> Iterator[Any]:
    if callable(given):
        yield given
    elif isinstance(given, Mapping | list | tuple):
        for part in given.values() if isinstance(given, Mapping) else given:
            yield from _functions_in(part)
    elif is_dataclass(given):
        for entry in dataclass_fields(given):
            yield from _functions_in(getattr(given, entry.name, None))
