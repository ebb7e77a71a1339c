"""The states at which to look for a function's features, beside those that are made up from the initial value.

A narrow heater that switches on above 300 K shows at no other state. So it is also tried at the states that a pilot
visits. The function's own arithmetic on the fields may suggest more.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.times import USUAL
from femspde.design.search.watching import watched
from femspde.errors import InputError

_TRIED, _MOST = 1021, 6
# A part of the function is far from what it is at the usual state if it differs by so many times its size there.
_CONTRAST = 100.0
_NUDGE = 1e-3


def further_states(probe: Probe, visited: Sequence[Floats], points: Floats, end_time: float) -> list[tuple[float, ...]]:
    """From the paths' (fields, values) at some times. The function is tried at these (points, coordinates)."""
    usual, time, fields = np.array(probe.states(1)[0]), USUAL[0] * end_time, len(probe.sizes)
    states = np.repeat(usual[:, None], 2 + _TRIED, axis=1)
    states[:fields, 1] *= 1 + _NUDGE * np.linspace(1, 0.6, fields)
    states[:fields, 2:] = _between(np.hstack(visited))
    found = _settings(probe, states, points[0], time, _far_beyond_its_slope)
    if len(usual) > fields and not probe.reduces:
        states[:fields], states[fields, 1] = usual[:fields, None], usual[fields] * (1 + _NUDGE)
        states[fields, 2:] = _any_numbers()
        found += _settings(probe, states, points[0], time, _off_its_plateau)
    if probe.function.uses("x", "t"):
        medians = [np.append(np.median(visit, axis=1), usual[fields:]) for visit in visited]
        found += _quiet(probe, [usual, *medians], points, time)
        found += [np.append(state, usual[fields:]) for state in _spread(np.hstack(visited))]
    return list(dict.fromkeys(tuple(state.tolist()) for state in found))


def _spread(visited: Floats) -> Floats:
    """(states, fields): each field's extremes, somewhat beyond them, and the middle."""
    ends, middle = visited[:, [*visited.argmin(axis=1), *visited.argmax(axis=1)]], visited.mean(axis=1, keepdims=True)
    return np.unique(np.hstack([middle, ends, ends + (ends - middle) / 2]), axis=1).T


def _between(visited: Floats) -> Floats:
    """The pilot has long steps and a coarse mesh, so the true paths go between its states, and beyond."""
    rng = np.random.default_rng(0)
    first, second = (visited[:, rng.integers(visited.shape[1], size=_TRIED)] for _ in range(2))
    ends = visited[:, [*visited.argmin(axis=1), *visited.argmax(axis=1)]]
    return np.hstack([ends, first + rng.uniform(-0.5, 1.5, _TRIED) * (second - first)])[:, :_TRIED]


def _any_numbers() -> Floats:
    """The paths do not tell their integrals. So these have either sign and any size, with those near 1 first."""
    numbers = np.arange(_TRIED)
    return (-1.0) ** numbers * 1.2 ** (numbers // 4 * (-1) ** (numbers // 2))


def _settings(
    probe: Probe, states: Floats, place: Floats, time: float, switched: Callable[[Floats], Flags]
) -> list[Floats]:
    """A state for each other setting of its switches. The first of the states is the usual one, and the second near it.

    switched: from how far a step of its arithmetic is from its usual value, to where that counts as a switch.
    """
    switches = [np.zeros(states.shape[1], bool)]

    def note(values: Floats) -> None:
        switches.append(switched(np.nan_to_num(np.abs(values - values[0]), posinf=0)))

    _watch(probe, states, place, time, note)
    found = np.unique(switches, axis=1, return_index=True)[1][1:]
    return list(states.T[found[:: math.ceil(len(found) / _MOST) or 1]])


def _far_beyond_its_slope(changes: Floats) -> Flags:
    return (changes >= changes.max() / 2) & (changes.max() > _CONTRAST * changes[1] / _NUDGE)


def _off_its_plateau(changes: Floats) -> Flags:
    """A step between 0 and ±1 must be half done. One that has no bound need only have begun."""
    return (changes > (changes.max() / 2 if changes.max() <= 2 else 0)) & (changes[1] == 0)


def _quiet(probe: Probe, states: list[Floats], points: Floats, time: float) -> list[Floats]:
    """A state at which it is far smaller than at the first, where a faint feature would have drowned."""
    values = [np.abs(probe.at_points(points, Setting(time, tuple(state)))) for state in states]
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


def _watch(probe: Probe, states: Floats, place: Floats, time: float, note: Callable[[Floats], None]) -> None:
    """Show `note` each array that it computes from the (fields, count) states."""
    with suppress(InputError, TypeError, ValueError):
        probe.call(place[:, None], time, [watched(row[:, None], len(row), note) for row in states], [])
