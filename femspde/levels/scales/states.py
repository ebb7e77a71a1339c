"""The states at which to look for a function's features, beside those that are made up from the initial value.

A narrow heater that switches on above 300 K shows at no other state. But the function's own arithmetic on the fields
tells of such a switch, among the states that some trial paths visit.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.levels.scales.datum import Datum, Snapshot
from femspde.levels.scales.moments import USUAL
from femspde.levels.scales.watching import watched

_TRIED, _MOST = 1021, 6
# A part of the function is far from what it is at the usual state if it differs by so many times its size there.
_CONTRAST = 100.0
_NUDGE = 1e-3


def telling_states(datum: Datum, looks: Sequence[Floats], points: Floats, end_time: float) -> list[tuple[float, ...]]:
    """From the paths' (fields, values) at some times. The function is tried at these (points, coordinates)."""
    usual, time = np.array(datum.states(1)[0]), USUAL[0] * end_time
    found = _switching(datum, usual, _between(np.hstack(looks)), points[0], time)
    if datum.function.uses("x", "t"):
        found += _quiet(datum, [usual, *(np.median(look, axis=1) for look in looks)], points, time)
    return list(dict.fromkeys(tuple(state.tolist()) for state in found))


def _between(visited: Floats) -> Floats:
    """The trial paths have long steps and a coarse mesh, so the true ones go between their states, and beyond."""
    rng = np.random.default_rng(0)
    first, second = (visited[:, rng.integers(visited.shape[1], size=_TRIED)] for _ in range(2))
    ends = visited[:, [*visited.argmin(axis=1), *visited.argmax(axis=1)]]
    return np.hstack([ends, first + rng.uniform(-0.5, 1.5, _TRIED) * (second - first)])[:, :_TRIED]


def _switching(datum: Datum, usual: Floats, tried: Floats, place: Floats, time: float) -> list[Floats]:
    """A state for each setting of its switches, which are steps that are flat at the usual state and not elsewhere."""
    states = np.column_stack([usual, usual * (1 + _NUDGE * np.linspace(1, 0.6, len(usual))), tried])
    changes: list[Floats] = []

    def note(values: Floats) -> None:
        change = np.nan_to_num(np.abs(values - values[0]), posinf=0)
        if change.max() > _CONTRAST * change[1] / _NUDGE:
            changes.append(change >= change.max() / 2)

    with suppress(InputError, TypeError, ValueError):
        datum.call(place[:, None], time, [watched(row[:, None], len(row), note) for row in states], [])
    if not changes:
        return []
    # The first pattern is that of the usual state, where nothing differs.
    found = np.unique(changes, axis=1, return_index=True)[1][1:]
    return list(states.T[found[:: math.ceil(len(found) / _MOST)]])


def _quiet(datum: Datum, states: list[Floats], points: Floats, time: float) -> list[Floats]:
    """A state at which it is far smaller than at the first, where a faint feature would have drowned."""
    values = [np.abs(datum.at_points(points, Snapshot(time, tuple(state)))) for state in states]
    if not values[0].size:
        return []
    usual = values[0].max(axis=1)
    shares = [
        np.divide(each.max(axis=1), usual, out=np.ones_like(usual), where=usual > 0).min()
        if each.shape == values[0].shape
        else 1.0
        for each in values
    ]
    return [states[int(np.argmin(shares))]] if _CONTRAST * min(shares) < 1 else []
