"""Short waves in the initial value that nothing smooths out, and that coarse levels would lose without a trace.

A bump leaves some of itself on every level, so the differences lead to it. A train of waves leaves nothing until a
space can hold it. In a flow it leaves nothing for some levels more, because upwinding damps it on the way.
"""

import math

import numpy as np

from femspde.arrays import Floats
from femspde.levels.discretization import Discretization
from femspde.levels.scales.need import Need
from femspde.scheme.start import Start

# By dimension. Spaces are looked at while they take no more than about a tenth of a second.
_MOST_DOFS = (1100, 5000, 5000)
# A level that adds less than this share of the start's variance adds no wave worth a search.
_LEAST_SHARE = 1e-3
# What a level adds of a bump grows at most 2^d times from one to the next. This many times more is a wave.
_SUDDEN = 3.0
# The wavenumber times the spacing, on the level that adds the most of a wave.
_RADIANS = 2.3


def ripple_need(discretization: Discretization) -> Need | None:
    ladder, statement = discretization.ladder, discretization.statement
    moves = ladder.flow_rate > 0 or statement.flux or statement.oscillates
    if not any(map(callable, statement.initial)) or (ladder.nodal and not moves):
        return None
    levels = [ladder.coarsest]
    while ladder.footprint(ladder.resolution(levels[-1] + 1)).dofs <= _MOST_DOFS[discretization.dim - 1]:
        levels.append(levels[-1] + 1)
    spacings = np.array([np.linalg.norm(ladder.spacing(ladder.resolution(level))) for level in levels])
    end_time, found = statement.problem.end_time, []
    for operator, gains in zip(statement.operators, _gains(discretization, levels).T, strict=True):
        # Half the wavenumber errs on the side of waves that last.
        decay = discretization.survey.domain.diffusivity(operator) * (_RADIANS / 2 / spacings) ** 2 * end_time
        lasting = gains * np.exp(-2 * decay) > _LEAST_SHARE * gains.sum()
        onsets = np.flatnonzero(lasting[1:] & (gains[1:] > _SUDDEN * 2**discretization.dim * gains[:-1]))
        if len(onsets):
            peak = onsets[-1] + 1 + int(gains[onsets[-1] + 1 :].argmax())
            travel = end_time / max(1, decay[peak]) * ladder.flow_rate * spacings[0] / spacings[peak]
            # Upwinding damps a wave by (k h)⁴ / 24 for each spacing that it travels.
            halvings = math.log2(max(1, travel * _RADIANS**4 / 24)) / 3 if ladder.nodal else 0
            found.append((levels[peak] + math.ceil(halvings), 2 * np.pi * spacings[peak] / _RADIANS))
    if not found:
        return None
    level, length = max(found)
    return Need(level + 1, level - 1, f"The initial value has waves about {length:.1g} long.")


def _gains(discretization: Discretization, levels: list[int]) -> Floats:
    """(levels, fields): what each space adds to the squared norm of the start, less its mean."""
    ladder, statement = discretization.ladder, discretization.statement
    energies: list[Floats] = []
    for level in levels:
        space = ladder.space(ladder.resolution(level))
        fields = Start(statement, space, [], 4).fixed[..., 0].T
        squares = (fields * space.mass_times(np.ascontiguousarray(fields))).sum(axis=0)
        if not energies:
            energies.append((space.integral_weights(None) @ fields) ** 2 / statement.mesh.measure)
        energies.append(squares)
    # The floor keeps rounding from passing for a wave.
    gains = np.abs(np.diff(energies, axis=0))
    return np.where(gains > 1e-10 * energies[-1], gains, 0.0)
