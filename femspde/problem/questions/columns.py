"""The functions of a quantity whose means answer the questions."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.functions import UserFunction
from femspde.kernels.thresholds import smooth_step
from femspde.problem.problem import Statement
from femspde.problem.quantities.base import Derived, Instant, Measurement, Quantity, Regularity, Tape
from femspde.problem.quantities.law import Law
from femspde.space.protocol import Space


class _OfTheLaw(Derived):
    """The mean of a function of q over what the steps leave uncertain."""

    def function(self, values: Floats) -> Floats:
        raise NotImplementedError

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        law = _shared_law(self.quantity, tape, step)
        return lambda: law().expectation(self.function)


@dataclass(frozen=True)
class Power(_OfTheLaw):
    """(q − centre)^exponent."""

    quantity: Quantity
    centre: float
    exponent: int

    @property
    def keeps_units(self) -> bool:
        return self.exponent == 1 and self.quantity.keeps_units

    def function(self, values: Floats) -> Floats:
        return (values - self.centre) ** self.exponent


@dataclass(frozen=True)
class Beyond(_OfTheLaw):
    """The indicator of sign · q > sign · threshold, smoothed over a width. With `less`, less that of another width."""

    quantity: Quantity
    threshold: float
    sign: float
    width: float = 0.0
    less: float | None = None
    # Whether the event is known to be too rare to matter, so that samples which never meet it need no guard.
    slight: bool = False

    span = 1.0
    may_jump = True
    keeps_units = False

    @property
    def jump(self) -> float:
        return 0.0 if self.slight else 1.0

    def function(self, values: Floats) -> Floats:
        step = smooth_step(values, self.threshold, self.sign, self.width)
        return step if self.less is None else step - smooth_step(values, self.threshold, self.sign, self.less)


@dataclass(frozen=True)
class Drawn(Derived):
    """A value of q that the path could have had, where `reader` gives the mean of those."""

    quantity: Quantity

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        law = _shared_law(self.quantity, tape, step)
        return lambda: law().draw()


@dataclass(frozen=True)
class Indicator(Instant):
    """Whether sign · q > sign · threshold, for a time average. It measures q."""

    quantity: Instant
    threshold: float
    sign: float

    may_jump = True
    keeps_units = False
    span = 1.0

    @property
    def regularity(self) -> Regularity:
        return "unknown" if self.quantity.regularity == "unknown" else "local"

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, 1.0

    def functions(self, statement: Statement) -> list[UserFunction]:
        return self.quantity.functions(statement)

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        return self.quantity.measurement(statement, space)

    def over_step(self, before: Floats, after: Floats, is_smooth: bool) -> Floats:
        """A smooth path crosses on a straight line. In whole steps, the levels would agree by luck."""
        first, last = (smooth_step(values, self.threshold, self.sign, 0.0) for values in (before, after))
        if not is_smooth:
            return (first + last) / 2
        crossing = np.divide(self.threshold - before, after - before, out=np.zeros(len(first)), where=first != last)
        return crossing * first + (1 - crossing) * last


def _shared_law(quantity: Quantity, tape: Tape, step: int) -> Callable[[], Law]:
    return tape.shared(("law", quantity.key, step), lambda: quantity.law(tape, step))
