"""Independent parts of one piece of work, done side by side if the run has idle workers."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

# A worker sets this to a function that does some tasks with the help of the others.
helpers: ContextVar[Callable[[Sequence[Callable[[], None]]], None] | None] = ContextVar("helpers", default=None)
# In about nanoseconds: five times what it takes to wake another thread.
WORTH_SHARING = 5e5


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    """Each job's result. No job may wait for a value that the caller is building."""
    share = helpers.get()
    if share is None:
        return [job() for job in jobs]
    results: dict[int, Any] = {}

    def do(number: int) -> None:
        results[number] = jobs[number]()

    share([partial(do, number) for number in range(len(jobs))])
    return [results[number] for number in range(len(jobs))]


def in_halves(job: Callable[[int, int], object], count: int, work: float) -> None:
    """Call `job(first, last)` on ranges that cover `count` items. They are the same with any workers."""
    if count < 2 or work < WORTH_SHARING:
        job(0, count)
    else:
        side_by_side(partial(job, 0, count // 2), partial(job, count // 2, count))
