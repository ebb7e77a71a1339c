"""The mean field, to an accuracy in L².

For white noise g, the mean square of ∫ g e dx is the squared L² norm of e. So the integrals of the field against a few
fixed draws of g are plain quantities whose errors, pooled, are the field's.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Instant, Measurement, Quantity, Tape
from femspde.problem.quantities.parts import field_number
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.protocol import Space

# So many draws give a norm to 9%.
_DRAWS = 64


@dataclass(frozen=True)
class MeanField(Quantity):
    """E[u(x)] at the end time, with the error √(E ∫ (estimate − E[u])² dx).

    The estimate's `value` is an array over the vertices of the result's `mesh`, and is also among its `fields`. Its
    `rmse`, `std_error` and `bias` are norms in L², and its `interval` holds the distance from the true field in that
    norm. `relative` is a share of the field's norm. It needs finite elements.

    Args:
        field: The name of a field. By default the only one.

    Example:
        ```python
        import femspde as fs

        result = fs.estimate(fs.models.heat("interval"), fs.MeanField(), rmse=0.02)
        print(result.value.shape, result.rmse)
        ```
    """

    field: str | None = None

    kind = "field"

    @property
    def instant(self) -> Instant:
        return self.projections[0]

    @property
    def projections(self) -> list["NoiseProjection"]:
        return [NoiseProjection(self.field, draw) for draw in range(_DRAWS)]

    @property
    def sampled(self) -> NoReturn:
        raise InputError(f"{self.label} is a whole field, and has no value on one path. Use it alone, in estimate.")

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        return self.sampled


@dataclass(frozen=True)
class NoiseProjection(Instant):
    """Ψ = ∫ g u dx, for one draw g of white noise."""

    field: str | None
    draw: int

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        if not isinstance(space, FiniteElementSpace):
            raise InputError("MeanField needs finite elements. Leave out the spectral space.")
        field, weights = field_number(self.field, statement), space.white_noise(_DRAWS)[self.draw]
        return lambda state, _: weights @ state[field]


def pools_of(columns: list[Quantity]) -> tuple[tuple[int, ...], ...]:
    """The numbers of the columns that stand for each field."""
    starts = [number for number, each in enumerate(columns) if isinstance(each, NoiseProjection) and not each.draw]
    return tuple(tuple(range(start, start + _DRAWS)) for start in starts)
