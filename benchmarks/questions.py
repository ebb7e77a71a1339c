"""True errors and costs of curves, extremes, passages and questions about a law, on one core.

python benchmarks/questions.py errors [NAME ...] [--seeds 100]
python benchmarks/questions.py costs [NAME ...]
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.stats import norm

import femspde as fs

HEAT = fs.models.heat("interval")
RATES = 0.05 * (np.pi * np.arange(1, 2000)) ** 2
# u is a standard Brownian motion at every point.
BROWNIAN = fs.Problem("interval", diffusivity=0.05, boundary=fs.Neumann(), noise=fs.Additive(fs.Brownian()))
# The integral of u is normal, with the deviation SIGMA.
WHITE, SIGMA = fs.Problem("interval", diffusivity=1.0, noise=fs.Additive(fs.White())), 24**-0.5
TIMES = [0.1, 0.37, 0.5, 1.0]


def variances(moment: float) -> np.ndarray:
    """Of the modes of HEAT."""
    return RATES**-2 * -np.expm1(-2 * RATES * moment) / (2 * RATES)


# The problem, the quantity, its exact value or a function of the grid that gives it, and the RMSE.
ERRORS: dict[str, tuple[fs.Problem, Any, Any, float]] = {
    "At": (HEAT, fs.At(fs.SquaredNorm(), TIMES), [variances(moment).sum() for moment in TIMES], 0.01),
    "Variance": (HEAT, fs.Variance(fs.SquaredNorm()), 2 * (variances(1) ** 2).sum(), 0.3),
    "Probability": (WHITE, fs.Probability(fs.Integral(), above=SIGMA), norm.sf(1), 0.004),
    "rare": (WHITE, fs.Probability(fs.Integral(), above=3.09 * SIGMA), norm.sf(3.09), 1e-4),
    "Quantile": (WHITE, fs.Quantile(fs.Integral(), 0.95), norm.ppf(0.95) * SIGMA, 0.005),
    "Distribution": (WHITE, fs.Distribution(fs.Integral()), lambda grid: norm.cdf(grid / SIGMA), 0.01),
    "RunningMax": (BROWNIAN, fs.RunningMax(fs.Average()), np.sqrt(2 / np.pi), 0.01),
    # The noise of this one depends on its value, which the bridge between two steps knows only roughly.
    "RunningMin": (BROWNIAN, fs.RunningMin(fs.Average(np.exp)), 2 * np.exp(0.5) * norm.cdf(-1), 0.005),
    "FirstPassage": (
        BROWNIAN,
        fs.FirstPassage(fs.Average(), above=1),
        quad(lambda t: 2 * norm.cdf(t**-0.5) - 1, 0, 1)[0],
        0.006,
    ),
}


def timed(problem: fs.Problem, quantity: Any, rmse: float, seed: int = 1, **options: Any) -> tuple[fs.Result, float]:
    started = time.process_time()
    result = fs.estimate(problem, quantity, rmse=rmse, seed=seed, workers=1, progress=False, **options)
    return result, time.process_time() - started


def errors(name: str, seeds: int) -> str:
    problem, quantity, exact, rmse = ERRORS[name]
    results, seconds = zip(*(timed(problem, quantity, rmse, seed) for seed in range(seeds)), strict=True)
    gaps = np.array([each.value - (exact(each.grid) if callable(exact) else np.array(exact)) for each in results])
    # For a curve, the worst of its points.
    true = np.sqrt(np.mean(gaps**2, axis=0)).max() / rmse
    converged = sum(each.converged for each in results)
    return f"{rmse:g} | {true:.2f} | {np.abs(gaps).max() / rmse:.1f} | {converged} | {np.median(seconds):.2f} s"


def curve(problem: fs.Problem, rmse: float) -> str:
    quantity, times = fs.SquaredNorm(), np.arange(1, 51) / 50
    timed(problem, fs.At(quantity, [0.3, 1]), 100 * rmse)  # compiles

    def seconds(moments: Any) -> float:
        results, spent = zip(*(timed(problem, fs.At(quantity, moments), rmse, seed) for seed in range(3)), strict=True)
        return float(np.median(spent)) if all(result.converged for result in results) else np.nan

    alone, whole = np.max([seconds(moment) for moment in (0.1, 0.5, 0.98, 1)]), seconds(times)
    return f"{rmse:g} | {whole:.2f} s | {alone:.2f} s | {whole / alone:.1f}"


def rare() -> str:
    threshold = 3.09 * SIGMA
    question = fs.Probability(fs.Integral(), above=threshold)
    timed(WHITE, question, 1e-4)  # compiles
    smoothed, seconds = timed(WHITE, question, 3e-5)

    def indicator(u: Any, integral: Any) -> Any:
        return integral(u) > threshold

    # It takes minutes, so it is stopped early. The ratio is then a lower bound.
    sharp, plain = timed(WHITE, indicator, 3e-5, estimator="multilevel", max_seconds=45 * seconds)
    return (
        f"3e-05 | {seconds:.2f} s, RMSE {smoothed.rmse:.2g} | {plain:.1f} s, RMSE {sharp.rmse:.2g} | "
        f"{'' if sharp.converged else 'over '}{plain / seconds:.0f} times cheaper"
    )


COSTS: dict[str, Callable[[], str]] = {
    "interval": lambda: curve(HEAT, 0.005),
    "square": lambda: curve(fs.models.heat(), 0.002),
    "coupled": lambda: curve(fs.models.coupled(), 0.02),
    "tight": lambda: curve(fs.models.heat(), 3e-4),
    "rare": rare,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("study", choices=["errors", "costs"])
    parser.add_argument("names", nargs="*")
    parser.add_argument("--seeds", type=int, default=100)
    options = parser.parse_args()
    for name in options.names or (ERRORS if options.study == "errors" else COSTS):
        print(f"| {name} | {errors(name, options.seeds) if options.study == 'errors' else COSTS[name]()} |", flush=True)
