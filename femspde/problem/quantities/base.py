"""What every quantity offers."""

from collections.abc import Callable, Collection, Iterable
from typing import Any, Literal, Protocol

from femspde.arrays import Floats
from femspde.functions import UserFunction
from femspde.problem.problem import Statement
from femspde.space.protocol import Space

# From a (fields, size, samples) state and the time to (samples,) values.
Measurement = Callable[[Floats, float], Floats]
# "smooth": a norm or an integral of a field. "local": a point value, or a user's integrand. "unknown": anything.
Regularity = Literal["smooth", "local", "unknown"]


class Tape(Protocol):
    """One block of paths, as a quantity sees it before it starts."""

    steps: int
    samples: int

    def follow(
        self, quantity: "Instant", listener: Callable[[int, Floats], None], steps: Collection[int] | None = None
    ) -> None:
        """Have the listener told the step and the (samples,) values after each of these steps, or after all."""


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

    def times(self, end_time: float) -> tuple[float, ...]:
        """The times at which a step must end for it."""
        return (end_time,)

    def functions(self, statement: Statement) -> list[UserFunction]:
        """The user's functions inside it."""
        return []

    def reader(self, tape: Tape) -> Callable[[], Floats]:
        """What gives its (samples,) values once the paths have ended."""
        raise NotImplementedError

    @property
    def label(self) -> str:
        parts = [_label(value) for value in vars(self).values() if value is not None]
        return f"{type(self).__name__}({', '.join(parts)})"


class Instant(Quantity):
    """A function of the state at one time, which is the end time unless another quantity says otherwise."""

    @property
    def instant(self) -> "Instant":
        return self

    def measurement(self, statement: Statement, space: Space) -> Measurement:
        raise NotImplementedError

    def reader(self, tape: Tape) -> Callable[[], Floats]:
        seen: dict[int, Floats] = {}
        tape.follow(self, seen.__setitem__, [tape.steps])
        return lambda: seen[tape.steps]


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

    def times(self, end_time: float) -> tuple[float, ...]:
        return self.quantity.times(end_time)

    def functions(self, statement: Statement) -> list[UserFunction]:
        return self.quantity.functions(statement)


def observed_shares(quantities: Iterable[Quantity], end_time: float) -> tuple[float, ...]:
    """The times inside the run at which a step must end, as shares of the end time."""
    shares = {time / end_time for quantity in quantities for time in quantity.times(end_time)}
    return tuple(sorted(share for share in shares if 0 < share < 1))


def _label(part: Any) -> str:
    return part.label if isinstance(part, Quantity) else getattr(part, "__name__", str(part)).strip("<>")
