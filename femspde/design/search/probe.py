"""One of the user's functions, as a black box that can be tried at any place, time and state."""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.simplices import random_points
from femspde.design.search.watching import watched
from femspde.errors import InputError
from femspde.functions import UserFunction, read_only

# Few enough points for a function's temporary arrays to stay in the cache.
_BATCH = 2**15
# A function that takes `integral` may hold a value for each pair of points, so it gets the root of as many.
_BATCH_OF_PAIRS = 2**9
_MADE_UP_INTEGRAL = 0.6


@dataclass(frozen=True)
class Setting:
    """All that a function depends on apart from x: the time, and a number for each of the fields.

    A function that takes `integral` has one more number in its state, which stands for every integral.
    """

    time: float
    state: tuple[float, ...] = ()


@dataclass(eq=False)
class Probe:
    """A function's outputs are every array in its result, and every integrand that it hands to `integral`.

    corners: (simplices, corners, coordinates) of the cells or facets on which it is used.
    sizes: the typical size of each field that it may take, by name.
    flat: whether x is (coordinates, points), without an axis for the samples.
    reduces: whether the result is no function of the place, so that only its integrands vary with x.
    transform: applied to outputs that are positive, where small values matter most, as those of a diffusivity do.
    given: further arguments.
    steps: if not 0, the outputs at points are the first so many arrays that the function computes from x.
    further: further states, at which it does what it does not at the made-up ones.
    """

    function: UserFunction
    corners: Floats
    sizes: Mapping[str, float] = field(default_factory=dict)
    flat: bool = False
    reduces: bool = False
    transform: Callable[[Floats], Floats] | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    steps: int = 0
    further: Sequence[tuple[float, ...]] = ()

    def __str__(self) -> str:
        return str(self.function)

    @property
    def uses_x(self) -> bool:
        return self.function.uses("x") and self.corners.shape[1] > 1

    @property
    def uses_state(self) -> bool:
        return self.function.uses(*self.sizes)

    def states(self, count: int) -> list[tuple[float, ...]]:
        """So many made-up ones, then the further ones. The first is typical, and others large, small or negative."""
        integral = (_MADE_UP_INTEGRAL,) * self.function.uses("integral")
        if not self.uses_state:
            return [(*self.sizes.values(), *integral)]
        factors = np.resize([0.8, 20, 0.2, -0.7, 3, 0.01, 1.3, -5], count)[:, None]
        spread = np.random.default_rng(0).uniform(0.7, 1.3, (count, len(self.sizes)))
        return [*((*row, *integral) for row in (factors * spread * list(self.sizes.values())).tolist()), *self.further]

    def settings(self, times: Sequence[float]) -> list[Setting]:
        """The typical state and each further one, at all these times."""
        return [Setting(time, state) for state in self.states(1) for time in times]

    def at_points(self, points: Floats, setting: Setting, transformed: bool = True) -> Floats:
        """(outputs, points) values at (points, coordinates). There are no outputs if it fails at this state."""
        parts = []
        for first in range(0, len(points), self._batch):
            x = points[first : first + self._batch].T
            count = x.shape[1]
            if self.steps:
                outputs = [*self.steps_on(x, setting), *[np.zeros(1)] * self.steps][: self.steps]
            else:
                outputs = self._outputs(x, setting.time, setting.state, count, result=not self.reduces)
            parts.append(np.array([np.broadcast_to(each, count) for each in outputs]).reshape(-1, count))
        if len({len(part) for part in parts}) > 1:
            return np.zeros((0, len(points)))
        return self._cleaned(parts[0] if len(parts) == 1 else np.hstack(parts), transformed)

    def slopes(self, points: Floats, time: float, state: Floats, steps: Floats) -> Floats | None:
        """(fields, outputs, points) secants over a step in each field. None if the function fails there."""
        shifts = np.eye(len(self.sizes) + 1, len(state), -1) * steps
        first, *others = (self.at_points(points, Setting(time, tuple(state + shift))) for shift in shifts)
        if not first.size or any(each.shape != first.shape for each in others):
            return None
        return (np.array(others) - first) / shifts[1:].sum(axis=1)[:, None, None]

    def at_times(self, places: Floats, state: Sequence[Any], times: Floats, as_array: bool) -> Floats:
        """(outputs, places, times) values. Unless `as_array`, the function is called with one time after another."""
        if len(places) > self._batch:
            batches = range(0, len(places), self._batch)
            parts = [self.at_times(places[first : first + self._batch], state, times, as_array) for first in batches]
            return (
                np.hstack(parts) if len({len(part) for part in parts}) == 1 else np.zeros((0, len(places), len(times)))
            )
        if as_array:
            rows = [self._outputs(place[:, None], times, state, len(times)) for place in places]
            values = np.array([[np.broadcast_to(each, len(times)) for each in row] for row in rows])
            return self._cleaned(values.reshape(len(places), -1, len(times)).swapaxes(0, 1))
        with _quietly():
            integrands: list[Any] = []
            available, results = self._available(places.T, state, len(places), integrands), []
            with suppress(InputError):
                for available["t"] in times.tolist():
                    results.append((self.function(available), *integrands))
                    integrands.clear()
        if len(results) < len(times):
            return np.zeros((0, len(places), len(times)))
        return self._cleaned(_stacked(results, len(places)))

    def takes_many_times(self, places: Floats, end_time: float) -> bool:
        """Whether it gives the same for an array of times as for each by itself."""
        times, state = end_time * np.random.default_rng(0).random(23), self.states(1)[0]
        together = self.at_times(places[:1], state, times, as_array=True)
        alone = [self._outputs(places[0][:, None], time, state, 1) for time in times.tolist()]
        if any(len(outputs) != len(together) for outputs in alone):
            return False
        return np.allclose(together[:, 0], self._cleaned(np.reshape(alone, (len(times), -1)).T), rtol=1e-9, atol=0)

    def steps_on(self, x: Floats, setting: Setting) -> list[Floats]:
        """Each array that it computes from x, up to its end or to an error."""
        steps: list[Floats] = []
        with suppress(InputError):
            self.call(watched(x, x.shape[1], steps.append), setting.time, setting.state, [])
        return steps

    def result(self, points: Floats, setting: Setting) -> Floats | None:
        """What a function that reduces returns, with the same made-up number for every integral."""
        try:
            return np.asarray(self.call(points.T, setting.time, setting.state, []), np.float64)
        except (InputError, TypeError, ValueError):
            return None

    def is_additive(self, points: Floats, end_time: float) -> bool:
        """Whether it is a function of the state plus one of x, as far as these points tell."""
        for time in end_time * np.linspace(0.01, 0.99, 7 if self.function.uses("t") else 1):
            tried = [self.at_points(points, Setting(time, state)) for state in self.states(8)]
            values = np.array([each for each in tried if each.shape == tried[0].shape])
            if values.size and np.ptp(values - values[0], axis=2).max() > 1e-9 * np.abs(values).max():
                return False
        return True

    def is_nonlocal(self, points: Floats) -> bool:
        """Whether its value at one place needs x at others, as when it differentiates anything but a field."""
        if not self.function.uses("grad"):
            return self.integrates_at_each_point
        available, taken = self._available(points.T, self.states(1)[0], len(points), []), []

        def grad(values: Floats) -> Floats:
            taken.append(values)
            return available["grad"](values)

        with _quietly(), suppress(InputError):
            self.function(available | {"t": 0.0, "grad": grad})
        return self.function.uses("integral") or any(np.ptp(values) > 0 for values in taken)

    def call(self, x: Floats, time: Any, state: Sequence[Any], integrands: list[Any]) -> Any:
        time = time[:, None] if np.ndim(time) and not self.flat else time
        count = max(x.shape[1], np.size(time), *map(np.size, state))
        with _quietly():
            return self.function(self._available(x, state, count, integrands) | {"t": read_only(time)})

    @property
    def _batch(self) -> int:
        return _BATCH_OF_PAIRS if self.function.uses("integral") else _BATCH

    @cached_property
    def integrates_at_each_point(self) -> bool:
        """Whether its integrals grow in number with the points, as a convolution's do. They are then no outputs."""

        def integrals(count: int) -> int:
            taken: list[Any] = []
            available = self._available(random_points(self.corners, count).T, self.states(1)[0], count, taken, True)
            with _quietly(), suppress(InputError):
                self.function(available | {"t": 0.0})
            return len(taken)

        return self.function.uses("integral") and self.uses_x and integrals(7) > integrals(5)

    def _outputs(self, x: Floats, time: Any, state: Sequence[Any], count: int, result: bool = True) -> list[Floats]:
        integrands: list[Any] = []
        try:
            returned = self.call(x, time, state, integrands)
            return list(_arrays((returned, integrands) if result else integrands, count))
        except (InputError, TypeError, ValueError):
            # The states are made up. If the function also fails on a real one, the run will say so.
            return []

    def _available(
        self, x: Floats, state: Sequence[Any], count: int, integrands: list[Any], keep_all: bool = False
    ) -> dict[str, Any]:
        def integral(values: Any) -> Floats:
            if keep_all or not self.integrates_at_each_point:
                integrands.append(values)
            return state[-1] * np.ones(1 if self.reduces else (1, 1))

        columns = [np.broadcast_to(value, (count, 1), subok=True) for value in state]
        others: dict[str, Any] = {
            "x": read_only(x if self.flat else x[..., None]),
            "integral": integral,
            "grad": lambda values: np.multiply.outer(np.linspace(0.5, 0.9, len(x)), values),
            "dw": np.broadcast_to(0.4, (count, 1)),
        }
        return others | dict(zip(self.sizes, columns, strict=False)) | dict(self.given)

    def _cleaned(self, values: Floats, transformed: bool = True) -> Floats:
        values = np.asarray(values, np.float64)
        if self.transform and transformed:
            # The entries of a tensor off its diagonal may pass through zero.
            values = np.array([self.transform(row) if (row > 0).all() else row for row in values]).reshape(values.shape)
        return values if np.isfinite(values.sum()) else np.nan_to_num(values, nan=0, posinf=0, neginf=0)


def leaves(result: Any) -> Iterator[Any]:
    if isinstance(result, Mapping | list | tuple):
        for entry in result.values() if isinstance(result, Mapping) else result:
            yield from leaves(entry)
    else:
        yield result


def mapped(change: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Results of one structure, combined leaf by leaf."""
    if isinstance(first, Mapping):
        return {key: mapped(change, first[key], *(other[key] for other in others)) for key in first}
    if isinstance(first, list | tuple):
        return tuple(mapped(change, *entries) for entries in zip(first, *others, strict=True))
    return change(first, *others)


def _arrays(result: Any, count: int) -> Iterator[Floats]:
    """Each with one value or with `count`."""
    for leaf in leaves(result):
        values = np.asarray(leaf)
        if values.dtype.kind not in "fiub":
            raise TypeError
        yield from values.reshape(-1, count if count in values.shape[-2:] else 1)


def _stacked(results: list[Any], places: int) -> Floats:
    """(outputs, places, times), from the result at each time."""
    with suppress(TypeError, ValueError):
        return _alike(results, places)
    rows = [list(leaves(result)) for result in results]
    # A branch may leave out a field of a dict, so that no column holds one field. Their sum still shows a feature.
    with suppress(TypeError, ValueError):
        outputs = np.concatenate([_alike([[leaf] for leaf in column], places) for column in zip(*rows, strict=True)])
        return np.tensordot(1 / (1.3 + np.arange(len(outputs))), outputs, 1)[None]
    sums = np.zeros((len(rows), places))
    with suppress(TypeError, ValueError):
        for time, row in enumerate(rows):
            for number, output in enumerate(_arrays(row, places)):
                sums[time] += output / (1.3 + number)
    return sums.T[None]


def _alike(results: list[Any], places: int) -> Floats:
    """The same, for results that are all arrays of one shape."""
    values = np.array(results, np.float64)
    values = values.reshape(len(results), -1, places if places in values.shape[2:][-2:] else 1)
    return np.broadcast_to(values, (*values.shape[:2], places)).transpose(1, 2, 0)


@contextmanager
def _quietly() -> Iterator[None]:
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
