"""The means of plain quantities: a setting joined to the estimator, its workers and its checkpoints."""

import math
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from femspde.checks import checked_seed
from femspde.execution.runners import Runner
from femspde.execution.store import Store
from femspde.levels.brownian import Tilt
from femspde.levels.sampling import PathSampler
from femspde.mlmc import Outcome, Progress
from femspde.mlmc.goal import Goal, Reach
from femspde.mlmc.ledger import Ledger
from femspde.mlmc.tuning import WINDOW
from femspde.problem.quantities import Quantity
from femspde.study.forecasting import Projection, project
from femspde.study.identity import digest
from femspde.study.resolution import doubts, needs
from femspde.study.run import Run
from femspde.study.setting import Row, Setting

ANTITHETIC = {"auto": None, "antithetic": True, "milstein": False, "euler": False}
# Even a run that is out of time gets this long, for a first rough answer.
_LEAST_SECONDS = 0.2

Tolerance = float | Sequence[float]


@dataclass(frozen=True)
class Means:
    outcome: Outcome
    sampler: PathSampler
    setting: Setting

    def rows(self, column: int = 0) -> list[Row]:
        """The table of terms for one of the quantities."""
        return [
            self.setting.row(self.sampler, term, tally, column=column) | {"weight": float(weight), "sobol": term.sobol}
            for (term, tally), weight in zip(self.outcome.levels, self.outcome.weights[:, column], strict=True)
        ]


class Estimation:
    """One call of `estimate`, which may take several runs. Closing it releases the folder.

    deadline: on the clock of `time.monotonic`.
    identity: of the problem, for the checkpoints in the folder `out`.
    """

    def __init__(
        self,
        setting: Setting,
        runner: Runner,
        seed: int | None,
        deadline: float = math.inf,
        out: str | PathLike[str] | None = None,
        identity: str = "",
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.setting, self.runner, self.deadline, self._progress = setting, runner, deadline, progress
        self._asked_seed, self._out, self._identity, self._stores = seed, out, identity, ExitStack()
        self.seed = checked_seed(seed)

    def close(self) -> None:
        self._stores.close()

    def record(self, **further: Any) -> dict[str, Any]:
        return self.setting.record(estimator=self.setting.hierarchy.estimator, **further)

    def means(
        self,
        quantities: Mapping[str, Quantity],
        rmse: Tolerance,
        relative: Tolerance,
        stage: int = 0,
        tilt: Tilt | None = None,
        fields: bool = True,
    ) -> Means:
        """Each quantity to the looser of its two tolerances. One whose RMSE is infinite is only reported.

        Each `stage` has its own checkpoint and its own random numbers. Stage 0 must come first: if no seed was
        given, its checkpoint sets `seed`.
        """
        setting, antithetic = self.setting, ANTITHETIC[self.setting.discretization.method]
        sampler = PathSampler(setting.hierarchy, quantities, fields=fields, tilt=tilt)
        store = ledger = None
        if self._out is not None:
            name = f"checkpoint-{stage}" if stage else "checkpoint"
            store = self._stores.enter_context(Store(Path(self._out), self.fingerprint(), name))
            ledger = store.load(None if stage else self._asked_seed, antithetic)
        if ledger and not stage:
            self.seed = ledger.seed
        # Python's whole numbers have no end, so no seed of a later stage is another run's.
        ledger = ledger or Ledger(self.seed + (stage << 128), antithetic)
        goal, unresolved = self._goal(len(quantities), rmse, relative)
        deadline = max(self.deadline, time.monotonic() + _LEAST_SECONDS)
        outcome = Run(sampler, goal, ledger, self.runner, deadline).finish(store, self._progress)
        warnings = [*unresolved, *outcome.warnings]
        outcome = replace(outcome, seed=self.seed, converged=outcome.converged and not unresolved, warnings=warnings)
        return Means(outcome, sampler, setting)

    def projection(
        self, quantities: Mapping[str, Quantity], rmse: Tolerance, relative: Tolerance
    ) -> tuple[Projection, list[Row]]:
        """What `means` would take, and its table of terms."""
        setting = self.setting
        sampler = PathSampler(setting.hierarchy, quantities, fields=True)
        goal, unresolved = self._goal(len(quantities), rmse, relative)
        ledger = Ledger(self.seed, ANTITHETIC[setting.discretization.method])
        plan = project(Run(sampler, goal, ledger, self.runner, deadline=sys.float_info.max))
        rows = [
            {"level": term.level, **setting.sizes(sampler.bundle(term).fine), "samples": n} for term, n in plan.levels
        ]
        return replace(plan, warnings=[*unresolved, *plan.warnings]), rows

    def fingerprint(self) -> str:
        """With the first levels' sizes, so that samples of two different hierarchies are never mixed."""
        hierarchy = self.setting.hierarchy
        last = hierarchy.first + WINDOW if hierarchy.last is None else hierarchy.last
        plans = [hierarchy.plan(level) for level in range(hierarchy.first, last + 1)]
        sizes = [(self.setting.sizes(plan), plan.grid.runs) for plan in plans]
        return f"{self._identity}-{digest([hierarchy.estimator, self.setting.ladder.name, sizes])}"

    def _goal(self, count: int, rmse: Tolerance, relative: Tolerance) -> tuple[Goal, list[str]]:
        """With a sentence for each feature that no level will resolve."""
        setting = self.setting
        rmse, relative = (np.broadcast_to(each, count).astype(float).tolist() for each in (rmse, relative))
        # The levels below a mesh are tried on the user's own quantities.
        same = count == len(setting.quantities)
        found = needs(setting, rmse if same else [min(rmse)] * len(setting.quantities), max(relative), self.runner)
        scale = setting.hierarchy.levels_per_refinement
        reach = [Reach(scale * need.refinements, scale * need.trusted_from, need.cause) for need in found]
        listed = setting.hierarchy.last is not None
        return Goal(tuple(rmse), tuple(relative), () if listed else tuple(reach)), doubts(setting, found)
