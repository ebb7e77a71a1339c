"""Is the stated error true? Run cases with exact answers over many seeds, and compare.

    python benchmarks/validation.py [--seeds N] [--only WORD] [--json FILE]
    python benchmarks/validation.py --beside-multilevel

A case passes if its true RMSE is between a third of the one asked for and 1.15 times it.
With --beside-multilevel it passes if it takes at most 1.3 times as long as that estimator, plus a second.
The exit code is 1 if any case fails.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np

import femspde as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import exact  # The tests' moment equations, which use nothing of femspde.

LOWEST, HIGHEST = 1 / 3, 1.15


@dataclass(frozen=True)
class Case:
    problem: Callable[[], fs.Problem]
    answer: Callable[[], float]
    rmse: float
    space: str = "fem"
    share_of_seeds: float = 1.0
    quantity: Any = None
    estimator: str = "auto"


def anderson_answer(intensity: float) -> float:
    return exact.multiplicative(lambda x, y: intensity**2 * exact.fractional_kernel(2)(x, y))


def allen_cahn_without_gradients() -> fs.Problem:
    """dX = (X − X³) dt + dw at every point, for long enough to reach its stationary law."""
    noise = fs.Additive(fs.Brownian())
    return fs.Problem(
        "interval", diffusivity=0.01, boundary=fs.Neumann(), drift=lambda u: u - u**3, noise=noise, end_time=5
    )


def white_rod() -> fs.Problem:
    """The integral of u is normal, with the variance 1/24."""
    return fs.Problem("interval", noise=fs.Additive(fs.White()))


def exceeding(deviations: float, rmse: float) -> Case:
    indicator = fs.Functional(lambda u, integral: integral(u) > deviations / 24**0.5)
    return Case(white_rod, lambda: NormalDist().cdf(-deviations), rmse, quantity=indicator)


models, WHITE = fs.models, {"diffusivity": 0.1, "smoothness": 0, "end_time": 0.1}
CASES = {
    "`heat`, interval": Case(lambda: models.heat("interval"), lambda: exact.heat([1]), 0.01),
    "`heat`, square": Case(models.heat, lambda: exact.heat([1, 1]), 0.008),
    "`heat`, cube": Case(lambda: models.heat("cube"), lambda: exact.heat([1, 1, 1]), 0.02, share_of_seeds=0.2),
    "`heat`, cube, spectral": Case(lambda: models.heat("cube"), lambda: exact.heat([1, 1, 1]), 0.01, "spectral", 0.4),
    "`heat`, interval, white noise": Case(
        lambda: models.heat("interval", **WHITE), lambda: exact.heat([1], **WHITE), 0.008
    ),
    "`heat`, square, smoothness 1.2": Case(
        lambda: models.heat(smoothness=1.2), lambda: exact.heat([1, 1], smoothness=1.2), 0.04
    ),
    "`anderson`, interval": Case(lambda: models.anderson("interval"), lambda: anderson_answer(0.25), 0.003),
    "`anderson`, interval, intensity 0.45 (heavy tails)": Case(
        lambda: models.anderson("interval", intensity=0.45), lambda: anderson_answer(0.45), 0.03
    ),
    "`coupled`, square": Case(models.coupled, lambda: exact.coupled([1, 1]), 0.015),
    "`coupled`, square, spectral": Case(models.coupled, lambda: exact.coupled([1, 1]), 0.03, "spectral"),
    "`coupled`, square of 40 × 40 cells": Case(
        lambda: models.coupled(fs.box([1, 1], 40)), lambda: exact.coupled([1, 1]), 0.02
    ),
    "`coupled`, square, small RMSE": Case(models.coupled, lambda: exact.coupled([1, 1]), 0.005),
    "`shift`, square": Case(models.shift, lambda: exact.shift([1, 1]), 0.01),
    "`shift`, interval": Case(lambda: models.shift("interval"), lambda: exact.shift([1]), 0.02),
    "`shift`, square, spectral": Case(models.shift, lambda: exact.shift([1, 1]), 0.005, "spectral"),
    "cubic drift, interval": Case(allen_cahn_without_gradients, exact.double_well_square, 0.01),
    "a probability of 0.16, as an indicator": exceeding(1, 0.01),
    "a probability of 0.001, as an indicator": exceeding(3.09, 3e-4),
    "`heat`, square, diffusivity 100": Case(
        lambda: models.heat(diffusivity=100), lambda: exact.heat([1, 1], 100), 8e-13
    ),
    "`heat`, interval, white noise, `multi-index`": Case(
        lambda: models.heat("interval", **WHITE), lambda: exact.heat([1], **WHITE), 0.008, estimator="multi-index"
    ),
    "`coupled`, square, `multilevel`": Case(
        models.coupled, lambda: exact.coupled([1, 1]), 0.015, estimator="multilevel"
    ),
    "`heat`, square, loose": Case(models.heat, lambda: exact.heat([1, 1]), 0.05),
    "`coupled`, square, loose": Case(models.coupled, lambda: exact.coupled([1, 1]), 0.08),
    "`heat`, square, tight": Case(models.heat, lambda: exact.heat([1, 1]), 5e-4),
    "`anderson`, interval, tight": Case(lambda: models.anderson("interval"), lambda: anderson_answer(0.25), 3e-4),
}


def one_run(name: str, seed: int, estimator: str | None = None, limit: float | None = None) -> dict:
    case, started = CASES[name], time.process_time()
    options = {"space": case.space, "estimator": estimator or case.estimator, "seed": seed, "max_seconds": limit}
    result = fs.estimate(case.problem(), case.quantity, rmse=case.rmse, workers=1, progress=False, **options)
    return {
        "value": result.value,
        "stated": result.rmse,
        "interval": result.interval,
        "converged": result.converged,
        "warned": bool(result.warnings),
        "finest": result.levels[-1]["level"],
        "seconds": time.process_time() - started,
    }


def summary(name: str, runs: list[dict]) -> dict:
    case = CASES[name]
    answer = float(case.answer())
    errors = np.array([run["value"] for run in runs]) - answer
    ratio = float(np.sqrt(np.mean(errors**2)) / case.rmse)
    return {
        "case": name,
        "exact": answer,
        "asked": case.rmse,
        "seeds": len(runs),
        "ratio": ratio,
        "ratio_error": float(np.std(errors**2) / np.sqrt(len(runs)) / (2 * ratio * case.rmse**2)),
        "bias": float(errors.mean() / case.rmse),
        "covered": float(np.mean([run["interval"][0] <= answer <= run["interval"][1] for run in runs])),
        "converged": sum(run["converged"] for run in runs),
        "seconds": float(np.mean([run["seconds"] for run in runs])),
        "passed": LOWEST <= ratio <= HIGHEST,
        "runs": runs,
    }


def beside_multilevel(names: list[str]) -> bool:
    """The slower estimator is stopped after ten seconds, which can only count against `auto`."""
    print("| Case | `auto`, seconds | `multilevel`, seconds |\n|---|---:|---:|")
    passed = True
    for name in (name for name in names if CASES[name].estimator == "auto"):
        one_run(name, 0, limit=1)  # loads the kernels
        auto = np.mean([one_run(name, seed)["seconds"] for seed in (1, 2)])
        other = np.mean([one_run(name, seed, "multilevel", 10)["seconds"] for seed in (1, 2)])
        passed &= (in_time := bool(auto <= 1.3 * other + 1))
        print(f"| {name} | {auto:.2g}{'' if in_time else ' FAILS'} | {other:.2g} |", flush=True)
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, default=100, help="for each case; 3-D cases take a share of them")
    parser.add_argument("--only", default="", metavar="WORD", help="run the cases whose name has this in it")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    parser.add_argument("--json", type=Path, metavar="FILE", help="write every run here")
    parser.add_argument("--beside-multilevel", action="store_true", help="compare times, not errors")
    arguments = parser.parse_args()
    names = [name for name in CASES if arguments.only in name]
    if arguments.beside_multilevel:
        return int(not beside_multilevel(names))
    print(
        "| Case | Exact | RMSE asked | Seeds | True RMSE / asked | Mean error / asked | In 95% interval "
        "| Converged | Core-seconds a run |"
    )
    print("|---|" + "---:|" * 8)
    rows = []
    with ProcessPoolExecutor(arguments.workers) as pool:
        for name in names:
            seeds = range(max(2, round(arguments.seeds * CASES[name].share_of_seeds)))
            rows.append(row := summary(name, list(pool.map(one_run, [name] * len(seeds), seeds))))
            print(
                f"| {name} | {row['exact']:.5g} | {row['asked']:g} | {row['seeds']} "
                f"| {row['ratio']:.2f} ± {row['ratio_error']:.2f}{'' if row['passed'] else ' FAILS'} "
                f"| {row['bias']:+.2f} | {row['covered']:.0%} | {row['converged']} | {row['seconds']:.2g} |",
                flush=True,
            )
            if arguments.json:
                arguments.json.write_text(json.dumps(rows))
    return 0 if rows and all(row["passed"] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
