"""Independent parts of one piece of work, done side by side if the run has idle workers."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from femspde.arrays import Floats

# A worker sets this to a function that does some tasks with the help of the others.
helpers: ContextVar[Callable[[Sequence[Callable[[], None]]], None] | None] = ContextVar("helpers", default=None)
# Work, in about nanoseconds, beside which the 0.1 ms that it takes to wake another thread is small.
_LEAST_WORK = 1e6
# Enough to even out the workers' loads. More would only cost calls when no worker is idle.
_MOST_PARTS = 8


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


def in_parts(job: Callable[[int, int], object], count: int, work: float, fewest: int = 1) -> None:
    """Call `job(first, last)` on ranges of at least `fewest` of `count` items. They are the same with any workers."""
    parts = int(min(count // fewest, work / _LEAST_WORK, _MOST_PARTS))
    if parts < 2:
        job(0, count)
    else:
        side_by_side(*(partial(job, count * part // parts, count * (part + 1) // parts) for part in range(parts)))


def product(left: Floats, right: Floats, out: Floats | None = None) -> Floats:
    """A matrix times one or a stack of them, in parts."""
    result = np.empty((*right.shape[:-2], len(left), right.shape[-1])) if out is None else out
    # A core does some tens of multiplications in a nanosecond. Each part reads all of `right`, so none is thin.
    work = len(left) * right.size / 50
    in_parts(lambda first, last: np.matmul(left[first:last], right, result[..., first:last, :]), len(left), work, 64)
    return result
