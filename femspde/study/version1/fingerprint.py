"""The fingerprint that release 0.1 wrote into its checkpoints. For any problem of that release it must never change."""

import dataclasses
import functools
import hashlib
import numbers
import sysconfig
import types
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np

from femspde.mesh.simplicial import Mesh

_LIBRARY_FOLDERS = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
# Later arguments that leave the answer as it is, and that a stock model may have gained.
_SAME_LIMIT = ("positive",)


def fingerprint(value: Any) -> str:
    return _digest(value, ()).hex()


def _digest(value: Any, enclosing: tuple[int, ...]) -> bytes:
    if id(value) in enclosing or len(enclosing) > 40:
        return b"cycle"
    hasher = hashlib.sha256()
    for part in _parts(value):
        hasher.update(
            hashlib.sha256(part).digest() if isinstance(part, bytes) else _digest(part, (*enclosing, id(value)))
        )
    return hasher.digest()


def _parts(value: Any) -> Iterator[Any]:
    if value is None or value is ... or isinstance(value, str | bool | complex | PurePath | range):
        yield repr(value).encode()
    elif isinstance(value, numbers.Real):
        yield repr(float(value)).encode()
    elif isinstance(value, np.ndarray):
        kind = {"f": "<f8", "i": "<i8", "u": "<i8", "b": "<i8"}.get(value.dtype.kind)
        yield from (value.shape, value.astype(kind).tobytes() if kind else value.tolist())
    elif isinstance(value, Mapping):
        yield from (b"mapping", *value.items())
    elif isinstance(value, list | tuple):
        yield from (b"sequence", *value)
    elif isinstance(value, set | frozenset):
        yield from sorted(fingerprint(member) for member in value)
    elif isinstance(value, Mesh):
        yield from (
            value.points,
            value.cells,
            sorted(value.boundaries.items()),
            sorted(value.subdomains.items()),
        )
    elif isinstance(value, types.FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, types.CodeType):
        yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
    elif isinstance(value, functools.partial):
        yield from (value.func, value.args, value.keywords)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.ModuleType | np.ufunc | types.BuiltinFunctionType):
        yield value.__name__
    elif isinstance(value, type):
        methods = {name: member for name, member in vars(value).items() if isinstance(member, types.FunctionType)}
        yield from (value.__qualname__, {name: m for name, m in methods.items() if not _is_library(m)})
    elif hasattr(value, "__wrapped__"):
        yield value.__wrapped__
    elif dataclasses.is_dataclass(value) and type(value).__module__.startswith("femspde."):
        fields = [field for field in dataclasses.fields(value) if field.name not in _SAME_LIMIT]
        given = {f.name: entry for f in fields if not _is_default(entry := getattr(value, f.name), f)}
        yield from (type(value).__name__, given)
    else:
        yield from (type(value), getattr(value, "__dict__", None))


def _is_default(entry: Any, field: dataclasses.Field) -> bool:
    if isinstance(entry, tuple) and not entry:
        return field.default == ()  # Only later arguments have this default.
    return isinstance(entry, str | int | float | None) and entry == field.default


def _is_library(function: types.FunctionType) -> bool:
    ours = (function.__module__ or "").startswith("femspde.")
    return ours or function.__code__.co_filename.startswith(_LIBRARY_FOLDERS)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    """A library's function counts by its name. A user's counts by its code and by all that the code refers to."""
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None
    if _is_library(function):
        yield function.__name__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
    names = sorted(_names_in(function.__code__))
    for name in names:
        found = function.__globals__.get(name)
        yield found
        if isinstance(found, types.ModuleType) and not str(getattr(found, "__file__", "")).startswith(_LIBRARY_FOLDERS):
            yield [vars(found).get(attribute) for attribute in names]


def _names_in(code: types.CodeType) -> set[str]:
    inner = (_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType))
    return set(code.co_names).union(*inner)
