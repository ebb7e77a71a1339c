"""Writing the first sample of a path as a time series, frame by frame as it is computed."""

import math
import pathlib
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from femspde.arrays import Floats
from femspde.checks import finite_number
from femspde.errors import InputError
from femspde.levels.paths import Path, Paths
from femspde.output.vtk import TimeSeries
from femspde.space.protocol import Ladder

_DEFAULT_FRAMES = 100


def checked_times(times: Any, end_time: float) -> list[float]:
    values = sorted(finite_number(value, "A time") for value in ([times] if isinstance(times, int | float) else times))
    if not values or values[0] < 0 or values[-1] > end_time * (1 + 1e-12):
        raise InputError(f"The times must lie between 0 and the end time {end_time:g}. Change them, or end_time.")
    return values


def steps_that_meet(times: Sequence[float], end_time: float, least: int, period: int) -> int:
    """The fewest steps from `least` up for which each time ends a whole period, if that is not many more."""
    shares = [Fraction(value / end_time).limit_denominator(1000) for value in times]
    unit = period * math.lcm(*(share.denominator for share in shares))
    exact = all(math.isclose(share * end_time, value, rel_tol=1e-9) for share, value in zip(shares, times, strict=True))
    return unit * math.ceil(least / unit) if exact and unit <= max(1000 * period, 2 * least) else least


def frame_steps(times: Sequence[float] | None, end_time: float, steps: int) -> tuple[set[int], list[str]]:
    """The steps after which to write, and a warning if they miss a time."""
    if times is None:
        return {*range(0, steps, math.ceil(steps / _DEFAULT_FRAMES)), steps}, []
    nearest = [round(value / end_time * steps) for value in times]
    missed = [value for value, step in zip(times, nearest, strict=True) if abs(value / end_time - step / steps) > 1e-9]
    warning = (
        f"No step ends at {', '.join(f'{value:g}' for value in missed)}, so the nearest was written, under its own "
        "time. Choose the steps so that each time is a multiple of their length."
    )
    return set(nearest), [warning] if missed else []


def first_sample(path: Path, ladder: Ladder, fields: Sequence[str]) -> dict[str, Floats]:
    resolution = path.solver.plan.resolution
    return {name: ladder.draw(y[:, 0], resolution, resolution) for name, y in zip(fields, path.state, strict=True)}


class FrameWriter:
    """`frames` counts in steps of the coarsest path, which has `steps` of them."""

    def __init__(
        self, folder: pathlib.Path, ladder: Ladder, fields: Sequence[str], frames: set[int], steps: int
    ) -> None:
        self._folder, self._ladder, self._fields, self._frames, self._steps = (
            folder,
            ladder,
            fields,
            frames,
            steps,
        )
        self._series: dict[Path, TimeSeries] = {}
        self.seconds = 0.0

    @property
    def files(self) -> list[str]:
        return [str(file) for series in self._series.values() for file in series.files]

    def attach(self, paths: Paths) -> None:
        for name, path in zip(("solution", "antithetic", "coarse"), paths.all, strict=False):
            self._series[path] = TimeSeries(self._folder, name, self._ladder.canvas(path.solver.plan.resolution))
            path.watch(self._write)

    def _write(self, path: Path) -> None:
        frame, remainder = divmod(path.step * self._steps, path.solver.steps)
        if not remainder and frame in self._frames:
            started = time.perf_counter()
            self._series[path].write(path.time, first_sample(path, self._ladder, self._fields))
            self.seconds += time.perf_counter() - started
