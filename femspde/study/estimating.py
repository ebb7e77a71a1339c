"""An expectation to a stated accuracy."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from os import PathLike
from statistics import NormalDist
from typing import Any

import numpy as np

from femspde import mlmc
from femspde.arrays import Floats
from femspde.checks import positive_number, whole_number
from femspde.errors import InputError
from femspde.execution.runners import open_runner
from femspde.levels.statistics import corners
from femspde.machine import format_bytes
from femspde.mesh.simplicial import Mesh
from femspde.problem.problem import Problem
from femspde.study.estimation import Estimation, Means
from femspde.study.identity import identity
from femspde.study.result import Estimate, Result, levels_table
from femspde.study.setting import Row, Setting, progress_bar, versions


@dataclass(frozen=True)
class Forecast:
    """What a run would take, projected from a short pilot. `value` is the pilot's rough answer."""

    seconds: float
    memory_bytes: int
    value: float
    seed: int
    warnings: list[str]
    levels: list[Row] = field(repr=False)

    def __str__(self) -> str:
        table = levels_table(self.levels, ("level", "dofs", "steps", "modes", "samples"))
        needs = f"Projected: about {self.seconds:.3g} s and {format_bytes(self.memory_bytes)} of memory."
        return "\n".join([table, "", needs, *(f"Warning: {warning}" for warning in self.warnings)])

    def to_dict(self) -> dict[str, Any]:
        return {
            "dry_run": True,
            "converged": False,
            "rmse": None,
            "std_error": None,
            "bias": None,
            **vars(self),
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
) -> Result:
    """E[quantity(X)] by multilevel Monte Carlo, with levels and samples chosen to meet the tolerance.

    quantity: one, a list, or a dict by name. By default the problem's own, or else `SquaredNorm()`.
    rmse: the root mean square error, for all quantities or for each.
    relative: the same as a share of the value. With both, the looser holds.
    space: "fem", "spectral" or a `Spectral`.
    method: "antithetic", "milstein", "euler", or "auto" to choose between the first two on each level.
    stepper: "trapezoidal", "crank-nicolson" or "implicit-euler".
    hierarchy: "default", "paper" or a list of `Level`.
    estimator: "multi-index" refines the mesh and the time step apart, with Sobol points and extrapolation.
        "multilevel" is the paper's: one chain of levels, independent samples, no extrapolation. "auto" is the
        first, or one chain with its aids where that is faster. Listed levels and the paper's imply "multilevel".
    max_step, max_size: the answer must rest on a time step, or on cells, at most this large.
    max_seconds: stop near this time with the best answer so far.
    out: a folder for the result and a checkpoint, from which the same call carries on.
    workers, executor, scheduler: threads; or a `concurrent.futures` executor or Dask client; or a Dask address.
    """
    started = time.monotonic()
    if positive_number(confidence, "confidence") >= 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, but it is {confidence}.")
    deadline = math.inf if max_seconds is None else started + positive_number(max_seconds, "max_seconds")
    _check_request(rmse, relative, seed)
    # Before anything calls the user's functions, which may keep state.
    name = "" if out is None else identity(problem, quantity, space, method, stepper, hierarchy)
    with open_runner(workers, executor, scheduler, max_seconds) as runner, progress_bar(progress) as show:
        setting = Setting(problem, quantity, space, method, stepper, hierarchy, estimator, max_step, max_size)
        tolerances = _tolerances(rmse, list(setting.quantities))
        with closing(Estimation(setting, runner, seed, deadline, out, name, show)) as estimation:
            means = estimation.means(setting.quantities, tolerances or 0.0, relative or 0.0)
            outcome = means.outcome
            estimates = _estimates(outcome, list(setting.quantities), confidence)
            mesh, fields = _fields(setting, means) if outcome.levels else (None, {})
            result = Result(
                **vars(next(iter(estimates.values()))),
                converged=bool(outcome.converged),
                seed=int(outcome.seed),
                seconds=time.monotonic() - started,
                warnings=[*setting.notes, *outcome.warnings],
                quantities=estimates,
                levels=means.rows(),
                settings=estimation.record(rmse=tolerances, relative=relative, confidence=confidence),
                versions=versions(),
                mesh=mesh,
                fields=fields,
            )
            if out is not None:
                result.save(out)
    return result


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
) -> Forecast:
    """The levels, samples, time and memory that `estimate` would take with these arguments."""
    _check_request(rmse, relative, seed)
    with open_runner(workers, executor, scheduler) as runner:
        setting = Setting(problem, quantity, space, method, stepper, hierarchy, estimator, max_step, max_size)
        tolerances = _tolerances(rmse, list(setting.quantities))
        estimation = Estimation(setting, runner, seed)
        plan, rows = estimation.projection(setting.quantities, tolerances or 0.0, relative or 0.0)
    warnings = [*setting.notes, *plan.warnings]
    return Forecast(float(plan.seconds), int(plan.memory), float(plan.value[0]), estimation.seed, warnings, rows)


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


def _estimates(outcome: mlmc.Outcome, names: list[str], confidence: float) -> dict[str, Estimate]:
    quantile = NormalDist().inv_cdf((1 + confidence) / 2)
    columns = (
        np.broadcast_to(a, len(names)).tolist() for a in (outcome.value, outcome.rmse, outcome.std_error, outcome.bias)
    )
    estimates = {}
    for name, value, rmse, std_error, bias in zip(names, *columns, strict=True):
        reach = quantile * std_error + bias
        estimates[name] = Estimate(value, rmse, std_error, bias, (value - reach, value + reach))
    return estimates


def _fields(setting: Setting, means: Means) -> tuple[Mesh, dict[str, Floats]]:
    """Means and variances both telescope, so no variance is a difference of two large numbers."""
    ladder, names, outcome = setting.ladder, setting.problem.fields, means.outcome
    canvas = max(means.sampler.bundle(term).fine.resolution for term, _ in outcome.levels)
    mesh = ladder.canvas(canvas)
    # Summed on each mesh first, since drawing is dear. The first quantity's weights serve for the fields.
    on_mesh: dict[int, Floats] = {}
    for (term, tally), weight in zip(outcome.levels, outcome.weights[:, 0], strict=True):
        for name, sign, plan in corners(means.sampler.bundle(term)):
            moments = sign * weight * np.stack([tally.extras[name].mean, tally.extras[name].variance], axis=1)
            on_mesh[plan.resolution] = on_mesh.get(plan.resolution, 0) + moments
    sums = np.zeros((len(names), 2, len(mesh.points)))
    for resolution, moments in on_mesh.items():
        sums += [ladder.draw_moments(mean, variance, resolution, canvas) for mean, variance in moments]
    fields: dict[str, Floats] = {}
    for name, (mean, variance) in zip(names, sums, strict=True):
        suffix = f"_{name}" if len(names) > 1 else ""
        fields |= {f"mean{suffix}": mean, f"variance{suffix}": np.maximum(variance, 0)}
    return mesh, fields
