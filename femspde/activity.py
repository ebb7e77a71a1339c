"""What a run is doing, and whether it should go on. Code at any depth can tell the first and ask the second.

`check` is called wherever a user's function is called, paths advance, or a part of a level is built. So a time limit
holds in every search and pilot, and none of them knows of it.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Abandoned(BaseException):
    """Unwinds work that is no longer wanted. An `except Exception` on the way lets it pass."""


class Activity(NamedTuple):
    """Another thread joins it with `within`.

    deadline: on the clock of `time.monotonic`.
    unwanted: any other reason to stop.
    phases: the names of what is under way in all threads, the latest last. None if nobody looks.
    """

    deadline: float = math.inf
    unwanted: Callable[[], bool] = bool
    phases: list[str] | None = None


_present = ContextVar("activity", default=Activity())  # noqa: B039
present = _present.get


@contextmanager
def within(activity: Activity) -> Iterator[None]:
    token = _present.set(activity)
    try:
        yield
    finally:
        _present.reset(token)


@contextmanager
def time_limit(deadline: float) -> Iterator[None]:
    """It replaces the present one. So an infinite deadline shields work that must finish."""
    with within(present()._replace(deadline=deadline)):
        yield


def check() -> None:
    deadline, unwanted, _ = present()
    if time.monotonic() > deadline or unwanted():
        raise Abandoned


@contextmanager
def doing(phase: str) -> Iterator[None]:
    """Name a phase for the progress bar. It is also a decorator."""
    if (phases := present().phases) is None:
        phases = []
    phases.append(phase)
    try:
        yield
    finally:
        phases.remove(phase)
