"""The time that `coupled` on the square takes to reach an RMSE."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from peers.scripts import CoupledEuler

import femspde as fs
from timing.clock import best_seconds, difference
from timing.curves import Point, curves_table, plot_curves
from timing.levels import OurLevel, generator
from timing.projection import Measured, extended, levels_of, multilevel_seconds, plain_plan
from timing.report import Table, against

RMSES, HEADLINE = (2e-2, 1e-2, 5e-3, 2e-3, 1e-3, 5e-4), 2e-3
# The factor on the variance from one level to the next, in theory.
VARIANCE_FACTORS = {"euler": 1 / 4, "milstein": 1 / 4, "antithetic": 1 / 16}
# A point that is projected to take longer is not run, and a run is stopped after twice as long.
LONGEST_SECONDS = {"plain": 15, "euler": 20, "milstein": 20, "antithetic": 40}
_LONGEST_EULER_SECONDS = 100


def run(quick: bool, folder: Path | None) -> list[Table]:
    rmses, headline, top = ((0.1, 0.05, 5e-4), 0.05, 1) if quick else (RMSES, HEADLINE, 4)
    ours = [OurLevel(fs.models.coupled(), "milstein", level) for level in range(top + 1)]
    counts = [max(32, 2**14 // 16**level) for level in range(top + 1)]
    seconds = best_seconds({n: partial(level.sample, counts[n]) for n, level in enumerate(ours)}, 2)
    path_seconds = [seconds[n] / count for n, count in enumerate(counts)]
    table, auto, euler = _headline(headline, path_seconds, 1 if quick else 2)
    longest = dict.fromkeys(LONGEST_SECONDS, 0.3) if quick else LONGEST_SECONDS
    curves = {}
    for method, factor in VARIANCE_FACTORS.items():
        survey = partial(levels_of, best=auto, path_seconds=path_seconds, variance_factor=factor)
        curves[method] = _curve(method, rmses, survey, longest[method], euler if method == "euler" else None)
    levels = levels_of(auto, auto, path_seconds, VARIANCE_FACTORS["antithetic"])
    plain = [_plain_point(levels, rmse, longest["plain"]) for rmse in rmses]
    curves = {"plain Monte Carlo": plain} | curves
    if folder:
        plot_curves(curves, folder / "speed.png")
    return [table, curves_table(curves)]


def _estimate(method: str, rmse: float, workers: int, limit: float | None, seed: int = 1) -> fs.Result:
    options: dict[str, Any] = {"method": method, "workers": workers, "max_seconds": limit, "seed": seed}
    return fs.estimate(fs.models.coupled(), rmse=rmse, progress=False, **options)


def _sampling_seconds(result: fs.Result) -> float:
    return sum(row["seconds"] for row in result.levels)


def _headline(rmse: float, path_seconds: list[float], rounds: int) -> tuple[Table, fs.Result, fs.Result]:
    turns = [[_estimate("auto", rmse, workers, None) for workers in (1, 2)] for _ in range(rounds)]
    one, two = (min(results, key=lambda result: result.seconds) for results in zip(*turns, strict=True))
    euler = _estimate("euler", rmse, 1, _LONGEST_EULER_SECONDS, seed=2)
    difference("The run on two cores", two.value, one.value, 0)
    difference("Euler", euler.value, one.value, 4 * math.hypot(euler.rmse, one.rmse) / one.value)
    levels = partial(levels_of, euler, one, variance_factor=VARIANCE_FACTORS["euler"])
    paths, corrections = _script_seconds(len(path_seconds) - 1)
    scripted = [replace(level, seconds=extended(corrections, level.level)) for level in levels(paths)]

    def measured(name: str, result: fs.Result) -> dict[str, Any]:
        name += "" if result.converged else f", stopped at RMSE {result.rmse:.2g}"
        finest = result.levels[-1]["level"]
        return {"Run": name, "Value": f"{result.value:.4f}", "Finest level": finest, "Seconds": result.seconds}

    def projected(name: str, levels: list[Measured], goal: float) -> dict[str, Any]:
        seconds = multilevel_seconds(levels, rmse)
        return {"Run": f"{name}, projected", "Seconds": seconds} | against(seconds / one.seconds, goal)

    rows = [measured("`auto`", one), measured("`auto` on two cores", two) | against(one.seconds / two.seconds, 1.7)]
    if euler.converged:
        rows.append(measured("`euler`", euler) | against(euler.seconds / one.seconds, 3))
    else:
        rows.append(measured("`euler`", euler) | {"Ratio": f"over {euler.seconds / one.seconds:.2g}"})
        rows.append(projected("`euler`", levels(path_seconds), 3))
    rows.append(projected("one-path Euler multilevel script", scripted, 50))
    note = (
        "Time on the clock, on one core unless stated. Each ratio is to the first row, in which set-up and planning "
        f"take {1 - _sampling_seconds(one) / one.seconds:.0%}. A projection takes the measured time of a sample on "
        "each level, the variances of the `euler` run and the bias of the `auto` run. It has the best levels and "
        "counts, and no set-up."
    )
    return Table(f"Time to RMSE {rmse:g} for `coupled`", rows, note), one, euler


def _script_seconds(top: int) -> tuple[list[float], list[float]]:
    """The script's time for one path on each level, and for one correction."""
    scripts, rng = [], generator()
    for level in range(top + 1):
        ours = OurLevel(fs.models.coupled(), "euler", level)
        scripts.append(CoupledEuler(ours.inputs))
        normals = rng.standard_normal((ours.inputs.steps, 2, ours.inputs.modes.shape[1]), np.float32)
        difference("The script", np.array(scripts[-1].path(normals)), ours.path([*normals.swapaxes(0, 1)]), 1e-5)
    paths, corrections = (
        list(best_seconds({fine: partial(fine.sample, coarse, rng) for fine, coarse in pairs}, 3).values())
        for pairs in (zip(scripts, [None] * len(scripts), strict=True), zip(scripts, [None, *scripts], strict=False))
    )
    return paths, corrections


def _curve(
    method: str,
    rmses: tuple[float, ...],
    survey: Callable[[fs.Result], list[Measured]],
    longest: float,
    long_run: fs.Result | None,
) -> list[Point]:
    """Projections take their levels from `long_run`, or else from the finest run."""
    result = _estimate(method, rmses[0], 1, None)
    last = Point(rmses[0], _sampling_seconds(result), True)
    points = [last]
    for rmse in rmses[1:]:
        # No run grows more slowly than ε⁻², though the best allocation may lie below the last one measured.
        seconds = max(multilevel_seconds(survey(long_run or result), rmse), last.seconds * (last.rmse / rmse) ** 2)
        points.append(Point(rmse, seconds, False))
        if seconds < longest and points[-2].measured:
            result = _estimate(method, rmse, 1, 2 * longest + 5)
            if result.converged:
                last = points[-1] = Point(rmse, _sampling_seconds(result), True)
    return points


def _plain_point(levels: list[Measured], rmse: float, longest: float) -> Point:
    seconds, level, samples = plain_plan(levels, rmse)
    if seconds > longest:
        return Point(rmse, seconds, False)
    done = fs.simulate(fs.models.coupled(), level=level, samples=samples, seed=1, workers=1, progress=False)
    return Point(rmse, done.seconds, True)
