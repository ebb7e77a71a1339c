"""What leaves through a boundary."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import one_of
from femspde.functions import read_only
from femspde.problem.at_nodes import nodal_arguments
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Instant
from femspde.problem.quantities.parts import field_number
from femspde.space.balance import Balance, Outflow
from femspde.space.box import unsupported
from femspde.space.finite_elements import FiniteElementSpace
from femspde.space.protocol import Space

# Of the run: the time over which the prescribed values are differenced for their rate of change.
_INSTANT = 2.0**-24


@dataclass(frozen=True)
class Flux(Instant):
    """Ψ = ∫ n·(b u + f − κ∇u) ds at the end time: all that leaves through a boundary in unit time.

    It comes from the balance of the discrete equations, and not from the gradient. So the fluxes through all sides add
    up to what the domain loses, and `TimeAverage(Flux(…))` times the end time is the amount that has left.

    Args:
        over: The name of a boundary.
        field: The name of a field. By default the only one.

    Example:
        ```python
        import femspde as fs

        sides = {"left": fs.Dirichlet(1), "right": fs.Robin(4.0)}
        wall = fs.Problem("interval", diffusivity=lambda u: 1 + u, boundary=sides, steady=True)
        print(fs.estimate(wall, fs.Flux("right"), rmse=1e-3).value)
        ```
    """

    over: str
    field: str | None = None

    regularity = "local"
    reads_points = is_rate = True

    def measurement(self, statement: Statement, space: Space) -> "Leaving":
        if not isinstance(space, FiniteElementSpace):
            raise unsupported("a Flux")
        name = one_of(self.over, statement.mesh.boundaries, "boundary name")
        return Leaving(statement, space, field_number(self.field, statement), name)


class Leaving:
    """A `RateMeasurement`. States are (fields, size, samples)."""

    def __init__(self, statement: Statement, space: FiniteElementSpace, field: int, name: str) -> None:
        self._statement, self._space, self._field, self._balance = statement, space, field, Balance(space, field, name)
        self._arguments = nodal_arguments(statement, space)
        self._divergence = space.divergence(field) if statement.flux else []

    def __call__(self, state: Floats, time: float) -> Floats:
        rate, weights = self._without_storage(state, time)
        if not self._space.assembly.depends_on_time:
            return rate
        # Just before this time, since prescribed values may jump at it. At the start there is only what follows.
        short = _INSTANT * self._statement.problem.end_time
        later = max(time - short, 1.5 * short)
        before, after = (self._balance.data.values(self._field, at) for at in (later - short, later))
        return rate - ((after - before) / short * weights.of_change).sum(axis=0)

    def amount(self, before: Floats, after: Floats, mean: Floats, time: float, dt: float) -> Floats:
        rate, weights = self._without_storage(mean, time, (before + after) / 2)
        return dt * rate - (weights.of_change * (after - before)[self._field]).sum(axis=0)

    @cached_property
    def at_start(self) -> float:
        """For a `Series` or a `Random` it is left to vanish with the cells' size."""
        initial, operator = self._statement.initial_function(self._field), self._statement.operators[self._field]
        return 0.0 if initial is None or operator.algebraic else self._balance.at_start(initial)

    def _without_storage(self, state: Floats, time: float, storing: Floats | None = None) -> tuple[Floats, Outflow]:
        statement, field, weights = self._statement, self._field, self._balance.at(state, time, storing)
        if not (statement.source or statement.flux):
            return weights.plain, weights
        fields = {
            name: read_only(statement.admissible(name, y)) for name, y in zip(statement.fields, state, strict=True)
        }
        available, shape, rate = self._arguments | fields | {"t": time}, state.shape[1:], weights.plain
        sources: Any = statement.source(available, shape)[field] if statement.source else 0.0
        if statement.flux:
            flux = [np.broadcast_to(part, shape) for part in statement.flux(available, shape)[field :: len(state)]]
            sources = sources - sum(matrix @ part for matrix, part in zip(self._divergence, flux, strict=True))
            rate = rate + sum(across @ part for across, part in zip(self._balance.of_flux, flux, strict=True))
        return rate + (weights.of_sources * sources).sum(axis=0), weights
