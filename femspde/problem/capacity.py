"""The capacity at the nodes, which turns the drift and the noise from sources into rates of change."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from femspde.functions import UserFunction
from femspde.problem.coefficients import SPACE, Coefficient, Values, checked, weighted_sum
from femspde.space.operator import Operator, varying_among
from femspde.space.varying import Varying, varying_of


class NodalCapacity:
    """Near a jump its values are means. The step multiplies by the same values again, so sources stay exact."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        self._pieces = [operator.capacity if operator.has_capacity else None for operator in operators]
        found = varying_among(piece for operator in operators for piece in operator.capacity.values())
        self.functions = [varying.function for varying in found]

    def uses(self, *names: str) -> bool:
        return any(function.uses(*names) for function in self.functions)

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        space, capacities = available[SPACE], list[Any]()
        for field, pieces in enumerate(self._pieces):
            total: Any = 1.0 if pieces is None else space.fixed_capacity(field)
            if pieces and varying_among(pieces.values()):
                parts = [_at_nodes(varying_of(piece), available, shape) for piece in pieces.values()]
                # Its sign is judged in the step's matrices.
                total = total + abs(weighted_sum(space.shares(tuple(pieces), False), parts))
            capacities.append(total)
        return capacities

    def divided(self, values: Values, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        pairs = zip(values, self(available, shape), self._pieces, strict=True)
        return [v if pieces is None or (isinstance(v, float) and v == 0) else v * (1 / c) for v, c, pieces in pairs]


class PerCapacity:
    """A coefficient over the capacity."""

    def __init__(self, coefficient: Coefficient, capacity: NodalCapacity) -> None:
        self._coefficient, self._capacity = coefficient, capacity
        self.functions: list[UserFunction] = [*coefficient.functions, *capacity.functions]

    def __str__(self) -> str:
        return str(self._coefficient)

    def uses(self, *names: str) -> bool:
        return self._coefficient.uses(*names) or self._capacity.uses(*names)

    def __call__(self, available: dict[str, Any], shape: tuple[int, ...]) -> Values:
        return self._capacity.divided(self._coefficient(available, shape), available, shape)


def _at_nodes(varying: Varying | None, available: dict[str, Any], shape: tuple[int, ...]) -> Any:
    if varying is None:
        return 0.0
    function = varying.function
    if varying.uses_state or varying.is_drawn or not function.uses("x"):
        return checked(function, function(available), shape)
    # Without a field beside it, x has no axis for the samples.
    return function.checked_at_points(np.asarray(function(available | {"x": available["x"][..., 0]})), shape[0])[
        :, None
    ]
