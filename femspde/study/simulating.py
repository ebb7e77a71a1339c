"""Sample paths on one level."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from femspde import mlmc
from femspde.activity import doing
from femspde.checks import checked_seed, positive_number, whole_number, within_limit
from femspde.design.design import Design
from femspde.design.stage import design_of
from femspde.errors import InputError
from femspde.execution.blas import single_blas_thread
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import Runner, open_runner
from femspde.kernels.lane_arrays import LANES
from femspde.levels.hierarchy import Bundle
from femspde.levels.level import Level
from femspde.levels.paths import Paths
from femspde.machine import format_bytes
from femspde.output.progress import progress_bar
from femspde.output.records import make_folder
from femspde.problem.initial import Random
from femspde.problem.problem import Problem, Statement
from femspde.problem.quantities import named_quantities
from femspde.study.frames import FrameWriter, checked_times, drawn, frame_steps, meeting
from femspde.study.recording import Recorder, Wanted, joined, sampled_quantities
from femspde.study.simulation import Simulation


def simulate(
    problem: Problem,
    quantity: Any = None,
    *,
    level: int = 0,
    steps: int | None = None,
    modes: int | None = None,
    samples: int = 1,
    out: str | PathLike[str] | None = None,
    times: Sequence[float] | None = None,
    coupled: bool = False,
    space: Any = "fem",
    method: str = "auto",
    stepper: str = "trapezoidal",
    hierarchy: Any = "default",
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    paths: int | None = None,
    max_bytes: float = 5e8,
) -> Simulation:
    """Run sample paths on one level, and return each one's values.

    Two problems get the same noise if they have the same mesh, fields, kinds of boundary condition and covariances,
    and the calls have the same `seed`, `level`, `steps`, `modes` and `samples`.

    Args:
        problem: The equation.
        quantity: As in `estimate`. A `Probability` is 0 or 1 on each path. For a `Variance`, a `Quantile` or a
            `Distribution`, the values are those of the quantity inside it.
        level: How often the mesh is refined. Negative levels are the cheaper ones below a fine mesh.
        steps: The number of time steps, which are then equal. By default the level's own, made to end at all times
            that are asked for, and at least 32 for an extreme or a passage.
        modes: The number of noise modes. By default the level's own.
        samples: The number of paths.
        out: A folder for `solution.pvd`, the first path as a time series, with its random fields.
        times: When to keep the paths, and to write the first. Without them none is kept, and the first is written
            at every step, or at about 100 of them.
        coupled: Also write `antithetic.pvd` and `coarse.pvd`, driven by the same Brownian path.
        space: As in `estimate`.
        method: As in `estimate`.
        stepper: As in `estimate`.
        hierarchy: As in `estimate`.
        seed: As in `estimate`.
        workers: As in `estimate`.
        executor: As in `estimate`.
        scheduler: As in `estimate`.
        progress: As in `estimate`.
        paths: How many samples' paths to keep at `times`, and their random fields. By default all,
            or the first 32 if `out` is given.
        max_bytes: The most memory for the returned values and paths together. Beyond it the first samples are
            kept, with a warning. The means always cover all samples. Joining the arrays briefly takes as much again.

    Returns:
        The `Simulation`.

    Example:
        ```python
        run = fs.simulate(fs.models.heat("interval"), level=2, samples=100, times=[0.5, 1], seed=1)
        print(run.paths["u"].shape, run.mean)
        ```
    """
    started, samples, seed = time.perf_counter(), whole_number(samples, "samples", 1), checked_seed(seed)
    level, asked = whole_number(level, "level"), Level(steps=steps, modes=modes)
    most_paths = (samples if out is None else LANES) if paths is None else whole_number(paths, "paths", 0)
    positive_number(max_bytes, "max_bytes")
    within_limit(samples, "samples")
    within_limit(asked.steps or 0, "steps")
    Statement(problem)  # Anything but a Problem is refused here.
    named = named_quantities(problem, quantity)
    times = None if times is None else checked_times(times, problem.end_time)
    sampled = sampled_quantities(named)
    columns = {
        f"{name}[{number}]" if listed else name: entry
        for name, (entries, listed) in sampled.items()
        for number, entry in enumerate(entries)
    }
    with open_runner(workers, executor, scheduler) as runner, progress_bar(progress) as show:
        # Without their times, which would multiply the steps of every level and not just join those of this one.
        instants = {name: each.instant for name, each in named.items()}
        design = design_of(problem, instants, space, method, stepper, hierarchy)
        if len(design.discretization.first_grid.runs) > 1:
            # Stiff problems need short steps before every time at which they are read, not only before the end.
            design = design_of(problem, named, space, method, stepper, hierarchy, times=times)
        read_at = [moment for each in named.values() for moment in each.times(problem.end_time)]
        longest = min(each.longest_step(problem.end_time) for each in named.values())
        bundle = _bundle(design, level, asked, [*(times or ()), *read_at], longest, coupled)
        first_term, term = mlmc.Term(level, coupled, coupled), mlmc.Term(level, coupled=False)
        room = Recorder(design.hierarchy, columns, bundle, Wanted(0, 0, ())).cost(first_term)
        design.require_room(room, bundle.fine, f"Level {level}")
        coarsest = design.discretization.solver((bundle.fine, *bundle.partners)[-1])
        frames, warnings = frame_steps(times, coarsest)
        mesh = design.ladder.canvas(bundle.fine.resolution)
        kept_at = [frame * bundle.fine.steps // coarsest.steps for frame in frames] if times else []
        inputs = design.discretization.statement.inputs
        random_fields = sum(isinstance(each, Random) for each in inputs.values())
        in_a_path = (len(kept_at) * len(problem.fields) + random_fields) * len(mesh.points)
        sizes = len(columns) + len(inputs) - random_fields, in_a_path
        wanted, cut = _wanted(samples, min(samples, most_paths), kept_at, *sizes, max_bytes)
        leader = Recorder(design.hierarchy, columns, bundle, wanted)
        sampler = Recorder(design.hierarchy, columns, Bundle(bundle.fine), wanted.after(LANES))
        writer = None
        if out is not None:
            writer = FrameWriter(make_folder(out), design.discretization, frames, coarsest.steps)
        with doing(f"setting up {term}"):
            leader.prepare(first_term)
            sampler.prepare(term)
        first = _FirstBatch(leader, first_term, min(samples, LANES), seed, writer)
        ready = time.perf_counter()
        stats = _sample(first, sampler, term, samples, seed, runner, show)
        seconds = time.perf_counter() - ready - (writer.seconds if writer else 0)
    solver, moments = first.paths.fine.solver, stats.fine
    means = _by_name(sampled, moments.mean)
    variance = next(iter(_by_name(sampled, moments.variance if samples > 1 else moments.mean * np.nan).values()))
    states = joined(stats.extras["paths"])
    return Simulation(
        dofs=solver.space.dofs,
        steps=solver.steps,
        modes=solver.modes,
        samples=samples,
        mean=next(iter(means.values())),
        variance=variance,
        std_error=(variance / samples) ** 0.5,
        means=means,
        seconds=seconds,
        setup_seconds=ready - started,
        seed=seed,
        files=writer.files if writer else [],
        warnings=list(design.notes) + warnings + cut,
        mesh=mesh,
        fields=drawn(first.paths.fine, design.discretization),
        values=_by_name(sampled, joined(stats.extras["values"])),
        times=[solver.time(step) for step in kept_at],
        paths={} if states is None else dict(zip(problem.fields, states, strict=True)),
        inputs={name: kept[0] for name in inputs if (kept := joined(stats.extras[f"input {name}"])) is not None},
    )


def _by_name(sampled: dict[str, tuple[list[Any], bool]], rows: Any) -> dict[str, Any]:
    """From a row for each column to an entry for each quantity, with a curve's points last."""
    split, start = {}, 0
    for name, (entries, listed) in sampled.items():
        part = rows[start : start + len(entries)].T if listed else rows[start]
        split[name], start = part if np.ndim(part) else float(part), start + len(entries)
    return split


def _wanted(
    samples: int, paths: int, steps: list[int], columns: int, values_in_a_path: int, max_bytes: float
) -> tuple[Wanted, list[str]]:
    """As much as fits, the values first, with a warning for what does not."""
    values = min(samples, int(max_bytes // (8 * columns)))
    paths, path_bytes = paths if values_in_a_path else 0, 8 * max(1, values_in_a_path)
    fitting = min(paths, int((max_bytes - 8 * columns * values) // path_bytes))
    warnings = [
        f"The {what} of only the first {kept:,} samples were kept, since more would take over "
        f"{format_bytes(int(max_bytes))}. Raise max_bytes to keep more."
        for what, kept, asked in (("values", values, samples), ("paths", fitting, paths))
        if kept < asked
    ]
    return Wanted(values, fitting, tuple(steps)), warnings


def _bundle(design: Design, level: int, asked: Level, times: list[float], longest: float, coupled: bool) -> Bundle:
    hierarchy = design.hierarchy
    if coupled and level == hierarchy.first:
        raise InputError(f"Level {level} has no coarser level to be coupled with. Choose level {level + 1} or higher.")
    plans = [design.discretization.with_modes(hierarchy.plan(level - n), asked.modes) for n in range(1 + coupled)]
    period = plans[0].steps // plans[-1].steps
    if asked.steps is None:
        end_time = design.problem.end_time
        parts = max(1, math.ceil(max(plans[0].grid.distinct_lengths) * end_time / longest - 1e-9))
        coarsest = meeting(replace(plans[-1], steps=plans[-1].steps * parts), [moment / end_time for moment in times])
    elif asked.steps % period:
        raise InputError(f"A coarse step spans {period} fine ones, so the steps must be a multiple of {period}.")
    else:
        coarsest = replace(plans[-1], steps=asked.steps // period, first_grid=None)
    fine = replace(plans[0], steps=coarsest.steps * period, first_grid=coarsest.first_grid)
    return Bundle(fine, (coarsest,) if coupled else (), coupled)


class _FirstBatch:
    """The first samples run in this process, where their states can be written and kept."""

    paths: Paths

    def __init__(self, sampler: Recorder, term: mlmc.Term, count: int, seed: int, writer: FrameWriter | None) -> None:
        self._sampler, self._term, self.count, self._seed, self._writer = sampler, term, count, seed, writer

    def run(self, check: Callable[[], None]) -> mlmc.TermStatistics:
        rng = np.random.Generator(np.random.SFC64(self._seed))
        with single_blas_thread:
            values = self._sampler.batch(self._term, self.count, rng, check, self._attach)
        return mlmc.TermStatistics.of(mlmc.Term(self._term.level, coupled=False), values, self.count, 0.0)

    def _attach(self, paths: Paths) -> None:
        self.paths = paths
        if self._writer:
            self._writer.attach(paths)


def _sample(
    first: _FirstBatch,
    sampler: Recorder,
    term: mlmc.Term,
    samples: int,
    seed: int,
    runner: Runner,
    show: Any,
) -> mlmc.TermStatistics:
    stopped = threading.Event()

    def check() -> None:
        if stopped.is_set():
            raise CancelledError

    def report() -> None:
        if show:
            path = first.paths.fine
            show(mlmc.Progress(first.count * path.step, samples * path.solver.steps, np.full(1, np.inf)))

    def others() -> mlmc.TermStatistics:
        return sample_fixed(sampler, {term: samples - first.count}, seed=seed, runner=runner, progress=show)[term]

    if samples == first.count:
        return first.run(report)
    if runner.workers() == 1:
        return first.run(report).merged(others())
    with ThreadPoolExecutor(1) as beside:
        try:
            leading = beside.submit(first.run, check)
            rest = others()
            return leading.result().merged(rest)
        finally:
            stopped.set()
