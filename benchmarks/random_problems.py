"""Estimate random problems with exact answers, and count those that are slow or wrong.

    python benchmarks/random_problems.py [--kind linear|rough] [--first N] [--count N] [--seconds S]

It passes if none converges more than five RMSEs off, and 95% of the linear ones reach 1% in time, or 85% of the rough
ones 2%. The exit code is 1 if not.
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

import femspde as fs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from random_linear import random_case
from random_rough import random_rough_case

WORST_ERROR = 5
# The generator, the relative tolerance, the share that must reach it, and the usual count.
KINDS = {"linear": (random_case, 0.01, 0.95, 300), "rough": (random_rough_case, 0.02, 0.85, 200)}


def one_run(number: int, kind: str, seconds: float, estimator: str) -> tuple[bool, float, float, str]:
    """Whether it converged, its error in RMSEs, its processor time, and a line about it."""
    generator, relative, *_ = KINDS[kind]
    case, started = generator(number), time.process_time()
    rmse = relative * abs(case.exact)
    options = {"seed": number, "max_seconds": seconds, "estimator": estimator, "workers": 1, "progress": False}
    try:
        result = fs.estimate(case.problem, case.quantity, rmse=rmse, **options)
    except fs.FemspdeError as error:
        return False, np.nan, time.process_time() - started, f"{case.label}: {error}"
    note = "" if result.converged else f": {' '.join(result.warnings)}"
    return result.converged, (result.value - case.exact) / rmse, time.process_time() - started, case.label + note


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=1000, help="problems below 1000 were used in development")
    parser.add_argument("--count", type=int)
    parser.add_argument("--kind", choices=KINDS, default="linear")
    parser.add_argument("--seconds", type=float, default=60, help="the time limit of each, on one core")
    parser.add_argument("--estimator", default="auto")
    parser.add_argument("--workers", type=int, help="processes (default: one for each core)")
    arguments = parser.parse_args()
    *_, least_share, count = KINDS[arguments.kind]
    numbers, runs = range(arguments.first, arguments.first + (arguments.count or count)), []
    with ProcessPoolExecutor(arguments.workers) as pool:
        task = partial(one_run, kind=arguments.kind, seconds=arguments.seconds, estimator=arguments.estimator)
        for number, (converged, error, seconds, line) in zip(numbers, pool.map(task, numbers), strict=True):
            runs.append((converged, error, seconds))
            if not converged or abs(error) > 3 or seconds > arguments.seconds / 6:
                verdict = "converged" if converged else "NOT converged"
                print(f"{number}: {verdict}, {error:+.1f} RMSE, {seconds:.0f} s. {line}", flush=True)
    converged, errors, seconds = map(np.array, zip(*runs, strict=True))
    errors = np.abs(errors[converged]) if converged.any() else np.array([np.nan])
    print(
        f"{converged.sum()} of {len(runs)} converged. Their errors, in RMSEs: root mean square "
        f"{np.sqrt(np.mean(errors**2)):.2f}, worst {errors.max():.1f}. Seconds: median {np.median(seconds):.2g}, "
        f"mean {seconds.mean():.2g}."
    )
    return int(converged.mean() < least_share or errors.max() > WORST_ERROR)


if __name__ == "__main__":
    sys.exit(main())
