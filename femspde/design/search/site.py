"""The domain and the equation, as a covariance sees them."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.domain import Domain
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.roles import MODE, Role
from femspde.design.search.simplices import random_points
from femspde.errors import InputError
from femspde.functions import UserFunction
from femspde.space.operator import Operator


class NoiseSite:
    """A `Site`. `adopt` examines a function in its role, and returns it or its stand-in."""

    def __init__(
        self, domain: Domain, operator: Operator, field: int, adopt: Callable[[Probe, Role], Callable[..., Any]]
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

    def scattered(self, count: int) -> Floats:
        return random_points(self._domain.corners, count)

    def integrated(self, function: UserFunction) -> Callable[..., Any]:
        return self._adopt(self._probe(function), MODE)

    def resolved(self, function: UserFunction, **given: Any) -> None:
        self._adopt(self._probe(function, **given), Role(MODE.name, MODE.slots, (), integrable=False))

    def features(self, function: UserFunction) -> Floats:
        probe = self._probe(function)
        seeds = self._domain.lattice(None).seeds(lambda points: probe.at_points(points, Setting(0.0)))
        return np.zeros((0, len(self._domain.extent))) if seeds is None else seeds.points

    def _probe(self, function: UserFunction, **given: Any) -> Probe:
        return Probe(function, self._domain.corners, flat=True, given=given)
