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
    # Randomness spreads a threshold of the fields over the cells. Without any, it moves between nodes too, unless
    # it is in an integrand that is integrated within its cells.
    is_certain = len(search.statement.covariances) == len(varied)
    for (name, value), entry in product(varied.items(), search.all_entries):
        function = entry.features.probe.function
        with_fields = is_certain and (entry in search.entries or bool(function.drawn))
        if (function.drawn or with_fields) and _jumps(
            entry.features, name, value, with_fields, visited, search.statement.problem.end_time
        ):
            raise InputError(
                f"The {entry.features.probe} jumps as {name!r} moves, and no mesh or time step would feel that in a "
                "Derivative. Give it a smooth edge, as np.tanh does."
            )


@np.errstate(all="ignore")
def _jumps(
    features: Features, name: str, value: float, with_fields: bool, visited: Sequence[Floats], end_time: float
) -> bool:
    probe, rng = features.probe, np.random.default_rng(0)
    x, state = random_points(probe.corners, _POINTS).T, list[Floats | float](probe.states(1)[0])
    seen = np.hstack(visited) if visited and len(visited[0]) == len(probe.sizes) else None
    for field, size in enumerate(probe.sizes.values()):
        least, most = (-1.5 * size, 1.5 * size) if seen is None else (seen[field].min(), seen[field].max())
        state[field] = rng.uniform(least, most, (_POINTS, 1))

    def at(numbers: Floats, time: float) -> Floats:
        """A mix of all its outputs."""
        given = {**probe.given, READING: {name: numbers[:, None]}.get}
        factors = 1 + with_fields * (numbers[:, None] - value) / (abs(value) or 1.0)
        moved = [each * factors if np.ndim(each) else each for each in state]
        integrands: list[Floats] = []
        with suppress(InputError, TypeError, ValueError):  # The states are made up.
            result = replace(probe, given=given).call(x, time, moved, integrands)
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
