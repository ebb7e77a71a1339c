"""Seeing whether a user's function compares values that come from the state, and so may jump."""

from typing import Any

import numpy as np

from femspde.arrays import Floats

_JUMPS = {
    *("less", "less_equal", "greater", "greater_equal", "equal", "not_equal", "isclose", "sign", "signbit"),
    *("copysign", "heaviside", "floor", "ceil", "rint", "trunc", "fix", "round", "around", "floor_divide"),
    *("remainder", "fmod", "argmax", "argmin", "nanargmax", "nanargmin", "argsort", "searchsorted", "digitize"),
    *("count_nonzero", "histogram"),
}


class Comparisons:
    """Whatever NumPy computes from a watched array is watched too. `np.asarray` ends that."""

    def __init__(self) -> None:
        self.seen = False

    def watched(self, values: Any) -> Any:
        if isinstance(values, tuple):
            return tuple(map(self.watched, values))
        if not isinstance(values, np.ndarray):
            return values
        view = values.view(_Watched)
        view.owner = self
        return view


class _Watched(np.ndarray):
    owner: Comparisons

    def __array_finalize__(self, source: Any) -> None:
        if isinstance(source, _Watched):
            self.owner = source.owner

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self._through(getattr(ufunc, method), ufunc.__name__, inputs, options)

    def __array_function__(self, function: Any, types: Any, inputs: Any, options: Any) -> Any:
        return self._through(function, function.__name__, inputs, options)

    def argmax(self, *inputs: Any, **options: Any) -> Any:
        return np.argmax(self, *inputs, **options)

    def argmin(self, *inputs: Any, **options: Any) -> Any:
        return np.argmin(self, *inputs, **options)

    def astype(self, dtype: Any, *inputs: Any, **options: Any) -> Any:
        self.owner.seen |= np.dtype(dtype).kind in "iub"
        return super().astype(dtype, *inputs, **options)

    def _through(self, function: Any, name: str, inputs: Any, options: dict[str, Any]) -> Floats:
        self.owner.seen |= name in _JUMPS
        return self.owner.watched(function(*_plain(inputs), **{key: _plain(each) for key, each in options.items()}))


def _plain(values: Any) -> Any:
    if type(values) in (list, tuple):
        return type(values)(map(_plain, values))
    return values.view(np.ndarray) if isinstance(values, _Watched) else values
