"""Refusing a derivative with respect to a number that moves a jump of some function.

Nodes and steps read a function at points. A jump that moves between two of them changes nothing, so all levels would
agree that the derivative is zero.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.examining import Features
from femspde.design.search.probe import leaves
from femspde.design.search.search import Search
from femspde.design.search.simplices import random_points
from femspde.draws import READING
from femspde.errors import InputError
from femspde.problem.parameters import VariedNumber

# The number moves by this share to each side, which is as far as a derivative's steps go.
_REACH, _POINTS, _TIMES = 0.1, 1024, 8
# After so many halvings of that, a change of this share of the largest is no slope, and no square root either.
_HALVINGS, _LEFT = 24, 1e-2


def refuse_moving_jumps(search: Search, visited: Sequence[Floats]) -> None:
    """`visited` are the (fields, values) of a pilot."""
    varied = {name: each.typical for name, each in search.statement.inputs.items() if isinstance(each, VariedNumber)}
    for (name, value), entry in product(varied.items(), search.all_entries):
        if _jumps(entry.features, name, value, visited, search.statement.problem.end_time):
            raise InputError(
                f"The {entry.features.probe} jumps as {name!r} moves, and no mesh or time step would feel that in a "
                "Derivative. Give it a smooth edge, as np.tanh does."
            )


@np.errstate(all="ignore")
def _jumps(features: Features, name: str, value: float, visited: Sequence[Floats], end_time: float) -> bool:
    probe, rng = features.probe, np.random.default_rng(0)
    if not probe.function.drawn:
        return False
    x, state = random_points(probe.corners, _POINTS).T, list[Floats | float](probe.states(1)[0])
    seen = np.hstack(visited) if visited and len(visited[0]) == len(probe.sizes) else None
    for field, size in enumerate(probe.sizes.values()):
        made_up = rng.uniform(-1.5 * size, 1.5 * size, _POINTS)
        state[field] = (made_up if seen is None else rng.choice(seen[field], _POINTS))[:, None]

    def at(numbers: Floats, time: float) -> Floats:
        """A mix of all its outputs."""
        given = {**probe.given, READING: {name: numbers[:, None]}.get}
        integrands: list[Floats] = []
        with suppress(InputError, TypeError, ValueError):  # The states are made up.
            result = replace(probe, given=given).call(x, time, state, integrands)
            parts = (np.asarray(each, np.float64) for each in leaves((result, integrands)))
            rows = np.concatenate([each.reshape(-1, _POINTS) for each in parts if not each.size % _POINTS])
            return np.nan_to_num(1 / (1.3 + np.arange(len(rows))) @ rows, posinf=0, neginf=0)
        return np.zeros(_POINTS)

    shares = [*((np.arange(_TIMES) + 0.45) / _TIMES), *(0.999 * np.asarray(features.in_time.jumps))]
    for time in end_time * np.array(shares[: None if probe.function.uses("t") else 1]):
        low, high = (np.full(_POINTS, value + side * _REACH * (abs(value) or 1.0)) for side in (-1, 1))
        below, above = at(low, time), at(high, time)
        largest = np.abs(above - below).max()
        if largest <= 1e-9 * np.abs(above).max():
            continue
        for _ in range(_HALVINGS):
            between = at(middle := (low + high) / 2, time)
            lower = np.abs(between - below) > np.abs(above - between)
            low, below = np.where(lower, low, middle), np.where(lower, below, between)
            high, above = np.where(lower, middle, high), np.where(lower, between, above)
        if np.abs(above - below).max() > _LEFT * largest:
            return True
    return False
