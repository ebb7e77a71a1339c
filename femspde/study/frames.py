"""Writing the first sample of a path as a time series, frame by frame as it is computed."""

import math
import pathlib
import time
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from femspde.arrays import Floats
from femspde.draws import reading_at, using
from femspde.levels.discretization import Discretization
from femspde.levels.paths import Path, Paths
from femspde.levels.readings import steps_around
from femspde.output.vtk import TimeSeries
from femspde.problem.quantities.arguments import check_times, number_or_numbers
from femspde.scheme.plan import Plan
from femspde.scheme.solver import Solver
from femspde.scheme.time_grid import TimeGrid

_DEFAULT_FRAMES = 100


def checked_times(times: Any, end_time: float) -> list[float]:
    values = np.unique(number_or_numbers(times, "A time")).tolist()
    check_times(values, end_time)
    return values


def meeting(plan: Plan, shares: Sequence[float]) -> Plan:
    """The plan with a step that ends at each of these shares of the run. Equal steps stay so, if a few more do it."""
    fractions = [Fraction(share).limit_denominator(1000) for share in shares]
    unit = math.lcm(*(fraction.denominator for fraction in fractions))
    exact = all(math.isclose(fraction, share, rel_tol=1e-9) for fraction, share in zip(fractions, shares, strict=True))
    if exact and unit == 1:
        return plan
    if exact and unit <= max(1000, 2 * plan.steps) and len(plan.grid.runs) == 1:
        return replace(plan, steps=unit * math.ceil(plan.steps / unit), first_grid=None)
    own = plan.grid.times(np.arange(plan.steps + 1))
    grid = TimeGrid.through([*own, *(share for share in shares if np.abs(own - share).min() > 1e-9)])
    return replace(plan, steps=grid.steps, first_grid=grid)


def frame_steps(times: Sequence[float] | None, solver: Solver) -> tuple[list[int], list[str]]:
    """The steps after which to look, in order, and a warning if they miss a time."""
    if times is None:
        return [*range(0, solver.steps, math.ceil(solver.steps / _DEFAULT_FRAMES)), solver.steps], []
    nearby = {value: steps_around(solver, value) for value in times}
    missed = [value for value, steps in nearby.items() if len(steps) > 1]
    warning = (
        f"No step ends at {', '.join(f'{value:g}' for value in missed)}, so the nearest was taken, under its own "
        "time. Leave out the steps, or choose them so that each time is a multiple of their length."
    )
    return sorted({max(steps, key=lambda near: near[1])[0] for steps in nearby.values()}), [warning] if missed else []


def drawn(path: Path, discretization: Discretization, sample: int = 0) -> dict[str, Floats]:
    """One sample's fields at the vertices of its level's mesh."""
    resolution, statement = path.solver.plan.resolution, discretization.statement
    values = (discretization.ladder.draw(y[:, sample], resolution, resolution) for y in path.state)
    pairs = zip(statement.fields, values, strict=True)
    return {name: np.maximum(each, 0) if name in statement.positive else each for name, each in pairs}


def drawn_inputs(path: Path, discretization: Discretization, count: int) -> dict[str, Floats]:
    """The random fields of the first samples, as (samples, vertices)."""
    if not (path.draws and path.draws.fields and count > 0):
        return {}
    resolution, ladder = path.solver.plan.resolution, discretization.ladder

    def at_vertices(values: Floats) -> Floats:
        return np.column_stack([ladder.draw(column, resolution, resolution) for column in values.T])

    reading = reading_at(ladder.canvas(resolution).points, at_vertices)
    with using(path.draws.first(count)):
        return {name: np.array(reading(name)).T for name in path.draws.fields}


class FrameWriter:
    """`frames` counts in steps of the coarsest path, which has `steps` of them."""

    def __init__(self, folder: pathlib.Path, discretization: Discretization, frames: Sequence[int], steps: int) -> None:
        self._folder, self._discretization, self._frames, self._steps = folder, discretization, frames, steps
        self._series: dict[Path, TimeSeries] = {}
        self.seconds = 0.0

    @property
    def files(self) -> list[str]:
        return [str(file) for series in self._series.values() for file in series.files]

    def attach(self, paths: Paths) -> None:
        for name, path in zip(("solution", "antithetic", "coarse"), paths.all, strict=False):
            canvas = self._discretization.ladder.canvas(path.solver.plan.resolution)
            self._series[path] = TimeSeries(self._folder, name, canvas)
            path.watch(self._write, [frame * path.solver.steps // self._steps for frame in self._frames])

    def _write(self, path: Path) -> None:
        started = time.perf_counter()
        inputs = {name: values[0] for name, values in drawn_inputs(path, self._discretization, 1).items()}
        self._series[path].write(path.time, drawn(path, self._discretization) | inputs)
        self.seconds += time.perf_counter() - started
