"""The variance of a quantity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from femspde.problem.quantities.base import Quantity
from femspde.problem.questions.base import Accuracy, Column, Finding, Inquiry, Question
from femspde.problem.questions.columns import Power
from femspde.problem.questions.sketch import Sketch

# The share of the RMSE that is left to the error of the mean. The square, which is dearer, gets the rest.
_FOR_THE_MEAN = 0.15


@dataclass(frozen=True)
class Variance(Question):
    """E (q − E q)², the variance of a quantity. The RMSE is in the units of q².

    Args:
        quantity: q, any quantity that has a value on each path. With `At` and a list of times, a curve.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.Variance(fs.Integral()), rmse=0.05).value)
        ```
    """

    quantity: Any

    kind = "variance"

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, math.inf

    def slack(self, sketch: Sketch, accuracy: Accuracy) -> float:
        return math.sqrt(_FOR_THE_MEAN * accuracy.at(sketch.deviation**2) / 5)

    def has_threshold(self, sketch: Sketch, accuracy: Accuracy) -> bool:
        return False

    def inquiry(self, sketch: Sketch, accuracy: Accuracy) -> Inquiry:
        return _VarianceInquiry(self.quantity, sketch, accuracy)


class _VarianceInquiry(Inquiry):
    """E (q − c)² − (E q − c)², for a centre c so near the mean that the second part hardly counts."""

    def __init__(self, subject: Quantity, sketch: Sketch, accuracy: Accuracy) -> None:
        self._subject, self._accuracy = subject, accuracy
        self._centre, self._doubt, self._guess = sketch.mean, sketch.doubt, sketch.deviation**2

    def columns(self) -> list[Column]:
        allowed, offset = _FOR_THE_MEAN * self._accuracy.at(self._guess), 2 * self._doubt
        # The root of 2 (offset + error) error + error² = allowed.
        error = allowed / (offset + math.sqrt(offset**2 + 3 * allowed)) if allowed else math.inf
        return [
            Column(Power(self._subject, self._centre, 2), self._accuracy.times(1 - _FOR_THE_MEAN)),
            Column(Power(self._subject, self._centre, 1), Accuracy(error)),
        ]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        square, offset = findings
        slope = 2 * abs(offset.value)
        self._centre, self._doubt = self._centre + offset.value, offset.rmse
        self._guess = max(square.value - offset.value**2, 0.0)
        return Finding(
            self._guess,
            square.std_error + slope * offset.std_error,
            square.bias + slope * offset.bias + offset.rmse**2,
        )
