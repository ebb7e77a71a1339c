"""What every quantity offers."""

import math
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, Protocol, TypeVar

import numpy as np

from femspde.arrays import Floats
from femspde.draws import Variant
from femspde.functions import UserFunction
from femspde.problem.problem import Statement
from femspde.problem.quantities.law import Law
from femspde.space.protocol import Space

# From a (fields, size, samples) state and the time to (samples,) values.
Measurement = Callable[[Floats, float], Floats]
# It is told a step, and the (samples,) values after it.
Listener = Callable[[int, Floats], None]
# "smooth": a norm or an integral of a field. "local": a point value, or a user's integrand. "unknown": anything.
Regularity = Literal["smooth", "local", "unknown"]
Shared = TypeVar("Shared")


class RateMeasurement(Protocol):
    """The measurement of a quantity whose integral over time the scheme knows better than its values tell."""

    @property
    def at_start(self) -> float:
        """The amount at the very start."""

    def amount(self, before: Floats, after: Floats, mean: Floats, time: float, dt: float) -> Floats:
        """(samples,) over a stage of a step, from the states at its ends and the one that the operator acted on."""


class Tape(Protocol):
    """One block of paths, as a quantity sees it before it starts."""

    steps: int
    samples: int
    end_time: float
    is_smooth: bool  # whether no noise acts between the steps
    variants: Sequence[Variant]  # The samples are those of each of these in turn.

    def time(self, step: int) -> float: ...

    def share(self, step: int) -> float:
        """The length of the step that ends there, as a share of the run. It is 0 where there is no such step."""

    def around(self, time: float) -> list[tuple[int, float]]:
        """The step that ends at this time with the weight 1, or else two with the weights of a straight line."""

    def follow(self, quantity: "Instant", listener: Listener, steps: Collection[int] | None = None) -> None:
        """Have the listener told after each of these steps, or after all. Step 0 is the start."""

    def follow_amounts(self, quantity: "Instant", listener: Listener) -> None:
        """Have the listener told after each step what a quantity that `is_rate` added up to in it."""

    def shared(self, key: Hashable, build: Callable[[], Shared]) -> Shared:
        """What all readers of this block with the same key have in common."""


@dataclass(frozen=True)
class Abscissa:
    """What the entries of an array of values stand for."""

    name: str
    points: tuple[float, ...]


class Quantity:
    """Ψ. A new kind is a frozen dataclass that derives from `Instant`, or from `Derived`."""

    @property
    def instant(self) -> "Instant":
        """The innermost quantity, which reads the state."""
        raise NotImplementedError

    @property
    def regularity(self) -> Regularity:
        return "unknown"

    @property
    def may_jump(self) -> bool:
        """Whether it may be discontinuous in the state."""
        return False

    @property
    def reads_every_step(self) -> bool:
        return False

    @property
    def keeps_units(self) -> bool:
        """Whether it moves by as much as its innermost quantity does."""
        return True

    @property
    def span(self) -> float | None:
        """The length of its range, where that is bounded whatever the problem."""
        return None

    @property
    def jump(self) -> float:
        """The least size of a jump that no sample may have met, or 0."""
        return self.span or float(self.may_jump)

    @property
    def kind(self) -> str:
        """What is wanted of the values on the paths."""
        return "mean"

    @property
    def is_mean(self) -> bool:
        return self.kind == "mean"

    @property
    def is_timed(self) -> bool:
        """Whether it says when it is read."""
        return False

    @property
    def axis(self) -> Abscissa | None:
        """None if it is one number."""
        return None

    @property
    def entries(self) -> Sequence["Quantity"]:
        """A quantity of one number for each point of its axis."""
        return [self]

    @property
    def integrand(self) -> "Quantity":
        """What a time average of it integrates on each path."""
        return self

    @property
    def variants(self) -> tuple[Variant, ...]:
        """The copies of each sample that it compares."""
        return ()

    def limits(self, end_time: float) -> tuple[float, float]:
        """Its least and its largest possible value on a path."""
        return -math.inf, math.inf

    def times(self, end_time: float) -> tuple[float, ...]:
        """The times at which it is read."""
        return (end_time,)

    def fastest_order(self, noise_order: float) -> float:
        """The order in √Δt that its error cannot exceed, given that of the noise."""
        return math.inf

    def longest_step(self, end_time: float) -> float:
        """An answer must rest on a time step at most this long."""
        return math.inf

    def functions(self, statement: Statement) -> list[UserFunction]:
        """The user's functions inside it."""
        return []

    def on_paths(self, change: Callable[["Quantity"], "Quantity"]) -> "Quantity":
        """The same question, about the changed value on each path."""
        return change(self)

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        """What gives its (samples,) values once the paths have ended, as if the run had ended with this step."""
        raise NotImplementedError

    def law(self, tape: Tape, step: int) -> Callable[[], Law]:
        """The same with what the steps leave uncertain. `reader` gives the mean of that law."""
        read = self.reader(tape, step)
        return lambda: Law(read())

    @property
    def key(self) -> Hashable:
        """Equal for quantities that are known to be the same."""
        return (type(self), *map(_key, vars(self).values()))

    @property
    def label(self) -> str:
        parts = [
            f"{name}={_label(value)}" if name in ("above", "below") else _label(value)
            for name, value in vars(self).items()
            if value is not None
        ]
        return f"{type(self).__name__}({', '.join(parts)})"


class Instant(Quantity):
    """A function of the state at one time, which is the end time unless another quantity says otherwise."""

    # Whether it may read single points, and so be as rough in time as the field is.
    reads_points = False
    # Whether its measurement is a `RateMeasurement`.
    is_rate = False

    @property
    def instant(self) -> "Instant":
        return self

    def over_step(self, before: Floats, after: Floats, is_smooth: bool) -> Floats:
        """Its mean over a step, from the measurements at the two ends."""
        return (before + after) / 2

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        raise NotImplementedError

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        seen: dict[int, Floats] = {}
        tape.follow(self, seen.__setitem__, [step])
        return lambda: seen[step]


class Derived(Quantity):
    """A quantity that is made from another, whose traits it has unless it says otherwise."""

    quantity: Any

    @property
    def instant(self) -> Instant:
        return self.quantity.instant

    @property
    def regularity(self) -> Regularity:
        return self.quantity.regularity

    @property
    def may_jump(self) -> bool:
        return self.quantity.may_jump

    @property
    def reads_every_step(self) -> bool:
        return self.quantity.reads_every_step

    @property
    def keeps_units(self) -> bool:
        return self.quantity.keeps_units

    @property
    def is_timed(self) -> bool:
        return self.quantity.is_timed

    @property
    def axis(self) -> Abscissa | None:
        return self.quantity.axis

    @property
    def entries(self) -> Sequence[Quantity]:
        return [replace(self, quantity=each) for each in self.quantity.entries] if self.axis else [self]  # type: ignore[type-var]

    def times(self, end_time: float) -> tuple[float, ...]:
        return self.quantity.times(end_time)

    def longest_step(self, end_time: float) -> float:
        return self.quantity.longest_step(end_time)

    def fastest_order(self, noise_order: float) -> float:
        return self.quantity.fastest_order(noise_order)

    def functions(self, statement: Statement) -> list[UserFunction]:
        return self.quantity.functions(statement)


def observed_shares(quantities: Iterable[Quantity], end_time: float) -> tuple[float, ...]:
    """The times inside the run at which a step must end, as shares of the end time."""
    shares = sorted({time / end_time for quantity in quantities for time in quantity.times(end_time)})
    # Times that differ by rounding alone, such as 0.3 and 3 * 0.1, are one.
    return tuple(share for before, share in pairwise([0.0, *shares]) if before * (1 + 1e-12) < share < 1 - 1e-12)


def _key(part: Any) -> Hashable:
    if isinstance(part, Quantity):
        return part.key
    return part if isinstance(part, str | int | float | None) else id(part)


def _label(part: Any) -> str:
    if isinstance(part, Quantity):
        return part.label
    if isinstance(part, tuple) and len(part) > 4 and np.ndim(part) == 1:
        return f"({part[0]:g}, …, {part[-1]:g})"
    return getattr(part, "__name__", str(part)).strip("<>")
