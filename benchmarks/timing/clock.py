"""Timing on a machine that may be doing other things."""

import math
import time
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeVar

import numpy as np

from femspde.arrays import Floats

Key = TypeVar("Key", bound=Hashable)


def best_seconds(works: Mapping[Key, Callable[[], Any]], rounds: int, least: float = 0.02) -> dict[Key, float]:
    """The least processor time of a call. The works take turns, so that a slow spell hits them all.

    Each is repeated for about `least` seconds a turn, so that it runs with its own data in the cache.
    """
    repeats = {key: math.ceil(least / max(_seconds(work, 1), 1e-5)) for key, work in works.items()}
    turns = [{key: _seconds(work, repeats[key]) for key, work in works.items()} for _ in range(rounds)]
    return {key: min(turn[key] for turn in turns) for key in works}


def difference(name: str, values: Floats | float, expected: Floats | float, tolerance: float) -> float:
    """The largest difference as a share of the largest value. A time counts only if the results agree."""
    gap = float(np.abs(values - expected).max() / np.abs(expected).max())
    if not gap <= tolerance:
        raise SystemExit(f"{name} differs from femspde by {gap:.2g}, so the two do not compute the same thing.")
    return gap


def _seconds(work: Callable[[], Any], repeats: int) -> float:
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats
