"""Fields that are never negative.

Setting negative values to zero would add mass in every step, and under rough noise that changes the limit. So the
state keeps its small negative values, which vanish with refinement, and nobody sees them: coefficients are read at
the positive part (full truncation; Lord, Koekkoek and van Dijk, Quant. Finance 10, 2010), and so are quantities.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.kernels.lane_arrays import as_block, whole_groups
from femspde.problem.coefficients import Values
from femspde.problem.problem import Statement
from femspde.scheme.arithmetic import is_number
from femspde.space.protocol import Resolvent, Space

# What a function makes of the floor under a positive field is at most this, if it vanishes like a root there.
_RESIDUE = 1e-45
# A negative value is shown as this share of its size, so that a logarithm gives no outlier.
_SHOWN_SHARE = 2.0**-10


def without_residue(results: Values, positive: Values) -> Values:
    """Where a field is absent, what vanishes with it is exactly zero. Or else it could grow out of nothing."""
    absent = reduce(np.logical_or, [value <= 0 for value in positive])
    return [r if is_number(r, 0) else np.where(absent & (abs(r) < _RESIDUE), 0.0, r) for r in results]


def _constraint(statement: Statement, space: Space) -> Resolvent | None:
    """A step leaves an algebraic field at its middle. Where A alone determines it, it is solved for when read."""
    changes = statement.varying or statement.has_drawn_operator
    if not statement.algebraic or statement.drift or statement.flux or changes:
        return None
    try:
        constraint = space.constraint()
    except InputError:
        return None  # A Lagrange multiplier is determined only through the other fields' steps.
    return None if constraint.depends_on_time else constraint


class Shown:
    """A state as quantities and files get it. Each positive field keeps its integral and its prescribed values.

    For a field that truly `crosses` zero, the negative part is no error of the scheme, and is only cut off.
    """

    def __init__(self, statement: Statement, space: Space, crosses: Sequence[str]) -> None:
        self._cut = [statement.fields.index(name) for name in crosses]
        self._fields = [statement.fields.index(name) for name in statement.positive] if space.nodal else []
        self._weights = [
            space.integral_weights(None) * (1.0 if space.movable is None else space.movable[field, :, 0])
            for field in self._fields
        ]
        self._movable: Any = space.movable
        self._constraint = _constraint(statement, space)
        self._load = self._constraint.load(0.0) if self._constraint else None

    def __call__(self, state: Floats) -> Floats:
        if self._constraint:
            solved, load = as_block(state), None if self._load is None else self._load[None]
            self._constraint.update(solved, whole_groups(state), load, (1.0, 0.0, 0.0))
            state = solved[..., : state.shape[-1]]
        shown = state
        for field, weights in zip(self._fields, self._weights, strict=True):
            values = state[field]
            if not (values < 0).any():
                continue
            shown = state.copy() if shown is state else shown
            if field in self._cut:
                shown[field] = np.maximum(values, 0)
                continue
            raised = np.maximum(values, -_SHOWN_SHARE * values)
            added, total = weights @ (raised - values), weights @ raised
            share = np.clip(np.divide(added, total, out=np.zeros_like(total), where=total > 0), -1, 1 - _SHOWN_SHARE)
            shown[field] = raised * (1 - (share if self._movable is None else self._movable[field] * share))
        return shown
