"""A quantile of a quantity."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femspde.errors import InputError
from femspde.problem.quantities.arguments import number_or_numbers
from femspde.problem.quantities.base import Abscissa
from femspde.problem.questions.base import Accuracy, Inquiry, Question, TailEvent
from femspde.problem.questions.inverting import Inversion, NearTheMean
from femspde.problem.questions.sketch import Sketch, odds_of

# With an RMSE of this many times the whole range of the pilot's samples, any of them will do.
_LOOSE = 4


@dataclass(frozen=True)
class Quantile(Question):
    """The value x that a quantity stays below with the probability p. The RMSE is in the units of q.

    Args:
        quantity: q, any quantity that has a value on each path. With `At` and a list of times, a curve.
        p: A probability between 0 and 1, such as 0.5 for the median. A list of them gives an array.

    Example:
        ```python
        import femspde as fs

        print(fs.estimate(fs.models.heat("interval"), fs.Quantile(fs.Norm(), 0.9), rmse=0.05).value)
        ```
    """

    quantity: Any
    p: Any

    kind = "quantile"

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", number_or_numbers(self.p, "The level p of a quantile"))
        for level in np.ravel(self.p):
            if not 0 < level < 1:
                raise InputError(
                    f"The level p of a quantile must lie between 0 and 1, but it is {level:g}. For 95%, give 0.95."
                )
        super().__post_init__()

    @property
    def own_axis(self) -> Abscissa | None:
        return Abscissa("p", self.p) if isinstance(self.p, tuple) else None

    def limits(self, end_time: float) -> tuple[float, float]:
        return self.quantity.limits(end_time)

    def at_point(self, point: float) -> Question:
        return replace(self, p=point)

    def slack(self, sketch: Sketch, accuracy: Accuracy) -> float:
        tolerance = accuracy.at(sketch.mean)
        return tolerance / 2 if tolerance >= _LOOSE * np.ptp(sketch.values) else 0.0

    def has_threshold(self, sketch: Sketch, accuracy: Accuracy) -> bool:
        return sketch.deviation > 0 and not self.slack(sketch, accuracy)

    def tail(self, sketch: Sketch, accuracy: Accuracy) -> TailEvent | None:
        if not self.has_threshold(sketch, accuracy):
            return None
        odds, rarer = odds_of(self.p), min(self.p, 1 - self.p)
        threshold = sketch.quantile(odds)
        share = min(0.25, accuracy.at(threshold) / sketch.scale(odds))
        return TailEvent(math.copysign(1, odds), threshold, rarer, max(share * rarer * (1 - rarer), 1e-100))

    def inquiry(self, sketch: Sketch, accuracy: Accuracy) -> Inquiry:
        if not self.has_threshold(sketch, accuracy):
            return NearTheMean(self.quantity, self.p, sketch, accuracy)
        return Inversion(self.quantity, self.p, sketch, accuracy)
