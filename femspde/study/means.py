"""The means of plain quantities: a design joined to the estimator, its workers and its checkpoints."""

import math
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femspde.activity import doing
from femspde.checks import checked_seed
from femspde.design.design import Design
from femspde.execution.runners import Runner
from femspde.levels.advice import advice_on_degree
from femspde.levels.sampling import PathSampler
from femspde.levels.snapshots import Fields
from femspde.mesh.simplicial import Mesh
from femspde.mlmc import Outcome, Progress, Term
from femspde.mlmc.goal import Goal
from femspde.mlmc.protocol import Index
from femspde.mlmc.run_state import RunState
from femspde.storage.folder import FIRST, RunFolder, checkpoint_name
from femspde.study.forecasting import Projection, project
from femspde.study.goals import goal_of
from femspde.study.questions.runs import Job
from femspde.study.run import Run
from femspde.study.term_rows import Row, row_of

ANTITHETIC = {"auto": None, "antithetic": True, "milstein": False, "euler": False}
# Even a run that is out of time gets this long, for a first rough answer.
_LEAST_SECONDS = 0.2
# An audit that finds the modes too few starts the run again, up to so many times. That is 64 times the modes.
_MOST_RAISES = 3
_USE_PROBABILITY = (
    "A Functional jumps, which needs many samples. Ask for that part as Probability(quantity, above=…), "
    "which is much faster and also finds rare events."
)


@dataclass(frozen=True)
class SampledMeans:
    outcome: Outcome
    sampler: PathSampler
    design: Design

    value = property(lambda self: self.outcome.value)
    std_error = property(lambda self: self.outcome.std_error)
    bias = property(lambda self: self.outcome.bias)
    converged = property(lambda self: self.outcome.converged)
    warnings = property(lambda self: self.outcome.warnings)

    @doing("summing the fields")
    def fields(self) -> tuple[Mesh | None, Fields, dict[float, Fields]]:
        """The mesh, the fields at the end time, and those at each time. The first column's weights serve for them."""
        design, outcome = self.design, self.outcome
        if not outcome.levels:
            return None, {}, {}
        pairs = zip(outcome.levels, outcome.weights[:, 0], strict=True)
        terms = [(self.sampler.bundle(term), weight, stats.extras) for (term, stats), weight in pairs]
        return design.snapshots.summed(terms, design.ladder, design.discretization.statement)

    def resolving(self, column: int, error: float) -> Index:
        """The mesh and the time level from which on the column's mean is within this error along each axis."""
        outcome, hierarchy = self.outcome, self.design.hierarchy
        indices = np.array([term.index for term, _ in outcome.levels])
        means = np.array([stats.sample.mean[column] for _, stats in outcome.levels])
        added, floor = means * (outcome.weights[:, column] - 1), [hierarchy.first, 0]
        for number, axis in enumerate(self.sampler.axes):
            along = indices[:, number]
            levels, tail = np.unique(along), added[along == along.max()].sum()
            gaps = np.abs([tail + means[along > level].sum() for level in levels])
            if gaps[-1] > error:
                floor[number] = int(levels[-1]) + math.ceil(math.log2(gaps[-1] / error) / axis.weak_order)
            elif (gaps > error).any():
                floor[number] = int(levels[gaps > error].max()) + 1
            elif levels[0] > floor[number]:
                floor[number] = int(levels[0])  # Nothing is known of the levels that this run has left behind.
        return floor[0] if hierarchy.last is None else min(floor[0], max(hierarchy.first, hierarchy.last - 2)), floor[1]

    def audit(self, column: int = 0) -> Row | None:
        """What the audit that reaches furthest found for one of the quantities."""
        if (verdict := self.outcome.audit) is None:
            return None
        row = row_of(self.sampler, verdict.term, verdict.record.stats)
        found = {"gap": verdict.gap, "std_error": verdict.error, "unresolved": verdict.unresolved}
        sizes = {name: row[name] for name in ("level", "dofs", "steps", "modes", "samples", "seconds")}
        return sizes | {name: float(values[column]) for name, values in found.items()}

    def rows(self, column: int = 0) -> list[Row]:
        """The table of terms for one of the quantities."""
        return [
            row_of(self.sampler, term, stats, column=column) | {"weight": float(weight), "sobol": term.sobol}
            for (term, stats), weight in zip(self.outcome.levels, self.outcome.weights[:, column], strict=True)
        ]


class Estimation:
    """One call of `estimate`, which may take several runs.

    deadline: on the clock of `time.monotonic`.
    """

    def __init__(
        self,
        design: Design,
        runner: Runner,
        seed: int | None,
        deadline: float = math.inf,
        folder: RunFolder | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.design, self.runner, self.deadline, self._progress = design, runner, deadline, progress
        self._asked_seed, self._folder = seed, folder
        self.seed = checked_seed(seed)

    def record(self, **further: Any) -> dict[str, Any]:
        return self.design.record(estimator=self.design.hierarchy.estimator, **further)

    def means(self, job: Job) -> SampledMeans:
        """Each column to the looser of its two tolerances. One whose RMSE is infinite is only reported.

        Job 0 must come first: if no seed was given, its checkpoint sets `seed`.
        """
        sampler = self._sampler(job)
        goal, notes = goal_of(self.design, job, sampler)
        outcome = self._sampled(job, sampler, goal)
        if outcome.lacks_modes and self.design.discretization.modes.times_raised < _MOST_RAISES:
            self.design = self.design.with_more_modes()
            return self.means(job)
        with np.errstate(all="ignore"):
            tolerance = goal.tolerance(outcome.value)
            shares = outcome.bias / tolerance
            doubts = [
                doubt.reason
                for doubt in self.design.doubts
                if not doubt.steps and (doubt.share == math.inf or (doubt.share * abs(outcome.value) > tolerance).any())
            ]
        in_space = any("bias in space" in warning for warning in outcome.warnings)
        shortfall = float(shares[np.isfinite(shares)].max(initial=1)) if in_space else 1.0
        advice = self._advice(sampler, [(term, stats.count) for term, stats in outcome.levels], shortfall)
        if not outcome.converged and sampler.sharp.any():
            advice.append(_USE_PROBABILITY)
        warnings = [*doubts, *outcome.warnings, *notes, *advice]
        outcome = replace(outcome, seed=self.seed, converged=outcome.converged and not doubts, warnings=warnings)
        return SampledMeans(outcome, sampler, self.design)

    def _sampled(self, job: Job, sampler: PathSampler, goal: Goal) -> Outcome:
        antithetic, store, run_state = ANTITHETIC[self.design.discretization.method], None, None
        if (statement := self.design.discretization.statement).inputs and not statement.terms:
            antithetic = False  # Without noise in time, a twin is the path itself.
        if self._folder is not None:
            name = checkpoint_name(job.number, self.design, self.seed, job.shape)
            seed = self._asked_seed if name == FIRST else None
            store, run_state = self._folder.open(name, self.design, sampler, seed, antithetic)
            if run_state and name == FIRST:
                self.seed = run_state.seed
        # Python's whole numbers have no end, so no seed of a later job is another run's.
        run_state = run_state or RunState(self.seed + (job.number << 128), antithetic)
        deadline = max(self.deadline, time.monotonic() + _LEAST_SECONDS)
        return Run(sampler, goal, run_state, self.runner, deadline).finish(store, self._progress)

    def projection(self, job: Job) -> tuple[Projection, list[Row]]:
        """What `means` would take, and its table of terms."""
        design, sampler = self.design, self._sampler(job)
        goal, notes = goal_of(design, job, sampler)
        run_state = RunState(self.seed, ANTITHETIC[design.discretization.method])
        plan = project(Run(sampler, goal, run_state, self.runner, deadline=sys.float_info.max))
        rows = [
            {"level": term.level, **design.sizes(sampler.bundle(term).fine), "samples": n} for term, n in plan.levels
        ]
        return replace(plan, warnings=[*notes, *plan.warnings, *self._advice(sampler, plan.levels)]), rows

    def _advice(self, sampler: PathSampler, counts: Sequence[tuple[Term, int]], shortfall: float = 1.0) -> list[str]:
        if self.design.hierarchy.last is not None:
            return []
        work: dict[int, float] = defaultdict(float)
        for term, count in counts:
            cost = sampler.cost(term)
            work[sampler.bundle(term).fine.resolution] += cost.work * count + cost.setup_work
        return advice_on_degree(self.design.discretization, work, shortfall)

    def _sampler(self, job: Job) -> PathSampler:
        fields = self.design.snapshots if job.fields else None
        return PathSampler(self.design.hierarchy, job.quantities, fields=fields, tilt=job.tilt, floor=job.floor)
