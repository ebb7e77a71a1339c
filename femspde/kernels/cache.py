"""Compiled kernels on disk.

numba's own cache writes into the package's folder, follows only the file that defines a function, and raises on
a damaged entry or a full disk. Here an entry is named by a hash of all that went into it, so it is never stale,
and an entry that cannot be read or written costs only a recompile.
"""

import ast
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config, serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.misc.appdirs import user_cache_dir

from femspde.atomic import replace_file

# The settings of numba that change the machine code, apart from the processor.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "USING_SVML", "DEBUGINFO_DEFAULT")


def cache_folder() -> Path:
    """Under NUMBA_CACHE_DIR if that is set, and otherwise where the system keeps this user's caches."""
    chosen = vars(config)["CACHE_DIR"]
    return Path(chosen) / "femspde" if chosen else Path(user_cache_dir("femspde", appauthor=False))


class KernelCache(NullCache):
    """One file for each signature of a function: a checksum, and then the pickled machine code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        # The sources are read at import, because an edit made later is not in the code that this process compiles.
        self._origin = (function.__module__, function.__qualname__, _source_hashes(function.__module__))

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            target_context.refresh()
            checksum, _, body = self._path(sig, target_context.codegen()).read_bytes().partition(b"\n")
            if checksum == _hash(body).encode():
                return CompileResult._rebuild(target_context, *pickle.loads(body))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            if cres.library.has_dynamic_globals:
                return  # The code holds addresses that mean nothing to another process.
            body = serialize.dumps(cres._reduce())
            replace_file(self._path(sig, cres.codegen), _hash(body).encode() + b"\n" + body)

    def _path(self, signature: Any, codegen: Any) -> Path:
        tools = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [getattr(config, name, None) for name in _SETTINGS]
        key = (self._origin, _described(signature), codegen.magic_tuple(), tools, settings)
        return cache_folder() / f"{self._name}-{_hash(repr(key).encode())[:32]}.kernel"


def _described(kind: Any) -> Any:
    """A numba type or a tuple of them, with the names in a named tuple, which its own text leaves out."""
    members = kind if isinstance(kind, tuple) else getattr(kind, "types", ())
    return str(kind), list(getattr(kind, "fields", ())), [_described(member) for member in members]


def _source_hashes(module: str) -> list[tuple[str, str]]:
    """A hash of this module and of every module of its package that it imports, directly or through others."""
    hashes: dict[str, str] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in hashes:
            hashes[name], imported = _read(name)
            waiting += imported
    return sorted(hashes.items())


@cache
def _read(module: str) -> tuple[str, list[str]]:
    source = Path(sys.modules[module].__file__ or "").read_bytes()
    names: list[str] = []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            names += [str(statement.module), *(f"{statement.module}.{alias.name}" for alias in statement.names)]
    package = module.partition(".")[0]
    return _hash(source), [name for name in names if name.startswith(f"{package}.") and name in sys.modules]


def _hash(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
