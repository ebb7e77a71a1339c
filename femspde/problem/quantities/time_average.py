"""The mean of a quantity over the run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.problem.quantities.arguments import as_instant, as_quantity
from femspde.problem.quantities.base import Derived, Instant, Tape


@dataclass(frozen=True)
class TimeAverage(Derived):
    """Ψ = (1 / T) ∫ q(t) dt over [0, T], by the trapezoidal rule on a level's own steps.

    Args:
        quantity: q, a quantity of one time. With a `Probability` of such a quantity, Ψ is the share of the run
            that is spent beyond the threshold.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.TimeAverage(fs.SquaredNorm()), rmse=0.05).value)
        ```
    """

    quantity: Any

    reads_every_step = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", as_quantity(self.quantity))
        as_instant(self.quantity.integrand, "TimeAverage")

    @property
    def instant(self) -> Instant:
        return self.quantity.integrand

    @property
    def keeps_units(self) -> bool:
        return self.instant.keeps_units

    def limits(self, end_time: float) -> tuple[float, float]:
        return self.instant.limits(end_time)

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        averages = tape.shared(self.key, lambda: _Averages(self.instant, tape)).averages
        averages[step] = None
        return lambda: averages[step]


class _Averages:
    """Fills in the average up to each step that is a key of `averages`."""

    def __init__(self, quantity: Instant, tape: Tape) -> None:
        self.averages: dict[int, Any] = {}
        self._tape = tape
        self._total: Floats = np.zeros(tape.samples)
        self._quantity = quantity
        self._last: Floats = self._total
        self._amount: Any = 0.0
        if quantity.is_rate:
            tape.follow_amounts(quantity, self._add_amounts)
        tape.follow(quantity, self._add, [0] if quantity.is_rate else None)

    def _add_amounts(self, step: int, amounts: Floats) -> None:
        self._amount = self._amount + amounts
        if step in self.averages:
            self.averages[step] = self._amount / self._tape.time(step)

    def _add(self, step: int, values: Floats) -> None:
        tape = self._tape
        mean = self._quantity.over_step(self._last if step else values, values, tape.is_smooth)
        self._total, self._last = self._total + tape.share(step) * mean, values
        if step in self.averages:
            self.averages[step] = self._total / (tape.time(step) / tape.end_time) if step else mean
