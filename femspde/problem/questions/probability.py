"""The probability that a quantity is beyond a threshold."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, cast

from femspde.problem.quantities.arguments import number_or_numbers, one_side
from femspde.problem.quantities.base import Abscissa, Instant, Quantity
from femspde.problem.questions.base import Accuracy, Column, Finding, Inquiry, Question, TailEvent
from femspde.problem.questions.columns import Beyond, Indicator
from femspde.problem.questions.sketch import Sketch
from femspde.problem.questions.smoothing import SmoothedTail, change_of_odds


@dataclass(frozen=True)
class Probability(Question):
    """P(q > a), or P(q < a).

    The threshold is smoothed, and the bias of that is part of the error. For a rare event, the noise is drawn
    wider in the directions that lead to it, and the samples are weighted to match.

    Args:
        quantity: q, any quantity that has a value on each path. With `At` and a list of times, a curve.
        above: The threshold a, for P(q > a). A list of thresholds gives an array.
        below: The same, for P(q < a). Give one of the two.

    Example:
        ```python
        import femspde as fs

        ever = fs.Probability(fs.RunningMax(fs.Norm()), above=2)
        print(fs.estimate(fs.models.heat("interval"), ever, rmse=0.02).value)
        ```
    """

    quantity: Any
    _: KW_ONLY
    above: Any = None
    below: Any = None

    kind = "probability"

    def __post_init__(self) -> None:
        side = one_side("Probability", self.above, self.below)
        object.__setattr__(self, side, number_or_numbers(getattr(self, side), "The threshold"))
        super().__post_init__()

    @property
    def own_axis(self) -> Abscissa | None:
        return Abscissa("threshold", self._threshold) if isinstance(self._threshold, tuple) else None

    @property
    def integrand(self) -> Quantity:
        if self.own_axis or not isinstance(self.quantity, Instant):
            return self.quantity if self.quantity.is_timed else self
        return Indicator(self.quantity, self._threshold, self._sign)

    @property
    def sampled(self) -> Quantity:
        return Beyond(super().sampled, self._threshold, self._sign)

    @property
    def indicator(self) -> Quantity:
        """What it is the mean of, without any smoothing."""
        return Beyond(self.quantity, self._threshold, self._sign)

    def limits(self, end_time: float) -> tuple[float, float]:
        return 0.0, 1.0

    def at_point(self, point: float) -> Question:
        return replace(self, below=point) if self.above is None else replace(self, above=point)

    def slack(self, sketch: Sketch, accuracy: Accuracy) -> float:
        return max(sketch.values[0] - self._threshold, self._threshold - sketch.values[-1], 0.0) / 20

    def tail(self, sketch: Sketch, accuracy: Accuracy) -> TailEvent:
        """The event, or its opposite if that is the rarer."""
        sign, threshold = self._sign, self._threshold
        probability = sketch.beyond(threshold, sign)
        tolerance = max(accuracy.at(probability), 1e-100)
        if probability > 0.5:
            sign, threshold = -sign, math.nextafter(threshold, sign * math.inf)
        return TailEvent(sign, threshold, sketch.beyond(threshold, sign), tolerance)

    def inquiry(self, sketch: Sketch, accuracy: Accuracy) -> Inquiry:
        tail = self.tail(sketch, accuracy)
        return _ProbabilityInquiry(self.quantity, sketch, tail, accuracy, opposite=tail.sign != self._sign)

    @property
    def _sign(self) -> float:
        return -1.0 if self.above is None else 1.0

    @property
    def _threshold(self) -> Any:
        return self.below if self.above is None else self.above


class _ProbabilityInquiry(Inquiry):
    def __init__(self, subject: Quantity, sketch: Sketch, tail: TailEvent, accuracy: Accuracy, opposite: bool) -> None:
        self._tail, self._accuracy, self._opposite = tail, accuracy, opposite
        self._smoothed = SmoothedTail(subject, sketch, tail.sign)
        # The pilot has seen this tail, and all of it is within the tolerance, as at the ends of a distribution.
        self._slight = tail.probability if tail.probability <= tail.tolerance else 0.0

    def columns(self) -> list[Column]:
        tail = self._tail
        accuracy = Accuracy(tail.tolerance) if self._opposite else self._accuracy
        first, *checks = self._smoothed.columns(
            tail.threshold, change_of_odds(tail.probability, tail.tolerance), accuracy
        )
        if self._slight:
            first = replace(first, quantity=replace(cast(Beyond, first.quantity), slight=True))
        return [first, *checks]

    def learn(self, findings: Sequence[Finding]) -> Finding:
        found = self._smoothed.finding(findings, self._tail.tolerance)
        # What the unguarded terms may have missed. If that is too much, the next columns are guarded.
        found, self._slight = replace(found, std_error=math.hypot(found.std_error, self._slight / 3)), 0.0
        probability = min(max(found.value, 0.0), 1.0)
        value = 1 - probability if self._opposite else probability
        self._tail = replace(self._tail, probability=probability, tolerance=max(self._accuracy.at(value), 1e-100))
        return replace(found, value=value)
