"""The domain and the equation, as a covariance sees them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.levels.scales.datum import Datum, Snapshot
from femspde.levels.scales.domain import Domain
from femspde.levels.scales.roles import MODE, Role
from femspde.space.operator import Operator


class NoiseSite:
    """A `Site`. `adopt` examines a function in its role, and returns it or its stand-in."""

    def __init__(
        self, domain: Domain, operator: Operator, field: int, adopt: Callable[[Datum, Role], Callable[..., Any]]
    ) -> None:
        self._domain, self._operator, self._field, self._adopt = domain, operator, field, adopt
        self.ladder, self.periods = domain.ladder, operator.periods

    @property
    def typical_points(self) -> Floats:
        return self._domain.typical_points

    @cached_property
    def diffusivity(self) -> float:
        return self._domain.diffusivity(self._operator.for_modes) or 1.0

    @cached_property
    def lowest_rate(self) -> float:
        try:
            return float(
                self.ladder.space(self.ladder.resolution(self.ladder.coarsest)).lowest_rates(2, self._field)[0]
            )
        except InputError:
            return 0.0

    def integrated(self, function: UserFunction) -> Callable[..., Any]:
        return self._adopt(self._datum(function), MODE)

    def resolved(self, function: UserFunction, **given: Any) -> None:
        self._adopt(self._datum(function, **given), Role(MODE.name, MODE.slots, (), integrable=False))

    def features(self, function: UserFunction) -> Floats:
        datum = self._datum(function)
        seeds = self._domain.lattice(None).seeds(lambda points: datum.at_points(points, Snapshot(0.0)))
        return np.zeros((0, len(self._domain.extent))) if seeds is None else seeds.points

    def _datum(self, function: UserFunction, **given: Any) -> Datum:
        return Datum(function, self._domain.corners, flat=True, given=given)
