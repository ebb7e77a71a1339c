"""Seeing the steps of a function's own arithmetic."""

from collections.abc import Callable
from typing import Any

import numpy as np

from femspde.arrays import Floats


class _Watched(np.ndarray):
    note: Callable[[Floats], None] | None
    count: int
    followed: int

    def __array_finalize__(self, source: Any) -> None:
        self.note, self.count = getattr(source, "note", None), getattr(source, "count", 0)
        self.followed = getattr(source, "followed", 0)

    def __bool__(self) -> bool:
        return bool(self.flat[self.followed])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self._noted(getattr(ufunc, method)(*_plain(inputs), **_plain(options)))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self._noted(function(*_plain(arguments), **_plain(options)))

    def _noted(self, result: Any) -> Any:
        if not (self.note and isinstance(result, np.ndarray) and result.dtype.kind in "fiub"):
            return result
        if result.size == self.count:
            self.note(result.ravel().astype(np.float64))
        return watched(result, self.count, self.note, self.followed) if self.count in result.shape else result


def watched(values: Floats, count: int, note: Callable[[Floats], None], followed: int = 0) -> Floats:
    """A view of the array. Whatever is computed from it and has `count` entries is shown to `note`.

    An `if` on such an array takes the branch of the entry `followed`.
    """
    view = values.view(_Watched)
    view.note, view.count, view.followed = note, count, followed
    return view


def _plain(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _plain(entry) for key, entry in given.items()}
    if isinstance(given, list | tuple):
        return type(given)(map(_plain, given))
    return given.view(np.ndarray) if isinstance(given, _Watched) else given
