"""The times at which to look for a function's features in space.

A feature that is narrow in both x and t cannot be found on a grid over both. But the function's own arithmetic on t
passes through a peak or a zero at that moment, as (t − t₀)² or a comparison does, even where the result is nothing.
"""

from contextlib import suppress
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.levels.scales.datum import Datum
from femspde.levels.scales.in_time import SAMPLE_TIMES

# Two that no level has a step at, as shares of the run.
USUAL = (0.3711, 0.8637)
_MOST = 24


class _Watched(np.ndarray):
    """An array that notes the telling moments of everything that is computed from it."""

    moments: list[int]

    def __array_finalize__(self, source: Any) -> None:
        self.moments = getattr(source, "moments", [])

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return self._noted(getattr(ufunc, method)(*_plain(inputs), **_plain(options)))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return self._noted(function(*_plain(arguments), **_plain(options)))

    def _noted(self, result: Any) -> Any:
        if not isinstance(result, np.ndarray) or result.size != len(SAMPLE_TIMES) or result.dtype.kind not in "fiub":
            return result
        sizes = np.abs(result.ravel(), dtype=np.float64)
        usual = sizes[(np.array(USUAL) * len(sizes)).astype(int)]
        peak, trough = int(sizes.argmax()), int(sizes.argmin())
        if usual.max() < 0.01 * sizes[peak]:
            self.moments.append(peak)
        if sizes[trough] < 1e-6 * usual.min() and 0 < trough < len(sizes) - 1:
            self.moments.append(trough)
        watched = result.view(_Watched)
        watched.moments = self.moments
        return watched


def _plain(given: Any) -> Any:
    if isinstance(given, dict):
        return {key: _plain(entry) for key, entry in given.items()}
    if isinstance(given, list | tuple):
        return type(given)(map(_plain, given))
    return given.view(np.ndarray) if isinstance(given, _Watched) else given


def telling_moments(datum: Datum, place: Floats, end_time: float) -> list[float]:
    """As shares of the run. The function must take an array of times."""
    times = (end_time * SAMPLE_TIMES).view(_Watched)
    with suppress(InputError):
        datum.call(place[:, None], times, datum.states(1)[0], [])
    return SAMPLE_TIMES[list(dict.fromkeys(times.moments))[:_MOST]].tolist()
