"""The L² norm and its square."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Instant, Measurement
from femspde.problem.quantities.parts import checked_part, field_number
from femspde.space.protocol import Space


@dataclass(frozen=True)
class SquaredNorm(Instant):
    """Ψ = ∫ u² dx at the end time.

    Args:
        field: The name of a field. By default the sum over all fields.
        over: The name of a subdomain or a boundary. By default the whole domain.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.SquaredNorm(), rmse=0.1).value)
        ```
    """

    field: str | None = None
    _: KW_ONLY
    over: str | None = None

    regularity = "smooth"

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, np.inf

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        part = checked_part(self.over, statement)
        fields = range(len(statement.fields)) if self.field is None else [field_number(self.field, statement)]
        return lambda y, _: squared_norm(space, y, fields, part)


@dataclass(frozen=True)
class Norm(Instant):
    """Ψ = √(∫ u² dx) at the end time. The root is taken on each path, before the mean.

    Args:
        field: The name of a field. By default the squares of all fields are summed.
        over: The name of a subdomain or a boundary. By default the whole domain.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.Norm(), rmse=0.05).value)
        ```
    """

    field: str | None = None
    _: KW_ONLY
    over: str | None = None

    regularity = "smooth"

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, np.inf

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        square = SquaredNorm(self.field, over=self.over).measurement(statement, space)
        return lambda y, time: np.sqrt(np.maximum(square(y, time), 0))


def squared_norm(space: Space, state: Any, fields: Sequence[int], part: str | None = None) -> Floats:
    return np.add.reduce([np.einsum("is,is->s", state[f], space.mass_times(state[f], part)) for f in fields])
