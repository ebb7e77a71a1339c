"""Sample paths on one level."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from os import PathLike
from typing import Any

import numpy as np

from femspde import mlmc
from femspde.arrays import Floats
from femspde.checks import checked_seed, whole_number
from femspde.errors import InputError
from femspde.execution.blas import single_blas_thread
from femspde.execution.runners import Runner, open_runner
from femspde.kernels.blocks import LANES
from femspde.levels.level import Level
from femspde.levels.paths import Paths
from femspde.levels.sampling import Bundle, PathSampler
from femspde.mesh.simplicial import Mesh
from femspde.output.records import make_folder
from femspde.problem.problem import Problem
from femspde.study.driver import sample_fixed
from femspde.study.frames import FrameWriter, checked_times, first_sample, frame_steps, steps_that_meet
from femspde.study.setting import Setting, progress_bar


@dataclass(frozen=True)
class Simulation:
    """`mean`, `variance` and `std_error` are the first quantity's over all samples, with this level's bias in them.

    means: each quantity's mean, by name.
    seconds: on the clock, for sampling alone. `setup_seconds` is for assembly, factors, modes and compiling.
    fields: the first path at the end time, at the vertices of `mesh`.
    """

    dofs: int
    steps: int
    modes: int
    samples: int
    mean: float
    variance: float
    std_error: float
    means: dict[str, float]
    seconds: float
    setup_seconds: float
    seed: int
    files: list[str] = field(repr=False)
    warnings: list[str]
    mesh: Mesh = field(repr=False)
    fields: dict[str, Floats] = field(repr=False)

    def __str__(self) -> str:
        lines = [f"Samples: {self.samples:,}, unknowns: {self.dofs:,}, steps: {self.steps:,}, modes: {self.modes:,}"]
        lines += [f"Mean of {name}: {mean:.6g}" for name, mean in self.means.items()]
        if self.samples > 1:
            lines[1] += f" (statistical error {self.std_error:.2g})"
        lines.append(f"Sampling took {self.seconds:.3g} s and set-up {self.setup_seconds:.3g} s, seed {self.seed}.")
        lines += [f"Open {file} in ParaView." for file in self.files if file.endswith(".pvd")]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("mesh", "fields")}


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
) -> Simulation:
    """Run paths on one level, with its own steps and modes unless they are given.

    out: a folder for `solution.pvd`, the first path as a time series.
    times: when to write it. By default at every step, or at about 100 of them.
    coupled: also write `antithetic.pvd` and `coarse.pvd`, driven by the same Brownian path.
    The other arguments are those of `estimate`.
    """
    started, samples, seed = time.perf_counter(), whole_number(samples, "samples", 1), checked_seed(seed)
    level, asked = whole_number(level, "level"), Level(steps=steps, modes=modes)
    with open_runner(workers, executor, scheduler) as runner, single_blas_thread:
        setting = Setting(problem, quantity, space, method, stepper, hierarchy)
        times = None if times is None else checked_times(times, problem.end_time)
        bundle = _bundle(setting, level, asked, times, coupled)
        first_term, term = mlmc.Term(level, coupled, coupled), mlmc.Term(level, coupled=False)
        leader = PathSampler(setting.hierarchy, setting.quantities, only=bundle)
        sampler = PathSampler(setting.hierarchy, setting.quantities, only=Bundle(bundle.fine))
        setting.require_room(leader.cost(first_term), bundle.fine, f"Level {level}")
        coarsest_steps = min(plan.steps for plan in (bundle.fine, *bundle.partners))
        frames, warnings = frame_steps(times, problem.end_time, coarsest_steps)
        writer = (
            None
            if out is None
            else FrameWriter(make_folder(out), setting.ladder, problem.fields, frames, coarsest_steps)
        )
        leader.prepare(first_term)
        sampler.prepare(term)
        first = _FirstBatch(leader, first_term, min(samples, LANES), seed, writer)
        ready = time.perf_counter()
        with progress_bar(progress) as show:
            tally = _sample(first, sampler, term, samples, seed, runner, show)
        seconds = time.perf_counter() - ready - (writer.seconds if writer else 0)
    solver, moments = first.paths.fine.solver, tally.fine
    variance = float(moments.variance[0]) if samples > 1 else float("nan")
    return Simulation(
        dofs=solver.space.dofs,
        steps=solver.steps,
        modes=solver.modes,
        samples=samples,
        mean=float(moments.mean[0]),
        variance=variance,
        std_error=(variance / samples) ** 0.5,
        means=dict(zip(setting.quantities, moments.mean.tolist(), strict=True)),
        seconds=seconds,
        setup_seconds=ready - started,
        seed=seed,
        files=writer.files if writer else [],
        warnings=setting.notes + warnings,
        mesh=setting.ladder.canvas(bundle.fine.resolution),
        fields=first_sample(first.paths.fine, setting.ladder, problem.fields),
    )


def _bundle(setting: Setting, level: int, asked: Level, times: list[float] | None, coupled: bool) -> Bundle:
    hierarchy = setting.hierarchy
    fine = setting.discretization.with_modes(hierarchy.plan(level), asked.modes)
    period = 1
    if coupled:
        if level == hierarchy.first:
            raise InputError(
                f"Level {level} has no coarser level to be coupled with. Choose level {level + 1} or higher."
            )
        coarse = setting.discretization.with_modes(hierarchy.plan(level - 1), asked.modes)
        period = fine.steps // coarse.steps
    steps = asked.steps or (
        steps_that_meet(times, setting.problem.end_time, fine.steps, period) if times else fine.steps
    )
    if steps % period:
        raise InputError(f"A coarse step spans {period} fine ones, so the steps must be a multiple of {period}.")
    return Bundle(replace(fine, steps=steps), (replace(coarse, steps=steps // period),) if coupled else (), coupled)


class _FirstBatch:
    """The first samples run in this process, where their states can be written and kept."""

    paths: Paths

    def __init__(
        self, sampler: PathSampler, term: mlmc.Term, count: int, seed: int, writer: FrameWriter | None
    ) -> None:
        self._sampler, self._term, self.count, self._seed, self._writer = sampler, term, count, seed, writer

    def run(self, checkpoint: Callable[[], None]) -> mlmc.Tally:
        rng = np.random.Generator(np.random.SFC64(self._seed))
        values = self._sampler.batch(self._term, self.count, rng, checkpoint, self._attach)
        return mlmc.Tally.of(mlmc.Term(self._term.level, coupled=False), mlmc.Samples(values.fine), self.count, 0.0)

    def _attach(self, paths: Paths) -> None:
        self.paths = paths
        if self._writer:
            self._writer.attach(paths)


def _sample(
    first: _FirstBatch,
    sampler: PathSampler,
    term: mlmc.Term,
    samples: int,
    seed: int,
    runner: Runner,
    show: Any,
) -> mlmc.Tally:
    stopped = threading.Event()

    def checkpoint() -> None:
        if stopped.is_set():
            raise CancelledError

    def report() -> None:
        if show:
            path = first.paths.fine
            show(mlmc.Progress(first.count * path.step, samples * path.solver.steps, np.full(1, np.inf)))

    def others() -> mlmc.Tally:
        return sample_fixed(sampler, {term: samples - first.count}, seed=seed, runner=runner, progress=show)[term]

    if samples == first.count:
        return first.run(report)
    if runner.workers() == 1:
        return first.run(report).merged(others())
    with ThreadPoolExecutor(1) as beside:
        try:
            leading = beside.submit(first.run, checkpoint)
            rest = others()
            return leading.result().merged(rest)
        finally:
            stopped.set()
