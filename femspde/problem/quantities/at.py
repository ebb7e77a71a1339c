"""A quantity at chosen times."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from femspde.arrays import Floats
from femspde.errors import InputError
from femspde.problem.quantities.arguments import as_quantity, check_times, number_or_numbers
from femspde.problem.quantities.base import Abscissa, Derived, Quantity, Tape
from femspde.problem.quantities.law import Law


@dataclass(frozen=True)
class At(Derived):
    """Ψ(X(t)) at a time t, or at each of a list of times, which gives a curve from one run.

    A quantity of the whole run is taken over [0, t]. `At(Variance(q), t)` is `Variance(At(q, t))`, and likewise for
    `Probability`, `Quantile` and `Distribution`.

    Args:
        quantity: Any quantity that does not name a time itself.
        time: A time between 0 and the end time, or a list of them in any order. With a list, `value`, `rmse` and
            the rest of the estimate are arrays in that order, and each entry meets the RMSE.

    Example:
        ```python
        import femspde as fs

        curve = fs.At(fs.SquaredNorm(), [0.25, 0.5, 1])
        result = fs.estimate(fs.models.heat("interval"), curve, rmse=0.1)
        print(result.grid, result.value)
        ```
    """

    quantity: Any
    time: Any

    is_timed = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "quantity", as_quantity(self.quantity))
        object.__setattr__(self, "time", number_or_numbers(self.time, "A time"))
        if self.quantity.kind == "field":
            raise InputError(f"{self.quantity.label} is read at the end time only. Set end_time to the time you want.")
        if self.quantity.is_timed:
            raise InputError(f"{self.quantity.label} already says when it is read. Use one At, with all the times.")
        if isinstance(self.time, tuple) and self.quantity.axis:
            raise InputError(
                f"{self.quantity.label} is already a list of numbers, so it takes one time. Give one quantity for "
                "each time; they still share their samples."
            )

    @property
    def kind(self) -> str:
        return self.quantity.kind

    @property
    def axis(self) -> Abscissa | None:
        return Abscissa("time", self.time) if isinstance(self.time, tuple) else self.quantity.axis

    @property
    def entries(self) -> Sequence[Quantity]:
        return [each.on_paths(partial(At, time=time)) for time in self._times for each in self.quantity.entries]

    def limits(self, end_time: float) -> tuple[float, float]:
        return self.quantity.limits(max(self._times))

    def times(self, end_time: float) -> tuple[float, ...]:
        check_times(self._times, end_time)
        return self._times

    def longest_step(self, end_time: float) -> float:
        return self.quantity.longest_step(max(self._times) or end_time)

    def reader(self, tape: Tape, step: int) -> Callable[[], Floats]:
        if self.axis or not self.is_mean:
            raise InputError(f"{self.label} is not the mean of one number. Use it in estimate, or give one time here.")
        (first, weight), *others = [(self.quantity.reader(tape, near), w) for near, w in tape.around(self.time)]
        return (lambda: weight * first() + others[0][1] * others[0][0]()) if others else first

    def law(self, tape: Tape, step: int) -> Callable[[], Law]:
        (near, _), *others = tape.around(self.time)
        return super().law(tape, step) if others else self.quantity.law(tape, near)

    @property
    def _times(self) -> tuple[float, ...]:
        return self.time if isinstance(self.time, tuple) else (self.time,)
