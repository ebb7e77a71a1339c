"""The mean of a quantity over the run."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.quantities.base import Derived, Instant, Tape


@dataclass(frozen=True)
class TimeAverage(Derived):
    """The mean of another quantity over [0, T], by the trapezoidal rule on a level's own steps."""

    quantity: Instant

    reads_every_step = True

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, Instant):
            raise InputError("TimeAverage takes a quantity of one time, as in TimeAverage(SquaredNorm()).")

    def reader(self, tape: Tape) -> Callable[[], Floats]:
        total = np.zeros(tape.samples)

        def add(step: int, values: Floats) -> None:
            total[:] += (0.5 if step in (0, tape.steps) else 1) / tape.steps * values

        tape.follow(self.quantity, add)
        return lambda: total
