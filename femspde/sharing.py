"""Independent parts of a set-up, done side by side if the run has idle workers."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import TypeVar

Value = TypeVar("Value")
# A worker sets this to a function that does some tasks with the help of the others.
helpers: ContextVar[Callable[[Sequence[Callable[[], None]]], None] | None] = ContextVar("helpers", default=None)


def side_by_side(*jobs: Callable[[], Value]) -> list[Value]:
    """Each job's result. No job may wait for a value that the caller is building."""
    share = helpers.get()
    if share is None:
        return [job() for job in jobs]
    results: dict[int, Value] = {}

    def do(number: int) -> None:
        results[number] = jobs[number]()

    share([partial(do, number) for number in range(len(jobs))])
    return [results[number] for number in range(len(jobs))]
