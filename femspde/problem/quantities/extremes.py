"""The largest and the least value of a quantity during the run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.crossings import KEPT, expected_maxima, keep_highest
from femspde.problem.quantities.arguments import as_instant
from femspde.problem.quantities.base import Tape
from femspde.problem.quantities.stretches import BetweenSteps, Stretches


@dataclass(frozen=True)
class _Extreme(BetweenSteps):
    quantity: Any

    _sign: ClassVar[float]

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", as_instant(self.quantity, type(self).__name__))

    def limits(self, end_time: float) -> tuple[float, float]:
        return self.quantity.limits(end_time)

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        maxima = tape.shared(self.key, lambda: _Maxima(self.quantity, self._sign, tape)).findings
        maxima[step] = None
        return lambda: np.clip(self._sign * maxima[step], *self.limits(tape.end_time))


@dataclass(frozen=True)
class RunningMax(_Extreme):
    """Ψ = the largest q(t) for t in [0, T]. Between two steps, q is taken to be a Brownian bridge.

    Args:
        quantity: q, a quantity of one time.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.RunningMax(fs.Integral()), rmse=0.05).value)
        ```
    """

    _sign = 1.0


@dataclass(frozen=True)
class RunningMin(_Extreme):
    """Ψ = the least q(t) for t in [0, T]. Between two steps, q is taken to be a Brownian bridge.

    Args:
        quantity: q, a quantity of one time.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.RunningMin(fs.Integral()), rmse=0.05).value)
        ```
    """

    _sign = -1.0


class _Maxima(Stretches):
    def start(self, values: Floats) -> None:
        self._highest, self._lowest_reach = values.copy(), np.full(len(values), -np.inf)
        self._kept = np.full((len(values), KEPT, 4), -np.inf)
        self._kept[..., 3] = 0

    def advance(self, values: Floats, times: Floats, rates: Floats) -> None:
        np.maximum(self._highest, values.max(axis=0), out=self._highest)
        keep_highest(values, np.diff(times), rates, self._kept, self._lowest_reach)

    def finding(self, time: float) -> Floats:
        return expected_maxima(self._kept, self._highest)
