"""The drift's part of a step: explicit as in the paper, or integrated on its own where it is stiff."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femspde.problem.coefficients import Coefficient, Values
from femspde.scheme.arithmetic import added, difference, dot, product, scaled
from femspde.scheme.flow import flow
from femspde.scheme.views import NodalView, Tick

_TINY = 1e-300
# A shared cut-back slows every field by θ. Up to this θ one refinement in time ends it, so it cannot pass for a limit.
_MOST_CUT = 4.0
_SUBSTEPS_AT_NEED = 500


def explicit_drift(
    drift: Coefficient,
    view: NodalView,
    state: Values,
    tick: Tick,
    sizes: Sequence[float],
    algebraic: Sequence[bool],
) -> Values:
    """Δt F(y), which is the paper's step, at every node where Δt times the slope of F is below 1.

    θ is the smaller of two secant slopes times Δt: that over the step, which passes 1 when the step jumps
    over a zero of F, and that from the origin, which passes 1 when it jumps over the origin. The step is divided by θ
    where that exceeds 1. Growth is never cut, so a true blow-up shows. All fields at a node share θ, so what the drift
    conserves stays conserved. At a node where the slope is larger still, the step follows the flow of F.
    """
    force, local = view.localized(drift, state, tick)
    step = scaled(tick.dt, force)
    # The drift of a field without a time derivative is no rate, so nothing can be read from its slope.
    if not drift.uses(*view.fields) or any(algebraic):
        return step
    moved = added(state, step)
    ahead = local(moved) if drift.uses("grad") else view.call(drift, moved, tick)
    square = dot(force, force)
    over_step = dot(force, difference(force, ahead)) / (square + _TINY)
    from_origin = -dot(state, step) / (dot(state, state) + _TINY)
    # In this order a NaN ahead, outside the drift's domain, leaves the slope from the origin.
    slope = np.where(over_step < from_origin, over_step, from_origin)
    step = scaled(1 / np.maximum(slope, 1.0), step)
    # A drift that is even about the origin looks like growth once the step has jumped far over it.
    stiff = np.logical_not(over_step <= _MOST_CUT) | ((over_step < -_MOST_CUT) & (from_origin > 1))
    # Below zero a positive field's drift is flat, which hides how far the step has jumped.
    for field in view.positive:
        stiff = stiff | ((state[field] > 0) & (moved[field] < -_MOST_CUT * state[field]))
    stiff = stiff & (square < np.inf)  # A path that has blown up is not worth the substeps.
    if isinstance(stiff, np.ndarray | np.bool_ | bool) and not np.any(stiff):
        return step
    ends, done = flow(local, state, np.where(stiff, tick.dt, 0.0), tick.accuracy, sizes, _SUBSTEPS_AT_NEED)
    followed = stiff & done
    return [np.where(followed, end - start, cut) for end, start, cut in zip(ends, state, step, strict=True)]


def stiff_drift(
    drift: Coefficient, view: NodalView, state: Values, tick: Tick, sizes: Sequence[float], movable: Any
) -> Values:
    """The state after the flow of F over the step. It is NaN where the flow blows up, or cannot be followed."""
    # A second-order method needs about 1 / √accuracy substeps for each factor e by which a field changes.
    most = 2000 + 200 / np.sqrt(tick.accuracy)
    local = view.localized(drift, state, tick)[1]

    def force(values: Values) -> Values:
        return local(values) if movable is None else [*map(product, movable, local(values))]

    ends, done = flow(force, state, tick.dt, tick.accuracy, sizes, most)
    return [np.where(done, end, np.nan) for end in ends]
