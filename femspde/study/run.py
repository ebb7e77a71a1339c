"""One adaptive run: rounds of sampling, with a decision between each and the next."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress

import numpy as np

from femspde.activity import time_limit
from femspde.errors import LimitError, StorageError
from femspde.execution.dispatch import Dispatcher
from femspde.execution.runners import Runner
from femspde.machine import shortage
from femspde.mlmc import Outcome, Progress, Sampler, Term
from femspde.mlmc.auditor import Auditor
from femspde.mlmc.available_terms import Terms
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.goal import Goal
from femspde.mlmc.planner import Planner
from femspde.mlmc.rebasing import usable_bases
from femspde.mlmc.run_state import Round, RunState
from femspde.storage.store import Store

WORK_PER_SECOND = 1e9
YEAR = 365.25 * 86400
LATE = "The time limit came before the accuracy was reached, and this is the best answer so far."


class Run:
    """Its state is all that decisions rest on, so a resumed run repeats them.

    deadline: on the clock of `time.monotonic`. Without one, a run that cannot end raises LimitError.
    """

    def __init__(
        self, sampler: Sampler, goal: Goal, run_state: RunState, runner: Runner, deadline: float = math.inf
    ) -> None:
        self.sampler, self.goal, self.run_state, self.runner, self._deadline = (
            sampler,
            goal,
            run_state,
            runner,
            deadline,
        )
        self.dispatcher = Dispatcher(sampler, runner, run_state, deadline)
        self.terms = Terms(sampler, self.dispatcher.cost, run_state.antithetic, self.dispatcher.memory)
        self.total: TelescopingSum | None = None
        self.planner: Planner | None = None
        self._planned = 0.0  # the work of the whole run, as last foreseen

    def close(self) -> None:
        self.dispatcher.close()

    @time_limit(math.inf)  # It watches its own deadline, and then still has to sum up.
    def finish(self, store: Store | None = None, progress: Callable[[Progress], None] | None = None) -> Outcome:
        """Sample until the goal is met, or cannot be. The run's state is saved however that ends."""

        def tick() -> None:
            if store:
                store.save_if_due(self.run_state)
            if progress:
                progress(self._progress())

        try:
            counts = self._unfinished_counts() or self.next_counts()
            while counts and self.dispatcher.reach(counts, tick):
                counts = self.next_counts()
        except BaseException:
            if store:
                with suppress(StorageError):  # the first error is the one to report
                    store.save(self.run_state)
            raise
        finally:
            self.close()
        if store:
            store.save(self.run_state)
        if progress:
            progress(self._progress())
        return self._outcome(late=bool(counts))

    def next_counts(self) -> dict[Term, int]:
        """Decide on the next round. There are no counts when the run is over."""
        lowest, bases = usable_bases(self.run_state, self.terms)
        base, work_done = bases[-1] if bases else lowest, self.dispatcher.work_done()
        counts = {term: n for term, n in self.terms.first_counts(base).items() if not self.run_state.find(term)}
        if not counts:
            self.total = TelescopingSum(self.run_state, base, self.sampler, self.goal, work_done)
            self.planner = Planner(self.total, self.terms, work_done)
            auditor = Auditor(self.total, self.terms)
            if not self.total.lacks_modes:
                counts = auditor.follow_up(self.planner) or self.planner.next_counts() or auditor.audits()
            left = self.planner.sampling_work() if counts else 0.0
            self._planned = work_done + left
            if counts and self._deadline == math.inf:
                # Only a hopeful projection refuses a run, since early ones are noisy.
                self._refuse(self.memory_obstacle(self.planner.hoped()) or self._slowness(left))
        self._refuse(self.memory_obstacle(counts))
        self.run_state.round = Round(repr(self.goal), counts)
        return counts

    def memory_obstacle(self, terms: Iterable[Term]) -> str | None:
        term = max(terms, key=lambda term: self.dispatcher.cost(term).footprint, default=None)
        if term is None or (needed := self.dispatcher.cost(term).footprint) <= self.dispatcher.memory:
            return None
        return (
            shortage(needed, self.dispatcher.memory, f"this accuracy takes {term}, which")
            + " Ask for a larger RMSE, or use a machine with more memory."
        )

    def time_obstacle(self, work: float) -> str | None:
        workers = self.runner.workers()
        if (years := work / WORK_PER_SECOND / workers / YEAR) <= 1:
            return None
        return (
            f"This accuracy would take about {years:.2g} years on {workers} worker{'s' * (workers > 1)}. "
            "Ask for a larger RMSE, or set a time limit to get the best answer within it."
        )

    def _slowness(self, work: float) -> str | None:
        """Sobol points may yet bring the work down from ε⁻² to ε⁻¹."""
        done = self.dispatcher.work_done()
        return self.time_obstacle(math.sqrt(work * done) if self.sampler.sobol else work)

    def _refuse(self, obstacle: str | None) -> None:
        if obstacle:
            raise LimitError(obstacle)

    def _unfinished_counts(self) -> dict[Term, int]:
        """What is left of a round that was interrupted."""
        counts = self.run_state.round.counts if self.run_state.round.request == repr(self.goal) else {}
        return {term: n for term, n in counts.items() if self.run_state.lacks(term, n)}

    def _progress(self) -> Progress:
        done = self.dispatcher.work_done()
        planned = max(self._planned, done + self.dispatcher.work_left(self.run_state.round.counts))
        return Progress(done, planned, self.total.rmse if self.total else np.full(len(self.goal.rmse), np.inf))

    def _outcome(self, late: bool) -> Outcome:
        total, obstacles = self.total, [LATE] * late
        if late:
            # A new base may not yet have the terms that the one before it had.
            done, bases = self.dispatcher.work_done(), usable_bases(self.run_state, self.terms)[1]
            sums = [TelescopingSum(self.run_state, base, self.sampler, self.goal, done) for base in reversed(bases)]
            total = min(sums, key=lambda each: (each.rmse[each.decides].max(initial=0), -each.top[0]), default=None)
        if total is None:
            blow_ups = [each.message for _, each in sorted(self.run_state.blow_ups.items())]
            return Outcome.empty(len(self.goal.rmse), self.run_state.seed, blow_ups[-1:])
        finer = max([total.top[0] + 1, *(reach.top for reach in total.unreached)]), total.base[1]
        too_coarse = ~total.accurate & (total.remainder.by_axis[0] >= total.remainder.by_axis.max(axis=0))
        if (total.unreached or too_coarse.any()) and self.terms.exists(finer):
            obstacles += filter(None, [self.memory_obstacle([self.terms.default(finer, total.base)])])
        return Outcome.of(total, self.sampler.axes, obstacles, self.run_state.seed)
