"""Calling users' functions: arguments by name, results checked, errors pointed at their source."""

import inspect
import traceback
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from femspde.activity import check
from femspde.arrays import Floats
from femspde.checks import shown
from femspde.draws import READING, Reading
from femspde.errors import FemspdeError, InputError


class UserFunction:
    """A function whose parameters say what it depends on.

    It may take the `slots` by position or some of them by name, and any of the `extras` by name.
    It must give the same result for the same arguments. Parameters with defaults are left alone.
    Errors point to `source`, where `function` only wraps that. `drawn` names the random parameters that it takes.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        role: str,
        slots: Sequence[str],
        extras: Sequence[str] = (),
        source: Callable[..., Any] | None = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"The {role} must be a function, but it is {function!r}.")
        self.function = function
        self.role = role
        named: Any = source or function
        self._source, self._calls = named.source if hasattr(named, "with_reading") else named, 0
        self.drawn: tuple[str, ...] = getattr(function, "drawn", ()) if hasattr(function, "with_reading") else ()
        self._bind(tuple(slots), tuple(extras))

    def __str__(self) -> str:
        code = getattr(self._source, "__code__", None)
        name = getattr(self._source, "__name__", type(self._source).__name__)
        place = f", {code.co_filename}, line {code.co_firstlineno}" if code else ""
        return f"{self.role} ({name}{place})"

    def uses(self, *names: str) -> bool:
        return any(name in self._positional or name in self._keywords for name in names)

    def uses_only(self, *names: str) -> bool:
        return {*self._positional, *self._keywords} <= set(names)

    def __call__(self, available: dict[str, Any]) -> Any:
        self._calls += 1
        # Calls 1, 2, 4, 8, … are made twice. One that takes `integral` or `grad` is tried on a state instead.
        if self._calls & (self._calls - 1) or self.uses("integral", "grad"):
            return self._call(available)
        first = [part.copy() for part in _arrays_in(self._call(available))]
        result = self._call(available)
        if not all(map(_agree, first, _arrays_in(result))):
            self._calls = 0  # The search for features passes over errors, so the run must check again.
            raise InputError(
                f"The {self} draws random numbers, or keeps a state: it gave two results for the same arguments. "
                "All levels must see the same function. State what is random as a noise term, or in parameters=."
            )
        return result

    def reading(self, reading: Reading | None, available: dict[str, Any]) -> Any:
        return self(available | {READING: reading})

    def _call(self, available: dict[str, Any]) -> Any:
        check()
        function: Any = self.function
        try:
            return (partial(function.with_reading, available.get(READING)) if self.drawn else function)(
                *(available[name] for name in self._positional),
                **{name: available[name] for name in self._keywords},
            )
        except (FemspdeError, MemoryError):
            raise
        except (Exception, SystemExit) as error:
            raise InputError(
                f"The {self} raised {type(error).__name__}{self._line_of(error)}: {error}. "
                "Mend that function; it is called with whole NumPy arrays and must leave them unchanged."
            ) from error

    def numbers(self, result: Any) -> Floats:
        """What the function returned, as real numbers."""
        try:
            values = np.asarray(result)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiub":
            found = "complex numbers" if values.dtype.kind == "c" else shown(result)
            raise InputError(f"The {self} returned {found}. It must return real numbers.")
        return values.astype(np.float64, copy=False)

    def wrong_shape(self, found: tuple[int, ...], expected: str) -> InputError:
        hint = " Its parameter x is the position: x[0] is the first coordinate." if self.uses("x") else ""
        return InputError(f"The {self} returned shape {found}. It must return {expected}.{hint}")

    def at_points(self, points: Floats, **others: Any) -> Floats:
        """(points,) finite values, for (points, coordinates) positions."""
        values = self.numbers(self({"x": read_only(points.T), **others}))
        return self.checked_at_points(values, len(points))

    def first_terms(self, count: int) -> Floats:
        """(count,) finite values, for k = 1, 2, …."""
        return self.checked_at_points(self.numbers(self({"k": np.arange(1.0, count + 1)})), count)

    def checked_at_points(self, values: Floats, count: int) -> Floats:
        if values.shape not in ((), (count,), (1, count), (1, 1) if self.drawn else ()):
            raise self.wrong_shape(values.shape, f"a number, or one for each point: shape ({count},)")
        if not np.isfinite(values).all():
            raise InputError(f"The {self} returned NaN or infinity. Make it finite on the whole domain.")
        return np.broadcast_to(values.reshape(-1), (count,))

    def _bind(self, slots: tuple[str, ...], extras: tuple[str, ...]) -> None:
        self._positional: list[str] = list(slots)
        self._keywords: list[str] = []
        if (required := required_parameters(self.function)) is None:
            return
        self._keywords = [p.name for p in required if p.kind is p.KEYWORD_ONLY]
        names = [p.name for p in required if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        taken = [name for name in names if name not in extras]
        if any(p.kind is p.VAR_POSITIONAL for p in required):
            names += slots[len(taken) :]
            taken += slots[len(taken) :]
        if not set(taken) <= set(slots):
            in_order = len(taken) == len(slots) and all(
                name == slot or name not in slots for name, slot in zip(taken, slots, strict=True)
            )
            if in_order and "t" in taken and slots[taken.index("t")] in ("x", "y"):
                raise InputError(
                    f"The {self} takes t, but cannot depend on time. Put what does in the drift, or in "
                    "a noise coefficient. If you mean the position, call it x."
                )
            if in_order:
                names = [slots[taken.index(name)] if name in taken else name for name in names]
        self._positional = names
        if not {*names, *self._keywords} <= {*slots, *extras}:
            offered = ", ".join((*slots, *extras))
            raise InputError(
                f"The {self} takes ({', '.join([*names, *self._keywords])}). Choose its parameters from: {offered}."
            )

    def _line_of(self, error: BaseException) -> str:
        code = getattr(self._source, "__code__", None)
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if code and frame.filename == code.co_filename]
        return f" at line {lines[-1]}" if lines else ""


def required_parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """Those without a default. None if the function does not tell, as NumPy's own do not."""
    if isinstance(function, np.ufunc):
        return None
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]


def _arrays_in(result: Any) -> list[Floats]:
    if isinstance(result, Mapping | list | tuple):
        parts = result.values() if isinstance(result, Mapping) else result
        return [array for part in parts for array in _arrays_in(part)]
    numeric = isinstance(result, int | float | np.generic | np.ndarray) and np.asarray(result).dtype.kind in "fiub"
    return [np.asarray(result, np.float64)] if numeric else []


def _agree(first: Floats, second: Floats) -> bool:
    """Up to rounding, since a threaded library need not add in the same order twice."""
    if first.shape != second.shape or np.array_equal(first, second):
        return first.shape == second.shape
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    return np.allclose(first, second, rtol=0, atol=1e-12 * size, equal_nan=True)


def read_only(values: Any) -> Any:
    """A view that a user's function cannot write through."""
    if not isinstance(values, np.ndarray):
        return values
    view = values.view()
    view.flags.writeable = False
    return view
