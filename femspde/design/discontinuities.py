"""Whether a user's quantity jumps, judged by its values around the states that a pilot has visited."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.quantities import Quantity
from femspde.problem.quantities.base import Instant
from femspde.scheme.solver import Solver

# Each sample's distance from the mean is stretched by these factors. The largest reaches events that no run meets.
_FACTORS = np.sinh(np.linspace(-4, 4.1, 17))
_SAMPLES = 16
# Each quartering leaves a jump as it is, and a quarter of a kink. After these, a kink is a thousandth of a jump.
_QUARTERINGS, _LEAST_JUMP = 7, 1e-3


@np.errstate(all="ignore")
def jumps(instant: Instant, pilot: Solver, states: Sequence[Floats]) -> bool:
    """A smooth part may hide a jump from the samples, so each stretch of each line is narrowed down to its worst."""
    if not (instant.may_jump and not instant.span and pilot.statement.covariances and states):
        return False
    measure, state = instant.measurement(pilot.statement, pilot.space), states[-1][..., :_SAMPLES]
    mean = state.mean(axis=-1, keepdims=True)
    directions = np.tile(state - mean, 5 * (len(_FACTORS) - 1))
    starts, widths = (np.repeat(each, state.shape[-1]) for each in (_FACTORS[:-1], np.diff(_FACTORS)))
    first = None
    for _ in range(_QUARTERINGS):
        factors = starts + np.arange(5)[:, None] * (widths := widths / 4)
        try:
            values = measure(mean + factors.ravel() * directions, pilot.end_time).reshape(5, -1)
        except InputError:
            return False  # The states are made up.
        changes = np.diff(values, axis=0)
        odd = np.nan_to_num(np.abs(changes - np.median(changes, axis=0)), posinf=0)
        starts = starts + odd.argmax(axis=0) * widths
        first = odd.max(axis=0) if first is None else first
    least = np.maximum(_LEAST_JUMP * np.asarray(first), 1e-9 * np.abs(values).max(axis=0))
    return bool((odd.max(axis=0) > least).any())


@np.errstate(all="ignore")
def has_ties(quantity: Quantity, pilot: Solver, states: Sequence[Floats]) -> bool:
    """Whether it has one value on several paths, as it does on a plateau."""
    if not (isinstance(quantity, Instant) and quantity.may_jump and pilot.statement.covariances and states):
        return False
    values = quantity.measurement(pilot.statement, pilot.space)(pilot.shown(states[-1]), pilot.end_time)
    return len(np.unique(values)) < len(values)
