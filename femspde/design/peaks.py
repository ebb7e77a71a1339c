"""Narrow peaks of a coefficient as a function of the fields, such as a latent heat in the capacity.

Steps or cells that carry a field across such a peak never read it. All levels then agree, and all are wrong.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.design.requirements import Doubt, MeshRequirement, StepRequirement
from femspde.design.search.domain import Domain
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.space.varying import LocalState, Varying

# States on each line through the fields' range, and the places and times at which that is done.
_STATES, _PLACES = 2**14, 3
# Any run reads so many states. The peak shows if every such row of states has this share of the ups and downs.
_ANYWAY, _SHOWN = 16, 0.8
# Ups and downs whose area is below this share of the coefficient's mean cannot matter.
_NEGLIGIBLE = 1e-4


@dataclass(frozen=True)
class Peak:
    """The fields' range must be cut into so many `parts` for it to show. `uneven`: whether they vary in space."""

    reason: str
    parts: int
    uneven: bool
    chance: float  # by how much of its mean the coefficient's mean over four times as many states can be off

    @property
    def doubt(self) -> Doubt | None:
        """Levels that read a steep side by chance may agree by chance."""
        reason = (
            f"The {self.reason}, with sides so steep that steps and cells meet them by chance. Give it a smooth one."
        )
        return Doubt(reason, self.chance) if self.chance > _NEGLIGIBLE else None

    @property
    def steps(self) -> StepRequirement:
        return StepRequirement("a narrow peak of a coefficient", self.parts)

    def mesh(self, domain: Domain) -> MeshRequirement | None:
        resolved = domain.with_spacing(domain.extent.max() / self.parts)
        needed = self.uneven and resolved > domain.ladder.coarsest
        return MeshRequirement(f"The {self.reason}.", resolved, misleading=True) if needed else None


def peaks_of(statement: Statement, domain: Domain, visited: Sequence[Floats], states: Sequence[Floats]) -> list[Peak]:
    """Between the data and the (fields, values) that a pilot has `visited`, whose whole `states` are given too."""
    found = []
    for varying in (each for each in dict.fromkeys(statement.varying) if each.uses_state):
        values = np.column_stack([*varying.span, *visited])
        low, high = values.min(axis=1), values.max(axis=1)
        signal = max(_signals(varying, domain, low, high, statement.problem.end_time), key=_parts)
        if (parts := _parts(signal)) > _ANYWAY:
            spreads = [(np.ptp(state, axis=1).max(axis=1) / (high - low)).max() for state in states]
            reason = f"{varying} has a peak about 1/{parts:,} of the fields' range wide"
            chance = np.ptp(signal[:-1].reshape(min(4 * parts, _STATES // 2), -1).mean(axis=0)) / np.abs(signal).mean()
            found.append(Peak(reason, parts, len(spreads) < 2 or max(spreads) * parts > 1, float(chance)))
    return found


@np.errstate(all="ignore")
def _signals(varying: Varying, domain: Domain, low: Floats, high: Floats, end_time: float) -> list[Floats]:
    """Its (states,) values along the diagonal of the fields' range, and along each field alone."""
    shares, signals = np.linspace(-0.5, 0.5, _STATES + 1), list[Floats]([np.zeros(_STATES + 1)])
    read = [varying.function.uses(name) for name in varying.fields]
    for direction in np.unique([read, *np.diag(read)[read]], axis=0):
        line = ((low + high) / 2)[:, None] + np.outer(direction * (high - low), shares)
        for number, place in enumerate(domain.typical_points[: _PLACES if varying.function.uses("x", "t") else 1]):
            points = np.broadcast_to(place, (len(shares), len(place)))
            slopes = np.multiply.outer((high - low) / domain.extent.max(), np.ones((len(place), len(shares), 1)))
            time = end_time * (number + 0.45) / _PLACES
            local = LocalState(points, time, 1, line[..., None].__getitem__, slopes.__getitem__)
            with suppress(InputError):  # The states are made up.
                values = np.nan_to_num(varying(local)[..., 0], posinf=0, neginf=0)
                signals += list(np.broadcast_to(values, (*values.shape[:-1], len(shares))).reshape(-1, len(shares)))
    return signals


def _parts(signal: Floats) -> int:
    """The fewest even states that show its ups and downs, wherever they start. A plain jump has none."""

    def ups_and_downs(rows: Floats) -> Floats:
        closed = np.vstack([np.full_like(rows[:1], signal[0]), rows, np.full_like(rows[:1], signal[-1])])
        return np.abs(np.diff(closed, axis=0)).sum(axis=0) - abs(signal[-1] - signal[0])

    whole, size = float(ups_and_downs(signal[:, None])[0]), np.abs(signal).mean()
    for parts in (2**power for power in range(_ANYWAY.bit_length() - 1, _STATES.bit_length())):
        rows = signal[:-1].reshape(parts, -1)
        if ups_and_downs(rows).min() >= _SHOWN * whole - 1e-9 * size or np.ptp(rows.mean(axis=0)) <= _NEGLIGIBLE * size:
            break
    return parts
