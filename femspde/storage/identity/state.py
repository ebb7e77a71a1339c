"""A hash of all the code and data that can be reached from a value, which is the same in every process."""

import dataclasses
import dis
import functools
import hashlib
import numbers
import random
import site
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import PurePath
from typing import Any, cast

import numpy as np
from scipy.spatial import cKDTree

# The code of these counts by its name, so that an upgrade does not cost a checkpoint. The probes check its results.
_TRUSTED = {"femspde", "numba", "numpy", "pandas", "scipy", "skfem", *sys.stdlib_module_names}
_STANDARD = sysconfig.get_path("stdlib")
_INSTALLED = (sysconfig.get_path("purelib"), sysconfig.get_path("platlib"), site.getusersitepackages())
# Well below Python's limit on recursion, of which each level takes two frames.
_DEEPEST = 150


def digest(value: Any) -> str:
    return _Walk().digest(value).hex()


def arguments_of(value: Any) -> dict[str, Any]:
    """Those of one of femspde's objects. Without the defaults, a release that adds one still knows its checkpoints."""
    if not dataclasses.is_dataclass(value):
        return dict(vars(value))
    entries = {field: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}
    return {field.name: entry for field, entry in entries.items() if not _is_default(entry, field)}


def _is_default(entry: Any, field: dataclasses.Field) -> bool:
    default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
    if isinstance(entry, tuple | list | dict):
        return not entry and type(default) is type(entry) and not default
    return entry is default or (isinstance(entry, str | int | float) and entry == default)


class _Walk:
    def __init__(self) -> None:
        # Each value is kept beside its hash, so that its id is not given to another.
        self._seen: dict[int, tuple[Any, bytes]] = {}

    def digest(self, value: Any, depth: int = 0) -> bytes:
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if depth > _DEEPEST:
            return b"deep"
        self._seen[id(value)] = value, b"cycle"
        hasher = hashlib.sha256()
        for part in _parts(value):
            hasher.update(hashlib.sha256(part).digest() if isinstance(part, bytes) else self.digest(part, depth + 1))
        self._seen[id(value)] = value, hasher.digest()
        return hasher.digest()


def _parts(value: Any) -> Iterator[Any]:
    """Bytes, and further values to hash."""
    if value is None or value is ... or isinstance(value, str | bytes | bool | complex | PurePath | range):
        yield repr(value).encode()
    elif isinstance(value, numbers.Real) and -(2**53) < cast(float, value) < 2**53:
        yield repr(float(value)).encode()
    elif isinstance(value, int | float):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray):
        plain, kind = np.asarray(value), {"f": "<f8", "i": "<i8", "u": "<i8", "b": "<i8"}.get(value.dtype.kind)
        yield from (plain.shape, plain.astype(kind).tobytes() if kind else plain.tolist(), getattr(value, "mask", None))
    elif type(value) in (list, tuple):
        yield from (b"sequence", *value)
    elif type(value) in (dict, types.MappingProxyType):
        # The order of a dict that was filled from a set differs between processes.
        yield from (b"mapping", *sorted(value.items(), key=lambda item: digest(item[0])))
    elif isinstance(value, set | frozenset):
        yield from (b"set", *sorted(map(digest, value)))
    elif isinstance(value, types.FunctionType):
        yield from _function_parts(value)
    elif isinstance(value, types.CodeType):
        yield from _code_parts(value)
    elif isinstance(value, types.MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, types.ModuleType):
        yield value.__name__
    elif isinstance(value, type):
        yield from _class_parts(value)
    else:
        yield from _object_parts(value)


def _object_parts(value: Any) -> Iterator[Any]:
    yield type(value)
    if isinstance(value, random.Random | np.random.RandomState | np.random.Generator):
        return  # Every distribution in scipy.stats holds one, seeded anew in each process.
    if isinstance(value, cKDTree):
        yield value.data  # Its pickled form holds addresses.
    elif type(value).__module__.startswith("femspde."):
        yield arguments_of(value)  # Not what it has cached.
    elif isinstance(value, property | functools.cached_property):
        yield value.fget if isinstance(value, property) else value.func
    elif _is_trusted(type(value)) and hasattr(value, "__wrapped__"):
        yield value.__wrapped__  # A cache, a compiler or a static method.
    else:
        yield from _pickled_parts(value)


def _pickled_parts(value: Any) -> list[Any]:
    """What pickle would store, which includes slots and the contents of compiled types, and else the attributes."""
    with suppress(Exception):
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [*reduced[:3], *(list(items or ()) for items in reduced[3:5])]
    slots = [name for kind in type(value).__mro__ for name in _members(kind, types.MemberDescriptorType)]
    return [getattr(value, "__dict__", None), [getattr(value, name, None) for name in slots if _is_own(type(value))]]


def _members(kind: type, of: type) -> list[str]:
    return [name for name, member in vars(kind).items() if isinstance(member, of)]


def _class_parts(kind: type) -> Iterator[Any]:
    yield kind.__qualname__
    for base in kind.__mro__:
        if _is_own(base):
            # Python keeps its own records under names with underscores, and adds some as the class is used.
            # From 3.14 the annotations are a function, which reaches those records and so the class's line number.
            methods = [name for name in _members(base, types.FunctionType) if not name.startswith("__annotate")]
            yield {n: m for n, m in vars(base).items() if n in methods or not n.startswith(("__", "_abc_"))}
        elif not _is_trusted(base):
            yield vars(base).get("__call__")


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        try:
            yield cell.cell_contents
        except ValueError:
            yield None
    # A decorator may have given the function another's name and module, but not another's globals.
    home = function.__globals__
    if _is_trusted_module(home):
        yield "" if _package(home) == "femspde" else function.__name__
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function))
    names, attributes = _names_in(function.__code__)
    found = [home.get(name) for name in sorted(names)]
    for value in _with_attributes(found, sorted(attributes)):
        if not _is_installed(home) or _is_part_of_formula(value, _package(home)):
            yield value


def _with_attributes(values: list[Any], attributes: list[str]) -> list[Any]:
    """The values, and those attributes of the modules among them, as in `package.module.constant`."""
    values, opened = list(values), set()
    for value in values:
        if isinstance(value, types.ModuleType) and value not in opened and not _is_trusted_module(vars(value)):
            opened.add(value)
            values += [vars(value)[name] for name in attributes if name in vars(value)]
    return values


def _is_part_of_formula(value: Any, package: str) -> bool:
    """Of an installed package's globals, its constants and functions count. Its registries and caches do not."""
    if isinstance(value, types.FunctionType):
        return _package(value.__globals__) == package
    return isinstance(value, numbers.Number | str | tuple | np.ndarray)


def _code_parts(code: types.CodeType) -> Iterator[Any]:
    """The instructions and the names of the parameters. Comments, docstrings and line numbers do not count."""
    yield code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    for step in dis.get_instructions(code):
        argument = step.argval if step.opcode in dis.hasname else step.arg
        yield step.opname, code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else argument


def _names_in(code: types.CodeType) -> tuple[set[str], set[str]]:
    """The global names that the code reads, and all its names, which include those of attributes."""
    names = {step.argval for step in dis.get_instructions(code) if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    inner = [_names_in(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return names.union(*(each[0] for each in inner)), set(code.co_names).union(*(each[1] for each in inner))


def _package(module: Mapping[str, Any]) -> str:
    return str(module.get("__name__")).partition(".")[0]


def _is_installed(module: Mapping[str, Any]) -> bool:
    return str(module.get("__file__")).startswith((_STANDARD, *_INSTALLED, *site.getsitepackages()))


def _is_trusted_module(module: Mapping[str, Any]) -> bool:
    """A user's own `profile.py` or `code.py` is not the standard library's."""
    package = _package(module)
    shadows = package in sys.stdlib_module_names and module.get("__file__") and not _is_installed(module)
    return package in _TRUSTED and not shadows


def _home(kind: type) -> Mapping[str, Any]:
    return getattr(sys.modules.get(kind.__module__), "__dict__", {"__name__": kind.__module__})


def _is_trusted(kind: type) -> bool:
    return _is_trusted_module(_home(kind))


def _is_own(kind: type) -> bool:
    """Whether the user wrote this class."""
    return not _is_trusted(kind) and not _is_installed(_home(kind))
