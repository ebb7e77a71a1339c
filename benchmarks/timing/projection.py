"""The time that a run would take, from the levels that another run measured."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import femspde as fs

# From one level to the next: the bias falls with Δt, and a path has four times the steps and the unknowns.
_BIAS_FACTOR, _COST_FACTOR = 0.25, 16
_FURTHER_LEVELS = 4


@dataclass(frozen=True)
class Measured:
    """One level. `variance` and `seconds` are those of one correction, and `path_…` those of the quantity itself."""

    level: int
    variance: float
    seconds: float
    path_variance: float
    path_seconds: float
    bias: float


def levels_of(
    result: fs.Result, best: fs.Result, path_seconds: Sequence[float], variance_factor: float
) -> list[Measured]:
    """The run's levels and a few more, on which the variance falls by `variance_factor` a level.

    `path_seconds` has the time of one plain path on the levels from 0. The bias is that of the `best` run,
    since a rough run bounds it only loosely.
    """
    rows, top = result.levels, result.levels[-1]["level"]
    levels = [
        Measured(
            row["level"],
            row["variance"],
            row["seconds"] / row["samples"],
            # The finest levels have too few samples to know it.
            row["fine_variance"] if row["samples"] > 1000 else rows[1]["fine_variance"],
            extended(path_seconds, row["level"]),
            best.bias * _BIAS_FACTOR ** (row["level"] - best.levels[-1]["level"]),
        )
        for row in rows
    ]
    for level in range(top + 1, top + 1 + _FURTHER_LEVELS):
        last = levels[-1]
        further = {"variance": last.variance * variance_factor, "seconds": last.seconds * _COST_FACTOR}
        further |= {"path_seconds": extended(path_seconds, level), "bias": last.bias * _BIAS_FACTOR}
        levels.append(replace(last, level=level, **further))
    return levels


def extended(seconds: Sequence[float], level: int) -> float:
    known = min(level, len(seconds) - 1)
    return seconds[known] * _COST_FACTOR ** (level - known)


def multilevel_seconds(levels: Sequence[Measured], rmse: float) -> float:
    """With the best sample counts, and the best coarsest and finest levels."""
    times = []
    for top, finest in enumerate(levels):
        for base, coarsest in enumerate(levels[: top + 1] if finest.bias < rmse else []):
            roots = math.sqrt(coarsest.path_variance * coarsest.path_seconds)
            roots += sum(math.sqrt(level.variance * level.seconds) for level in levels[base + 1 : top + 1])
            times.append(roots**2 / (rmse**2 - finest.bias**2))
    return min(times)


def plain_plan(levels: Sequence[Measured], rmse: float) -> tuple[float, int, int]:
    """The seconds, level and samples of the cheapest plain Monte Carlo estimate."""
    counts = {
        level: math.ceil(level.path_variance / (rmse**2 - level.bias**2)) for level in levels if level.bias < rmse
    }
    return min((count * level.path_seconds, level.level, count) for level, count in counts.items())
