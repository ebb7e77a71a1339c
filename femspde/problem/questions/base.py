"""What every question offers, and how it is put to the estimator."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.quantities.arguments import as_quantity
from femspde.problem.quantities.base import Abscissa, Derived, Quantity, Tape
from femspde.problem.quantities.mean_field import MeanField
from femspde.problem.questions.columns import Drawn
from femspde.problem.questions.sketch import Sketch


@dataclass(frozen=True)
class Accuracy:
    """An RMSE, and one as a share of the value. The looser holds."""

    rmse: float = 0.0
    relative: float = 0.0

    def at(self, value: float) -> float:
        return max(self.rmse, self.relative * abs(value))

    def times(self, factor: float) -> "Accuracy":
        return Accuracy(factor * self.rmse, factor * self.relative)


# For a column that is only looked at.
ANY = Accuracy(math.inf)


@dataclass(frozen=True)
class Column:
    """A quantity whose mean the estimator is to find. A `quiet` one gets no warning about its tails."""

    quantity: Quantity
    accuracy: Accuracy
    quiet: bool = False


@dataclass(frozen=True)
class Finding:
    value: float
    std_error: float
    bias: float

    def __post_init__(self) -> None:
        """Arithmetic on infinite errors gives NaN, which would mean the same but compare as neither more nor less."""
        for name in ("std_error", "bias"):
            if math.isnan(getattr(self, name)):
                object.__setattr__(self, name, math.inf)

    @property
    def rmse(self) -> float:
        return math.hypot(self.std_error, self.bias)


UNKNOWN = Finding(math.nan, math.inf, math.inf)


@dataclass(frozen=True)
class TailEvent:
    """The event sign · q > sign · threshold, and the error that is allowed in its probability."""

    sign: float
    threshold: float
    probability: float
    tolerance: float

    @property
    def samples(self) -> float:
        """About how many plain samples that takes."""
        return max(self.probability, self.tolerance) / self.tolerance / self.tolerance


class Inquiry:
    """The search for one number. The first of its columns is the one that matters most."""

    # Whether the next columns are only there to prepare the right ones.
    is_rough = False

    def columns(self) -> list[Column]:
        raise NotImplementedError

    def learn(self, findings: Sequence[Finding]) -> Finding:
        """The answer, from the means of those columns. The next columns build on it."""
        raise NotImplementedError


class Question(Derived):
    """A number that belongs to the law of `quantity`, which is its subject. A new kind is a frozen dataclass."""

    def __post_init__(self) -> None:
        name, subject = type(self).__name__, as_quantity(self.quantity)
        object.__setattr__(self, "quantity", subject)
        if not subject.is_mean:
            raise InputError(
                f"{name} needs a quantity that varies from path to path, but {subject.label} belongs to all paths "
                f"together. Ask for the two side by side, in a list."
            )
        if subject.axis and self.own_axis:
            raise InputError(
                f"This {name} is a list of numbers, so it takes one time, not a list. Give one {name} for each "
                "time; they still share their samples."
            )

    @property
    def own_axis(self) -> Abscissa | None:
        return None

    @property
    def axis(self) -> Abscissa | None:
        return self.own_axis or self.quantity.axis

    @property
    def entries(self) -> Sequence[Quantity]:
        if self.own_axis and self.own_axis.points:
            return [self.at_point(point) for point in self.own_axis.points]
        return [self._about(entry) for entry in self.quantity.entries]

    def at_point(self, point: float) -> "Question":
        """Its entry for one point of its own axis."""
        raise NotImplementedError

    def on_paths(self, change: Callable[[Quantity], Quantity]) -> Quantity:
        return self._about(change(self.quantity))

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        raise InputError(
            f"{self.label} is no mean, so it has no value on one path or one level. Use it in estimate, or give "
            f"{self.quantity.label} here."
        )

    @property
    def sampled(self) -> Quantity:
        """What `simulate` records for it on each path."""
        return Drawn(self.quantity)

    def settled(self, sketch: Sketch) -> "Question":
        """The same question with all that it leaves to the run chosen."""
        return self

    def slack(self, sketch: Sketch, accuracy: Accuracy) -> float:
        """How far the subject's mean could be off without harm to the answer."""
        return 0.0

    def has_threshold(self, sketch: Sketch, accuracy: Accuracy) -> bool:
        """Whether its columns are indicators."""
        return True

    def tail(self, sketch: Sketch, accuracy: Accuracy) -> TailEvent | None:
        """The event that the answer hangs on, if it is one."""
        return None

    def inquiry(self, sketch: Sketch, accuracy: Accuracy) -> Inquiry:
        raise NotImplementedError

    def _about(self, subject: Quantity) -> Any:
        return replace(self, quantity=subject)  # type: ignore[type-var]


class MeanInquiry(Inquiry):
    """For a plain mean, which is its own column, or for a field, whose columns the estimator pools."""

    def __init__(self, quantity: Quantity, accuracy: Accuracy) -> None:
        parts = quantity.projections if isinstance(quantity, MeanField) else [quantity]
        self._columns = [Column(part, accuracy) for part in parts]

    def columns(self) -> list[Column]:
        return self._columns

    def learn(self, findings: Sequence[Finding]) -> Finding:
        return findings[0]
