"""From a coefficient of the operator as the user gave it to the form that the spaces read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number
from femspde.errors import InputError
from femspde.functions import UserFunction, required_parameters
from femspde.mesh.simplicial import Mesh
from femspde.problem.subdomains import as_function_of_position
from femspde.space.operator import Coefficient
from femspde.space.varying import LocalState, StandIn, Varying

# Shares of the run, and of each field's range, at which a coefficient is tried. They avoid the zeros of simple waves.
_TIMES, _STATES = (0.04, 0.21, 0.38, 0.55, 0.73, 0.93), (0.1, 0.3, 0.5, 0.7, 0.9)
_POINTS = 64
# A stand-in must be positive. Where the coefficient all but vanishes, it has this share of its mean.
_LEAST = 1e-3


@dataclass(frozen=True, eq=False)
class Binder:
    """`data` has what each field starts from and takes on the boundary: numbers, or functions of x."""

    mesh: Mesh
    fields: tuple[str, ...]
    positive: tuple[str, ...] = ()
    end_time: float = 1.0
    data: Sequence[Sequence[Any]] = field(default_factory=list)

    def fixed(self, given: Any, role: str, *extras: str) -> Coefficient:
        """A number, or a function of x and the `extras`."""
        given = as_function_of_position(self.mesh, given, role) if isinstance(given, Mapping) else given
        if callable(given):
            return UserFunction(given, role, ["x"], extras)
        return np.array(finite_number(given, f"The {role}"))

    def coefficient(self, given: Any, role: str, *extras: str, signed: bool = True) -> Coefficient:
        """It may take the time, the fields and random parameters. Beyond the `extras`, this is its `StandIn`."""
        names = {each.name for each in required_parameters(given) or ()} if callable(given) else set()
        if names & {*self.fields, "grad"}:
            function = UserFunction(given, role, self.fields, [n for n in ("x", "t", "grad") if n not in self.fields])
        elif ("t" in names and "t" not in extras) or bool(getattr(given, "drawn", None)):
            function = UserFunction(given, role, ["x"], ["t"])
        else:
            return self.fixed(given, role, *extras)
        return self._stand_in(Varying(function, self.mesh, self.fields, self.positive, self._ranges), signed)

    @np.errstate(all="ignore")
    def _stand_in(self, varying: Varying, signed: bool) -> StandIn:
        """The fastest flow and the fastest growth set the time step. Any other coefficient gets its median."""
        role, tried = varying.function.role, list(self._tried(varying, signed))
        if not tried:
            raise InputError(
                f"The {varying} is not {'finite' if signed else 'positive'} for any time and state near those of the "
                f"initial and boundary values. Check its formula{' and its parameters' * varying.is_drawn}."
            )
        tried.sort(key=lambda each: each[0])
        size, time, state = tried[{"velocity": -1, "reaction": 0}.get(role, len(tried) // 2)]
        self._check_pointwise(varying, time, state)

        def typical(x: Floats) -> Floats:
            with np.errstate(all="ignore"):
                values = np.nan_to_num(_plain(varying(self._local(x.T, time, state)), len(x.T)), posinf=0, neginf=0)
            if role == "velocity":
                return self.mesh.axes @ values
            return values if signed else np.maximum(values, _LEAST * size)

        if varying.function.uses("x"):
            return StandIn(varying, typical)
        constant = typical(self._points[:1].T)[..., 0]
        return StandIn(varying, lambda: constant.tolist())

    def _tried(self, varying: Varying, signed: bool) -> Iterator[tuple[float, float, Floats]]:
        """Its mean size at each time and state at which it has one. Farther states count only if no near one does."""
        low, high = self._ranges
        times = self.end_time * np.array(_TIMES if varying.function.uses("t") else _TIMES[:1])
        near = [low + share * (high - low) for share in _STATES]
        far = [factor * np.maximum(np.maximum(-low, high), 1) for factor in (1e-3, 1, -1, 30)]
        failure, found = None, False
        for states in (near, far) if varying.uses_state else (near[:1],):
            for time, state in product(times.tolist(), states):
                try:
                    values = _plain(varying(self._local(self._points, time, state)), len(self._points))
                except InputError as error:
                    failure = failure or error  # The state is made up, and may be beyond the ends of a table.
                    continue
                size = float((np.linalg.norm(values, axis=0) if values.ndim == 2 else values).mean())
                if np.isfinite(size) and (signed or size > 0):
                    found = True
                    yield size, time, state
            if found:
                return
        if failure:
            raise failure

    def _check_pointwise(self, varying: Varying, time: float, state: Floats) -> None:
        """A change at one point of one sample must leave all other values alone."""
        if not varying.uses_state:
            return
        factors = np.ones((len(self._points), 3))
        before = varying(self._local(self._points, time, state, factors))
        factors[0, 0] = 1.01
        changed = np.abs(varying(self._local(self._points, time, state, factors)) - before) > 1e-12 * np.abs(before)
        changed[..., 0, 0] = False
        if changed.any():
            raise InputError(
                f"The {varying} is not pointwise: it mixes points or samples. Fields are (points, samples) arrays, "
                "so use elementwise operations."
            )

    def _local(self, points: Floats, time: float, state: Floats, factors: Floats | None = None) -> LocalState:
        """Each field has one value, and the slope with which it would cross its range within the domain."""
        ones = np.ones((len(points), 1)) if factors is None else factors
        slopes = np.subtract(*self._ranges[::-1]) / np.ptp(self.mesh.local_points, axis=0).max()
        direction = self.mesh.axes.sum(axis=1)[:, None, None] / np.sqrt(self.mesh.dim)
        return LocalState(
            points, time, ones.shape[1], lambda f: state[f] * ones, lambda f: slopes[f] * direction * ones
        )

    @cached_property
    def _points(self) -> Floats:
        cells = self.mesh.cells[np.linspace(0, len(self.mesh.cells) - 1, _POINTS).astype(int)]
        return self.mesh.points[cells].mean(axis=1)

    @cached_property
    def _ranges(self) -> tuple[Floats, Floats]:
        """The least and the largest of each field's data. A single value is widened, upwards."""
        low, high = np.zeros((2, len(self.fields)))
        for number, entries in enumerate(self.data):
            found = np.concatenate([[], *map(partial(self._values_of, number), entries)])
            low[number], high[number] = (found.min(), found.max()) if len(found) else (0, 0)
        return low, np.where(high > low, high, high + np.where(high, 0.1 * np.abs(high), 1))

    def _values_of(self, number: int, entry: Callable[..., Any] | Any) -> Floats:
        """Mistakes in the data are reported where they are used."""
        with suppress(InputError, TypeError, ValueError, IndexError, KeyError):
            if callable(entry):
                entry = UserFunction(entry, "", ["x"], ["t"])({"x": self._points.T, "t": 0.55 * self.end_time})
                if isinstance(entry, Mapping | list | tuple):
                    entry = entry[self.fields[number]] if isinstance(entry, Mapping) else entry[number]
            values = np.ravel(np.asarray(entry, np.float64))
            return values[np.isfinite(values)]
        return np.zeros(0)


def _plain(values: Floats, count: int) -> Floats:
    """For one sample: (points,) numbers or (dim, points) vectors. A tensor gives the mean of its eigenvalues."""
    values = np.trace(values) / len(values) if values.ndim == 4 else values
    return np.broadcast_to(values[..., 0], (*values.shape[:-2], count))
