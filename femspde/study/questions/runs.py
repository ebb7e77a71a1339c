"""What answering asks of the estimator, and of a pilot."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.protocol import Index
from femspde.problem.quantities import Quantity
from femspde.problem.questions.base import Column, Finding
from femspde.problem.questions.widening import Widening


@dataclass(frozen=True)
class Job:
    """One run of the estimator.

    number: counts the runs of one estimate from 0. Each has its own random numbers and checkpoint.
    columns: each with the name of what it serves.
    tilt: changes the leading normals, and gives each sample's weight.
    fields: whether the moments of the fields are wanted.
    floor: the lowest mesh and time level to use.
    """

    number: int
    columns: Sequence[tuple[str, Column]]
    tilt: Widening | None = None
    fields: bool = False
    floor: Index | None = None

    @property
    def quantities(self) -> dict[str, Quantity]:
        named: dict[str, Quantity] = {}
        for name, column in self.columns:
            named[f"{name} (column {len(named) + 1})" if name in named else name] = column.quantity
        return named

    @property
    def shape(self) -> list[Any]:
        """What decides its samples, apart from the problem and the seed."""
        tilt = self.tilt and [self.tilt.directions, self.tilt.factors]
        return [[each.label for each in self.quantities.values()], tilt, self.fields, self.floor]

    @property
    def rmse(self) -> tuple[float, ...]:
        return tuple(column.accuracy.rmse for _, column in self.columns)

    @property
    def relative(self) -> tuple[float, ...]:
        return tuple(column.accuracy.relative for _, column in self.columns)


class Means(Protocol):
    """What came of a job. Each array has an entry for each column, or one for all."""

    @property
    def value(self) -> Floats: ...
    @property
    def std_error(self) -> Floats: ...
    @property
    def bias(self) -> Floats: ...
    @property
    def converged(self) -> bool: ...
    @property
    def warnings(self) -> Sequence[str]: ...

    def resolving(self, column: int, error: float) -> Index:
        """The mesh and the time level from which on the column's mean is within this error along each axis."""


class Estimator(Protocol):
    def __call__(self, job: Job) -> Means: ...


@dataclass(frozen=True)
class PilotSamples:
    """(quantities, samples) values, the (labels, samples) leading normals behind them, and their weights."""

    values: Floats
    labels: Sequence[Hashable]
    normals: Floats
    weights: Floats


class Sketcher(Protocol):
    def __call__(self, quantities: Sequence[Quantity], tilt: Widening | None, number: int) -> PilotSamples:
        """Independent samples on one cheap level. The same number gives the same random numbers."""


@dataclass
class Runs:
    """Numbers the jobs, and keeps the last one that has fields."""

    estimator: Estimator
    count: int = 0
    with_fields: Any = field(default=None)

    def run(
        self,
        columns: Sequence[tuple[str, Column]],
        tilt: Widening | None = None,
        fields: bool = False,
        floor: Index | None = None,
    ) -> tuple[Means, list[Finding]]:
        means = self.estimator(Job(self.count, columns, tilt, fields, floor))
        self.count += 1
        if fields and (self.with_fields is None or np.isfinite(means.value).any()):
            self.with_fields = means
        numbers = (np.broadcast_to(each, len(columns)).tolist() for each in (means.value, means.std_error, means.bias))
        return means, [Finding(*each) for each in zip(*numbers, strict=True)]
