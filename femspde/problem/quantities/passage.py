"""The time at which a quantity first passes a threshold."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.checks import finite_number
from femspde.kernels.crossings import passages
from femspde.problem.quantities.arguments import as_instant, one_side
from femspde.problem.quantities.base import Instant, Tape
from femspde.problem.quantities.law import Law
from femspde.problem.quantities.stretches import BetweenSteps, Stretches


@dataclass(frozen=True)
class FirstPassage(BetweenSteps):
    """Ψ = the first time at which q is beyond a threshold, or T if it never is.

    Between two steps, q is taken to be a Brownian bridge, so it may pass there and come back.

    Args:
        quantity: q, a quantity of one time.
        above: The threshold, for the first time with q above it.
        below: The threshold, for the first time with q below it. Give one of the two.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.FirstPassage(fs.Norm(), above=1), rmse=0.02).value)
        ```
    """

    quantity: Any
    _: KW_ONLY
    above: float | None = None
    below: float | None = None

    may_jump = True
    keeps_units = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", as_instant(self.quantity, "FirstPassage"))
        side = one_side("FirstPassage", self.above, self.below)
        object.__setattr__(self, side, finite_number(getattr(self, side), "The threshold"))

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, end_time

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        law = self.law(tape, step)
        return lambda: law().expectation()

    def law(self, tape: Tape, step: int) -> Callable[[], Law]:
        sign, threshold = (1.0, self.above) if self.above is not None else (-1.0, self.below or 0.0)
        laws = tape.shared(self.key, lambda: _Passages(self.quantity, sign, threshold, tape)).findings
        laws[step] = None
        return lambda: laws[step]


class _Passages(Stretches):
    def __init__(self, quantity: Instant, sign: float, threshold: float, tape: Tape) -> None:
        super().__init__(quantity, sign, tape)
        self._threshold = sign * threshold
        # No bridge takes a norm below zero.
        self._can_pass = max(sign * limit for limit in quantity.limits(tape.end_time)) > self._threshold

    def start(self, values: Floats) -> None:
        self._survival = (values <= self._threshold).astype(float)
        self._found = [self._rows(0.0, 1 - self._survival)]

    def advance(self, values: Floats, times: Floats, rates: Floats) -> None:
        self._found.append(passages(self._threshold - values, times, rates * self._can_pass, self._survival))
        # A NaN must reach the result, where it is reported.
        self._survival[np.isnan(values).any(axis=0)] = np.nan

    def finding(self, time: float) -> Law:
        owners, times, masses = np.concatenate([*self._found, self._rows(time, self._survival)]).T
        return Law(np.ascontiguousarray(times), owners.astype(np.intp), masses)

    @staticmethod
    def _rows(time: float, masses: Floats) -> Floats:
        owners = np.flatnonzero(masses)
        return np.column_stack([owners, np.full(len(owners), time), masses[owners]])
