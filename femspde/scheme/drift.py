"""The drift's part of a step, cut back where a whole explicit step would overshoot."""

from typing import Any

import numpy as np

from femspde.problem.coefficients import FieldCoefficient, Values
from femspde.scheme.arithmetic import added, difference, dot, scaled
from femspde.scheme.views import View

_TINY = 1e-300


def drift_increment(drift: FieldCoefficient, view: View, state: Values, samples: int, time: Any, dt: Any) -> Values:
    """Δt F(y), divided by θ where that exceeds 1.

    θ is the smaller of two secant slopes times Δt: that over the step, which passes 1 when the step jumps
    over a zero of F, and that from the origin, which passes 1 when it jumps over the origin. For a Lipschitz
    drift and Δt L < 1 this is the paper's step unchanged. Growth is never cut, so a true blow-up shows.
    All fields at a node share θ, so what the drift conserves stays conserved.
    """
    force = view.call(drift, state, samples, time)
    step = scaled(dt, force)
    if not drift.uses(*view.fields):
        return step
    ahead = view.call(drift, added(state, step), samples, time)
    over_step = dot(force, difference(force, ahead)) / (dot(force, force) + _TINY)
    from_origin = -dot(state, step) / (dot(state, state) + _TINY)
    # In this order a NaN ahead, outside the drift's domain, leaves the slope from the origin.
    slope = np.where(over_step < from_origin, over_step, from_origin)
    return scaled(1 / np.maximum(slope, 1.0), step)
