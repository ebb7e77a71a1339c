"""An expectation to a stated accuracy."""

import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

from femspde import mlmc
from femspde.arrays import Floats
from femspde.checks import positive_number, whole_number
from femspde.errors import InputError
from femspde.execution.runners import open_runner
from femspde.execution.store import Store
from femspde.levels.sampling import PathSampler
from femspde.machine import format_bytes
from femspde.mesh.simplicial import Mesh
from femspde.problem.problem import Problem
from femspde.study import driver, forecasting
from femspde.study.fingerprint import fingerprint
from femspde.study.resolution import lowest_sufficient_level
from femspde.study.result import Estimate, Result, levels_table
from femspde.study.setting import Row, Setting, progress_bar, versions

_ANTITHETIC = {"auto": None, "antithetic": True, "milstein": False, "euler": False}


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
    max_seconds: stop near this time with the best answer so far.
    out: a folder for the result and a checkpoint, from which the same call carries on.
    workers, executor, scheduler: threads; or a `concurrent.futures` executor or Dask client; or a Dask address.
    """
    started = time.perf_counter()
    if positive_number(confidence, "confidence") >= 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95, but it is {confidence}.")
    deadline = None if max_seconds is None else started + positive_number(max_seconds, "max_seconds")
    _check_request(rmse, relative, seed)
    # Before anything calls the user's functions, which may keep state.
    identity = None if out is None else fingerprint([problem, quantity, space, method, stepper, hierarchy])
    with ExitStack() as stack:
        runner = stack.enter_context(open_runner(workers, executor, scheduler))
        setting = Setting(problem, quantity, space, method, stepper, hierarchy)
        sampler = PathSampler(setting.hierarchy, setting.quantities, fields=True)
        tolerances = _tolerances(rmse, list(setting.quantities))
        store = None if out is None else stack.enter_context(Store(Path(out), f"{identity}-{_sizes(setting)}"))
        reach, notes = lowest_sufficient_level(setting, tolerances, relative, runner)
        with progress_bar(progress) as show:
            outcome = driver.estimate(
                sampler,
                rmse=tolerances,
                relative=relative,
                seed=seed,
                antithetic=_ANTITHETIC[method],
                runner=runner,
                store=store,
                max_seconds=None if deadline is None else max(deadline - time.perf_counter(), 0.2),
                reach=reach,
                progress=show,
            )
        estimates = _estimates(outcome, list(setting.quantities), confidence)
        mesh, fields = _fields(setting, sampler, outcome.levels) if outcome.levels else (None, {})
        result = Result(
            **vars(next(iter(estimates.values()))),
            converged=bool(outcome.converged),
            seed=int(outcome.seed),
            seconds=time.perf_counter() - started,
            warnings=[*setting.notes, *notes, *outcome.warnings],
            quantities=estimates,
            levels=[setting.row(sampler, term, tally) for term, tally in outcome.levels],
            settings=setting.record(rmse=tolerances, relative=relative, confidence=confidence),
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
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
) -> Forecast:
    """The levels, samples, time and memory that `estimate` would take with these arguments."""
    _check_request(rmse, relative, seed)
    with open_runner(workers, executor, scheduler) as runner:
        setting = Setting(problem, quantity, space, method, stepper, hierarchy)
        sampler = PathSampler(setting.hierarchy, setting.quantities, fields=True)
        tolerances = _tolerances(rmse, list(setting.quantities))
        reach, notes = lowest_sufficient_level(setting, tolerances, relative, runner)
        plan = forecasting.forecast(
            sampler,
            rmse=tolerances,
            relative=relative,
            seed=seed,
            antithetic=_ANTITHETIC[method],
            runner=runner,
            reach=reach,
        )
    rows = [
        {"level": term.level, **setting.sizes(sampler.bundle(term).fine), "samples": int(samples)}
        for term, samples in plan.levels
    ]
    warnings = [*setting.notes, *notes, *plan.warnings]
    return Forecast(float(plan.seconds), int(plan.memory), float(plan.value[0]), int(plan.seed), warnings, rows)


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


def _sizes(setting: Setting) -> str:
    """The first levels' sizes, so that samples of two different hierarchies are never mixed."""
    hierarchy = setting.hierarchy
    last = hierarchy.first + 4 if hierarchy.last is None else hierarchy.last
    return fingerprint([setting.sizes(hierarchy.plan(level)) for level in range(hierarchy.first, last + 1)])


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


def _fields(
    setting: Setting, sampler: PathSampler, levels: Sequence[tuple[mlmc.Term, mlmc.Tally]]
) -> tuple[Mesh, dict[str, Floats]]:
    """Means and variances both telescope, so no variance is a difference of two large numbers."""
    ladder, names = setting.ladder, setting.problem.fields
    canvas = sampler.bundle(levels[-1][0]).fine.resolution
    mesh = ladder.canvas(canvas)
    sums = np.zeros((len(names), 2, len(mesh.points)))
    for term, tally in levels:
        bundle = sampler.bundle(term)
        for role, sign, plan in zip(("fine", "coarse"), (1, -1), (bundle.fine, *bundle.partners), strict=False):
            spread = tally.extras[role]
            for total, mean, variance in zip(sums, spread.mean, spread.variance, strict=True):
                total += sign * np.array(ladder.draw_moments(mean, variance, plan.resolution, canvas))
    fields: dict[str, Floats] = {}
    for name, (mean, variance) in zip(names, sums, strict=True):
        suffix = f"_{name}" if len(names) > 1 else ""
        fields |= {f"mean{suffix}": mean, f"variance{suffix}": np.maximum(variance, 0)}
    return mesh, fields
