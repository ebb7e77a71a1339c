"""The flow of u′ = F(u) at each node over one time step, however stiff F is.

Each node and sample takes substeps of its own. A substep is the linearly implicit Euler method, taken once whole and
once in halves. The difference estimates the error, and the extrapolation is L-stable and of second order (Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.9). Every substep keeps the linear invariants of F.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any

import numpy as np

from femspde.kernels.expressions import derivatives, repeat
from femspde.kernels.tracing import Traced
from femspde.problem.coefficients import Values
from femspde.scheme.arithmetic import added, difference, dot, is_number, product, scaled
from femspde.scheme.views import LocalFunction

# Errors are relative down to this share of a field's size. The share rises to 1 over some hundred substeps, so that a
# drift with a jump, which never lets the error fall, still comes to an end.
_FLOOR, _PATIENCE = 1e-3, 256
# A difference this wide leaves rounding small against slow rates, and the method keeps its order with any Jacobian.
_DIFFERENCE = 2.0**-10


def linearized(force: LocalFunction, state: Values, sizes: Sequence[float]) -> tuple[Values, list[Values]]:
    """F, and the columns ∂F/∂u_j: exact where F is traced, and by differences otherwise."""
    values = force(state)
    if isinstance(state[0], Traced):
        return values, [derivatives(values, field) for field in state]
    columns = []
    for place, (field, size) in enumerate(zip(state, sizes, strict=True)):
        step = _DIFFERENCE * (np.abs(field) + _FLOOR**2 * size)
        moved = force([*state[:place], field + step, *state[place + 1 :]])
        columns.append(scaled(1 / step, difference(moved, values)))
    return values, columns


def flow(
    force: LocalFunction, start: Values, duration: Any, accuracy: Any, sizes: Sequence[float], most: Any
) -> tuple[Values, Any]:
    """The state after the duration, which may be 0 at some nodes, and whether `most` substeps sufficed."""

    def substep(values: Values) -> Values:
        *state, left, length, count = values
        slope, columns = linearized(force, state, sizes)
        # An absent species stays absent, however fast it would grow. A root has no slope at 0.
        columns = [
            [_kept(entry, (field != 0) | (rate != 0)) for entry in column]
            for column, field, rate in zip(columns, state, slope, strict=True)
        ]
        # A substep that is long against a rate of growth would land on the unstable equilibrium.
        growth = _largest(column[place] for place, column in enumerate(columns))
        length = np.minimum(left, np.where((count == 0) & (growth * length > 0.5), 0.5 / growth, length))
        whole, half = _Solve(columns, length), _Solve(columns, length / 2)
        first = half(slope)
        halves = added(first, half(force(added(state, first))))
        gap = difference(halves, whole(slope))
        plain, new = added(state, halves), added(state, halves, gap)
        keeps_signs = ~_any(a * b < 0 for a, b in zip(plain, new, strict=True))
        new = [np.where(keeps_signs, b, a) for a, b in zip(plain, new, strict=True)]
        floor = np.minimum(1, _FLOOR + (count / _PATIENCE) ** 2)
        allowed = [
            accuracy * (_largest(map(abs, seen)) + floor * size)
            for *seen, size in zip(start, state, plain, sizes, strict=True)
        ]
        error = _largest(abs(each) / limit for each, limit in zip(gap, allowed, strict=True))
        sound = (whole.determinant > 0) & (half.determinant > 0) & (error < np.inf)
        slack = accuracy * np.minimum(1, _FLOOR**3 + (count / _PATIENCE) ** 8)
        sound = sound & ~_jumps_zero(force, state, new, [slack * size for size in sizes])
        taken = sound & (error <= 1)
        factor = np.where(sound, np.clip(0.8 / np.sqrt(error + 1e-3), 0.1, 8), 0.25)
        # A state that is no longer finite cannot recover.
        count = np.where(_largest(map(abs, slope)) < np.inf, count + 1, np.inf)
        state = [np.where(taken, b, a) for a, b in zip(state, new, strict=True)]
        return [*state, np.where(taken, left - length, left), factor * length, count]

    with np.errstate(all="ignore"):
        values = [*start, duration, duration, 0.0]
        *state, left, _, _ = repeat(substep, lambda now: (now[-3] > 0) & (now[-1] < most), values)
    return state, left <= 0


def _jumps_zero(force: LocalFunction, old: Values, new: Values, slack: Values) -> Any:
    """Whether a field changes sign although the drift at zero does not carry it across, as when it is used up."""
    crosses = [(a * b < 0) & (abs(b) > limit) for a, b, limit in zip(old, new, slack, strict=True)]
    at_zero = force([np.where(mask, 0.0, value) for mask, value in zip(crosses, new, strict=True)])
    return _any(mask & (rate * value <= 0) for mask, rate, value in zip(crosses, at_zero, new, strict=True))


class _Solve:
    """h (I − h J)⁻¹, by elimination at each node. A pivot that vanishes by chance costs one substep."""

    def __init__(self, columns: list[Values], length: Any) -> None:
        count, self._length, minus = len(columns), length, -length
        rows = self._rows = [[product(minus, column[i]) for column in columns] for i in range(count)]
        self.determinant: Any = 1.0
        for i in range(count):
            pivot = 1.0 + rows[i][i]
            self.determinant, rows[i][i] = product(self.determinant, pivot), 1 / pivot
            for row in rows[i + 1 :]:
                row[i] = product(row[i], rows[i][i])
                row[i + 1 :] = difference(row[i + 1 :], scaled(row[i], rows[i][i + 1 :]))

    def __call__(self, rates: Values) -> Values:
        x = scaled(self._length, rates)
        for i, row in enumerate(self._rows):
            x[i] = difference([x[i]], [dot(row[:i], x[:i])])[0]
        for i, row in reversed(list(enumerate(self._rows))):
            x[i] = product(row[i], difference([x[i]], [dot(row[i + 1 :], x[i + 1 :])])[0])
        return x


def _kept(entry: Any, wanted: Any) -> Any:
    return entry if is_number(entry, 0) else np.where(wanted & (abs(entry) < np.inf), entry, 0.0)


def _largest(values: Iterable[Any]) -> Any:
    return reduce(np.maximum, values, np.float64(0))


def _any(masks: Iterable[Any]) -> Any:
    return reduce(np.logical_or, masks)
