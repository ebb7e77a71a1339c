"""A convergence study: a fixed number of samples on each level, and the rates that they show."""

import time
from dataclasses import dataclass, field
from itertools import pairwise
from os import PathLike
from typing import Any

import numpy as np

from femspde import mlmc
from femspde.checks import checked_seed, whole_number, within_limit
from femspde.design.design import Design
from femspde.design.stage import design_of
from femspde.errors import InputError
from femspde.execution.fixed_counts import sample_fixed
from femspde.execution.runners import open_runner
from femspde.levels.costs import cost_of
from femspde.levels.hierarchy import Bundle
from femspde.levels.level import Level
from femspde.levels.sampling import PathSampler
from femspde.output.progress import progress_bar
from femspde.output.records import make_folder, write_json
from femspde.problem.problem import Problem
from femspde.study.fitting import Rate, complexity_case, effective_steps, fit_rate
from femspde.study.refining import VARIABLES, refined_alone
from femspde.study.result import levels_table
from femspde.study.term_rows import Row, row_of
from femspde.study.versions import versions

_COLUMNS = (
    "level",
    "dofs",
    "steps",
    "modes",
    "samples",
    "mean",
    "variance",
    "kurtosis",
    "distance",
    "telescoping",
    "seconds",
)
# Output that Windows redirects to a file has no such characters.
_SPELLED = str.maketrans({"α": "alpha", "β": "beta", "γ": "gamma", "ε": "eps", "−": "-"})
_SYMBOLS = {"steps": "M", "modes": "K", "inverse_width": "(1/h)"}


@dataclass(frozen=True)
class Rates:
    """What `rates` found: mean ∝ M^−α, variance ∝ M^−β and work ∝ M^γ, for the differences between levels.

    M is the number of steps, unless one thing was refined alone. A rate is None where the levels do not give one.

    Attributes:
        alpha: α, the weak rate.
        beta: β, the rate of the variance.
        gamma: γ, the growth of the counted work of one sample.
        strong: The rate of the root mean square distance between the fine and the coarse path.
        std_errors: The standard errors of these four, by name.
        variable: The key of the rows that stands for M: "steps", "modes" or "inverse_width".
        case: Which of the paper's three cases of complexity the rates fall in.
        complexity: The same in words.
        seed: The seed, which repeats the study.
        seconds: The time on the clock.
        warnings: A sentence for each doubt.
        levels: A dict for each level, with its sizes and moments.
        settings: The problem's sizes and the chosen scheme.
        versions: Those of femspde and its libraries.

    Example:
        ```python
        study = fs.rates(fs.models.coupled("interval"), levels=3, samples=64, seed=1)
        print(study.beta, study.std_errors["beta"])
        ```
    """

    alpha: float | None
    beta: float | None
    gamma: float | None
    strong: float | None
    std_errors: dict[str, float | None]
    variable: str
    case: int | None
    complexity: str
    seed: int
    seconds: float
    warnings: list[str]
    levels: list[Row] = field(repr=False)
    settings: dict[str, Any] = field(repr=False)
    versions: dict[str, str] = field(repr=False)

    def __str__(self) -> str:
        lines, symbol = [levels_table(self.levels, _COLUMNS), ""], _SYMBOLS[self.variable]
        laws = {"alpha": "mean", "beta": "variance", "gamma": "cost", "strong": "root of the distance"}
        for name, what in laws.items():
            if (rate := self._rate(name)) is not None:
                power = f"{symbol}^{'' if name == 'gamma' else '-'}{name}"
                lines.append(f"{name:6} = {rate.value:5.2f} ± {rate.std_error:.2f}   ({what} ~ {power})")
        lines += [self.complexity, f"Seed {self.seed}."] if self.complexity else [f"Seed {self.seed}."]
        return "\n".join([*lines, *(f"Warning: {warning}" for warning in self.warnings)]).translate(_SPELLED)

    def to_dict(self) -> dict[str, Any]:
        return {"format": "femspde rates", "format_version": 1, **vars(self)}

    def save(self, folder: str | PathLike[str]) -> None:
        """Write `rates.json`, and the plots `rates.png` and, for a whole hierarchy, `levels.png`."""
        from femspde.output.diagnostics import plot_levels  # Matplotlib is slow to import.

        folder = make_folder(folder)
        write_json(folder / "rates.json", self.to_dict())
        if self.settings["refine"] is None:
            plot_levels(self.levels, folder / "levels.png")
        if any(row["distance"] is not None for row in self.levels):
            self.plot(folder / "rates.png")

    def plot(self, path: str | PathLike[str] | None = None) -> Any:
        """The rates with their fits and reference slopes, as a Matplotlib figure."""
        from femspde.output.diagnostics import plot_rates

        strong = self._rate("strong")
        fits = {name: self._rate(name) for name in ("alpha", "beta", "gamma")}
        fits["distance"] = None if strong is None else Rate(2 * strong.value, 2 * strong.std_error)
        # The plot leaves out the first row, as the base. Against a reference there is no base.
        rows = self.levels if self.settings["refine"] is None else [self.levels[0], *self.levels]
        return plot_rates(rows, fits, path, against=self.variable)

    def _rate(self, name: str) -> Rate | None:
        value, error = getattr(self, name), self.std_errors[name]
        return None if value is None or error is None else Rate(value, error)


def rates(
    problem: Problem,
    quantity: Any = None,
    *,
    samples: int,
    levels: int | None = None,
    refine: str | None = None,
    reference: Level | None = None,
    space: Any = "fem",
    method: str = "auto",
    stepper: str = "trapezoidal",
    hierarchy: Any = "default",
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    scheduler: str | None = None,
    progress: bool = True,
    refinement: str = "uniform",
) -> Rates:
    """Measure how fast the levels converge, from a fixed number of samples of Ψ(fine) − Ψ(coarse) on each.

    Args:
        problem: The equation.
        quantity: As in `estimate`. The rates are those of the first.
        samples: The number of samples on each level.
        levels: The finest level. By default the last of a listed hierarchy.
        refine: "space", "time" or "noise" doubles only that from level to level. Each level is then compared with
            a finer reference, on the same Brownian path and without antithetic paths.
        reference: The sizes of that reference.
        space: "fem", "spectral", a `FiniteElements` or a `Spectral`.
        method: "antithetic", "milstein" or "euler". Here "auto" is "antithetic".
        stepper: "trapezoidal", "crank-nicolson" or "implicit-euler".
        hierarchy: "default", "paper" or a list of `Level`.
        seed: The same seed gives the same numbers. By default a fresh one.
        workers: The number of threads. By default one for each core.
        executor: A `concurrent.futures` executor or a Dask client, in place of the threads.
        scheduler: The address of a Dask scheduler, in place of the threads.
        progress: Whether to show a bar on standard error.
        refinement: "auto" gives levels that are refined locally, as those of `estimate` are where that pays.

    Returns:
        The table of levels, and the rates fitted to it.

    Example:
        ```python
        print(fs.rates(fs.models.heat("interval"), levels=2, samples=32, refine="space", seed=1))
        ```
    """
    started, samples, seed = time.perf_counter(), whole_number(samples, "samples", 2), checked_seed(seed)
    if levels is None and isinstance(hierarchy, list | tuple):
        levels = len(hierarchy) - 1
    levels = whole_number(levels, "levels", 0)
    within_limit(samples, "samples")
    if (refine is None and reference is not None) or (refine is not None and hierarchy != "default"):
        raise InputError("Either choose a hierarchy, or refine one thing alone against a reference, but not both.")
    with open_runner(workers, executor, scheduler) as runner, progress_bar(progress) as show:
        design = design_of(problem, quantity, space, method, stepper, hierarchy, refinement=refinement)
        only = None if refine is None else refined_alone(design.discretization, refine, levels, reference)
        sampler = PathSampler(design.hierarchy, design.quantities, only=only, distances=True)
        last = mlmc.Term(levels, levels > 0 or only is not None)
        design.require_room(
            sampler.cost(last), sampler.bundle(last).fine, "The reference" if only else f"Level {levels}"
        )
        within_limit(sampler.bundle(last).fine.steps, "steps")
        twins = method in ("auto", "antithetic")
        terms = [last] if only else [mlmc.Term(level, level > 0, level > 0 and twins) for level in range(levels + 1)]
        statistics = sample_fixed(sampler, dict.fromkeys(terms, samples), seed=seed, runner=runner, progress=show)
    sampled = [(term, statistics[term]) for term in terms]
    rows = _reference_rows(design, sampler, *sampled[0]) if only else _hierarchy_rows(design, sampler, sampled)
    variable = VARIABLES[refine or "time"]
    differences = [row for row in rows if row["distance"] is not None]
    sizes = [row[variable] for row in differences] if only else effective_steps([row["steps"] for row in rows])
    fits = _fits(differences, variable, sizes)
    case, complexity = (None, "") if only else complexity_case(fits["alpha"], fits["beta"], fits["gamma"])
    alpha, beta, gamma, strong = (rate and rate.value for rate in fits.values())
    return Rates(
        alpha,
        beta,
        gamma,
        strong,
        std_errors={name: rate and rate.std_error for name, rate in fits.items()},
        variable=variable,
        case=case,
        complexity=complexity,
        seed=seed,
        seconds=time.perf_counter() - started,
        warnings=[*design.notes, *([] if only else mlmc.level_warnings(sampled))],
        levels=rows,
        settings=design.record(refine=refine, reference=design.sizes(only.fine) if only else None),
        versions=versions(),
    )


def _distance(stats: mlmc.TermStatistics, partner: int) -> Row:
    """The paper's max over time of E‖Ȳ − Y^c‖²."""
    spread = stats.extras.get(f"distance {partner}")
    if spread is None:
        return {"distance": None, "distance_error": None}
    worst = int(spread.mean.argmax())
    return {
        "distance": float(spread.mean[worst]),
        "distance_error": float(np.sqrt(spread.variance[worst] / spread.count)),
    }


def _hierarchy_rows(
    design: Design, sampler: PathSampler, sampled: list[tuple[mlmc.Term, mlmc.TermStatistics]]
) -> list[Row]:
    scores = [
        float(mlmc.telescoping_score(lower.fine, upper.coarse, upper.fine.mean)[0])
        for (_, lower), (_, upper) in pairwise(sampled)
    ]
    return [
        row_of(sampler, term, stats) | _distance(stats, 0) | {"telescoping": score}
        for (term, stats), score in zip(sampled, [None, *scores], strict=True)
    ]


def _reference_rows(design: Design, sampler: PathSampler, term: mlmc.Term, stats: mlmc.TermStatistics) -> list[Row]:
    """Each row is the reference minus that level. All levels ran together, so the seconds are shared by work."""
    rows, ladder = [], design.ladder
    for level, plan in enumerate(sampler.bundle(term).partners):
        row = row_of(sampler, term, stats, level) | _distance(stats, level)
        work = cost_of(design.discretization, Bundle(plan)).work
        size = design.problem.mesh.measure / ladder.cells(plan.resolution)
        row |= {
            "seconds": row["seconds"] * work / row["work"],
            "work": work,
            "level": level,
            "telescoping": None,
        }
        rows.append(row | {"inverse_width": size ** (-1 / design.discretization.dim)})
    return rows


def _fits(rows: list[Row], variable: str, effective: list[float]) -> dict[str, Rate | None]:
    sizes, means, variances, kurtoses, works, distances, distance_errors, counts = (
        np.array([row[key] for row in rows], np.float64).tolist()
        for key in (variable, "mean", "variance", "kurtosis", "work", "distance", "distance_error", "samples")
    )
    variance_errors = np.array(variances) * np.sqrt(np.maximum(np.array(kurtoses) - 1, 0) / counts)
    squared = fit_rate(effective, distances, distance_errors)
    return {
        "alpha": fit_rate(effective, means, np.sqrt(np.divide(variances, counts)).tolist()),
        "beta": fit_rate(effective, variances, variance_errors.tolist()),
        "gamma": fit_rate(sizes, works, [0.0] * len(rows), sign=1),
        "strong": squared and Rate(squared.value / 2, squared.std_error / 2),
    }
