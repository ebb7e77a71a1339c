"""The steps that keep a wave in phase. Steps that lose the phase give level means that may be small by chance."""

import math

import numpy as np

from femspde.kernels.lane_arrays import as_block
from femspde.noise.covariances import FEW_MODES
from femspde.problem.problem import Statement
from femspde.scheme.start import Start
from femspde.scheme.steppers import STEPPERS
from femspde.space.protocol import Ladder

_UNKNOWNS = 1000  # of the space on which the initial value is looked at; the coarsest would not show its short waves
_MOST_STEPS = 2**14


def steps_for_phase(ladder: Ladder, statement: Statement) -> float:
    """Crank–Nicolson loses the phase ω³ Δt² T / 12. This keeps that to ½ at the initial value's mean frequency."""
    if not statement.oscillates or not any(statement.initial):
        return 0.0
    space = ladder.space(ladder.resolution_with(_UNKNOWNS))
    states = [as_block(Start(statement, space, [], FEW_MODES).fixed)]
    # Two steps that are short for every mode give the second derivative in time, which is −ω² times the state.
    dt = min(ladder.tau_scale, statement.problem.end_time) / (4 * space.dofs)
    resolvent = space.resolvent(dt / 2)
    load = resolvent.load(0.0)
    for _ in range(2):
        states.append(as_block(states[-1]))
        resolvent.update(states[-1], states[-2], None if load is None else load[None], STEPPERS["trapezoidal"].weights)
    first, second, third = (state[..., :1] for state in states)
    squares = [
        abs(np.vdot(curved, weighted := space.mass_times(field))) / np.vdot(field, weighted)
        for name, field, curved in zip(statement.fields, first, third - 2 * second + first, strict=True)
        if field.any() and name not in statement.algebraic
    ]
    angle = math.sqrt(max(squares, default=0.0)) / dt * statement.problem.end_time
    return min(_MOST_STEPS, angle * math.sqrt(angle / 6))
