"""An expectation to a stated accuracy."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np

from femspde.activity import Abandoned, time_limit
from femspde.checks import one_of, positive_number, whole_number
from femspde.design.design import Design
from femspde.design.locality import REFINEMENTS
from femspde.design.stage import design_of
from femspde.errors import InputError
from femspde.execution.runners import open_runner
from femspde.levels.snapshots import mean_of
from femspde.machine import format_bytes
from femspde.output.progress import progress_bar
from femspde.problem.problem import Problem
from femspde.problem.quantities import MeanField
from femspde.storage.folder import RunFolder
from femspde.storage.identity import identity
from femspde.study.answer import as_field
from femspde.study.facets import about_facets
from femspde.study.keeping import kept
from femspde.study.means import Estimation
from femspde.study.questions.answering import Answering
from femspde.study.questions.sketching import LevelSketcher
from femspde.study.result import Result, levels_table
from femspde.study.term_rows import Row
from femspde.study.unanswered import unanswered
from femspde.study.versions import versions

# Preparing a run may overstep the time limit by this much, so that a short limit still gets a rough answer.
_GRACE_SECONDS = 1.0


@dataclass(frozen=True)
class Forecast:
    """What a run would take, projected from a short pilot.

    Attributes:
        seconds: On the clock, with these workers.
        memory_bytes: On this machine, or in each process of an executor or a cluster.
        value: The pilot's rough answer for the first quantity.
        seed: The pilot's seed.
        warnings: What would stop the run, or makes this forecast doubtful.
        levels: A dict for each term of the sum, with its sizes and its number of samples.
        design: What was decided before sampling, with the reason for each choice.

    Example:
        ```python
        print(fs.forecast(fs.models.heat("interval"), rmse=1e-3).seconds)
        ```
    """

    seconds: float
    memory_bytes: int
    value: Any
    seed: int
    warnings: list[str]
    levels: list[Row] = field(repr=False)
    design: str = field(default="", repr=False)

    def __str__(self) -> str:
        table = levels_table(self.levels, ("level", "dofs", "steps", "modes", "samples"))
        needs = f"Projected: about {self.seconds:.3g} s and {format_bytes(self.memory_bytes)} of memory."
        return "\n".join([self.design, "", table, "", needs, *(f"Warning: {warning}" for warning in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return {
            "dry_run": True,
            "converged": False,
            "rmse": None,
            "std_error": None,
            "bias": None,
            **vars(self),
            "value": np.asarray(self.value).tolist(),
        }


def estimate(
    problem: Problem,
    quantity: Any = None,
    *,
    rmse: float | Sequence[float] | Mapping[str, float] | None = None,
    relative: float | None = None,
    confidence: float = 0.95,
    space: Any = "fem",
    method: str = "auto",
    stepper: str = "trapezoidal",
    hierarchy: Any = "default",
    estimator: str = "auto",
    max_step: float | None = None,
    max_size: float | None = None,
    seed: int | None = None,
    max_seconds: float | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    times: Sequence[float] | None = None,
    exceed: Any = None,
    refinement: str = "auto",
) -> Result:
    """E[Ψ(X)], or another question about Ψ(X), to a stated root mean square error.

    The run chooses its own meshes, time steps, noise modes and numbers of samples.

    Args:
        problem: The equation.
        quantity: One quantity, a list, or a dict by name. By default the problem's own, or else `SquaredNorm()`.
        rmse: The root mean square error to reach: one for all quantities, or a list or dict with one for each.
        relative: The same as a share of the value. With both, the looser holds.
        confidence: The probability of the reported interval.
        space: "fem", "spectral", a `FiniteElements` or a `Spectral`.
        method: "antithetic", "milstein", "euler", or "auto" to choose between the first two on each level.
        stepper: "trapezoidal", "crank-nicolson" or "implicit-euler".
        hierarchy: "default", "paper" or a list of `Level`.
        estimator: "multi-index" refines the mesh and the time step apart, with Sobol points and extrapolation.
            "multilevel" is the paper's: one chain of levels, independent samples, no extrapolation. "auto" is the
            first, or one chain with its aids where that is faster. Listed levels and the paper's imply "multilevel".
        max_step: The answer must rest on a time step at most this long.
        max_size: The answer must rest on cells at most this large.
        seed: The same seed gives the same numbers, on any workers. By default a fresh one, or the checkpoint's.
        max_seconds: Stop near this time with the best answer so far.
        out: A folder for the result and a checkpoint, from which the same call carries on.
        workers: The number of threads. By default one for each core.
        executor: A `concurrent.futures` executor or a Dask client, in place of the threads.
        scheduler: The address of a Dask scheduler, in place of the threads.
        progress: Whether to show a bar on standard error.
        times: Also give the mean and variance fields at these times, in `Result.series` and `fields.pvd`.
        exceed: Also give maps of the probability that a field is above this value. It may be a list, or a dict of
            either by field.
        refinement: "auto" refines the mesh most where the error is, if that pays. "uniform" halves every cell on
            each level, as listed levels and the paper's estimator always do.

    Returns:
        The `Result`. Look at its `converged` and `warnings` before its `value`.

    Raises:
        InputError: If an argument cannot be used. That is found before any sampling.
        LimitError: If the run would not fit in memory, or would never end.
        SampleError: If paths blow up on every level.
        StorageError: If `out` cannot be written, or holds the checkpoint of another problem.

    Example:
        ```python
        result = fs.estimate(fs.models.heat("interval"), fs.SquaredNorm(), rmse=0.05, seed=1)
        print(result.value, result.rmse, result.converged)
        ```
    """
    started = time.monotonic()
    if positive_number(confidence, "confidence") >= 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, but it is {confidence}.")
    deadline = math.inf if max_seconds is None else started + positive_number(max_seconds, "max_seconds")
    _check_request(rmse, relative, seed)
    stated, folder = (problem, quantity, space, method, stepper, hierarchy), None
    with (
        open_runner(workers, executor, scheduler, max_seconds) as runner,
        progress_bar(progress, deadline) as show,
        ExitStack() as stack,
    ):
        try:
            with time_limit(deadline + _GRACE_SECONDS):
                if out is not None:
                    # Before anything else calls the user's functions, which may keep state.
                    folder = stack.enter_context(RunFolder(out, identity(*stated), runner))
                design = design_of(
                    *stated, estimator, max_step, max_size, times, exceed, _refinement(refinement, estimator)
                )
                tolerances = _tolerances(rmse, list(design.quantities))
                estimation = Estimation(design, runner, seed, deadline, folder, show)
                answers = _answering(design, tolerances, relative).answers(estimation.means, confidence)
        except Abandoned:
            return unanswered(problem, quantity, seed, started, confidence, folder)
        (means, column), (mesh, fields, series) = answers.table, answers.fields.fields()
        estimates = answers.estimates | {
            name: as_field(answers.estimates[name], mean_of(each.field, fields, list(problem.fields)))
            for name, each in design.quantities.items()
            if isinstance(each, MeanField)
        }
        result = Result(
            **vars(next(iter(estimates.values()))),
            converged=bool(answers.converged),
            seed=estimation.seed,
            seconds=time.monotonic() - started,
            warnings=[
                *design.notes,
                *answers.warnings,
                *about_facets(problem.mesh, answers.estimates, tolerances, relative),
            ],
            quantities=estimates,
            levels=means.rows(column),
            settings=estimation.record(rmse=tolerances, relative=relative, confidence=confidence),
            versions=versions(),
            mesh=mesh,
            fields=fields,
            series=series,
            audit=means.audit(column),
        )
        return result if folder is None else kept(result, folder, started)


def forecast(
    problem: Problem,
    quantity: Any = None,
    *,
    rmse: float | Sequence[float] | Mapping[str, float] | None = None,
    relative: float | None = None,
    space: Any = "fem",
    method: str = "auto",
    stepper: str = "trapezoidal",
    hierarchy: Any = "default",
    estimator: str = "auto",
    max_step: float | None = None,
    max_size: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    times: Sequence[float] | None = None,
    exceed: Any = None,
    refinement: str = "auto",
) -> Forecast:
    """The levels, samples, time and memory that `estimate` would take, projected from a pilot of a few seconds.

    The arguments are those of `estimate`.

    Returns:
        The `Forecast`.

    Example:
        ```python
        print(fs.forecast(fs.models.heat("interval"), rmse=1e-3, seed=1))
        ```
    """
    _check_request(rmse, relative, seed)
    with open_runner(workers, executor, scheduler) as runner:
        scheme = space, method, stepper, hierarchy, estimator
        design = design_of(
            problem, quantity, *scheme, max_step, max_size, times, exceed, _refinement(refinement, estimator)
        )
        tolerances = _tolerances(rmse, list(design.quantities))
        estimation = Estimation(design, runner, seed)
        answering = _answering(design, tolerances, relative)
        plans, tables = zip(*map(estimation.projection, answering.jobs()), strict=True)
    warnings = list(dict.fromkeys([*design.notes, *(warning for plan in plans for warning in plan.warnings)]))
    seconds, memory = sum(plan.seconds for plan in plans), max(plan.memory for plan in plans)
    value = answering.first_value([plan.value for plan in plans])
    levels = [row for rows in tables for row in rows]
    return Forecast(float(seconds), int(memory), value, estimation.seed, warnings, levels, str(design))


def _refinement(asked: Any, estimator: Any) -> str:
    """The paper's estimator has the paper's levels."""
    return "uniform" if one_of(asked, REFINEMENTS, "refinement") == "uniform" or estimator == "multilevel" else "auto"


def _check_request(rmse: Any, relative: float | None, seed: int | None) -> None:
    if rmse is None and relative is None:
        raise InputError("No accuracy was asked for. Give an RMSE (--rmse), or a relative one (--relative).")
    if relative is not None:
        positive_number(relative, "The relative tolerance")
    if seed is not None:
        whole_number(seed, "seed", 0)
    if rmse is not None and not isinstance(rmse, Mapping | list | tuple | np.ndarray):
        positive_number(rmse, "The RMSE")


def _tolerances(rmse: Any, names: list[str]) -> list[float] | None:
    if rmse is None:
        return None
    if isinstance(rmse, Mapping):
        each = [rmse[name] for name in names] if set(rmse) == set(names) else []
    else:
        each = list(rmse) if np.ndim(rmse) else [rmse] * len(names)
    if len(each) != len(names):
        raise InputError(f"Give one RMSE for all quantities, or one for each of: {', '.join(names)}.")
    return [positive_number(value, "The RMSE") for value in each]


def _answering(design: Design, tolerances: list[float] | None, relative: float | None) -> Answering:
    problem, pilot = design.problem, LevelSketcher(design.hierarchy)
    return Answering(design.quantities, tolerances, relative, problem.end_time, pilot, problem.parameters)
