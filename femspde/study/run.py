"""One adaptive run: rounds of sampling, with a decision between each and the next."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from femspde.errors import InputError, LimitError
from femspde.execution.dispatch import Dispatcher
from femspde.execution.runners import Runner
from femspde.mlmc.evidence import Evidence
from femspde.mlmc.goal import Goal
from femspde.mlmc.ledger import Ledger, Round
from femspde.mlmc.options import Hierarchy
from femspde.mlmc.outcome import Progress
from femspde.mlmc.planner import Planner, pilot_counts
from femspde.mlmc.protocol import Sampler, Term
from femspde.study.limits import footprint, memory_obstacle, time_obstacle

FINEST_LEVEL = 40


class Run:
    """The ledger is the only state that decisions rest on, so a resumed run repeats them."""

    def __init__(
        self, sampler: Sampler, goal: Goal, ledger: Ledger, runner: Runner, deadline: float = math.inf
    ) -> None:
        last = FINEST_LEVEL if sampler.last_level is None else sampler.last_level
        if goal.reach is not None and goal.reach > last:
            raise InputError(f"The run cannot reach level {goal.reach}. Ask for level {last} at most.")
        self.sampler, self.goal, self.ledger = sampler, goal, ledger
        self.dispatcher = Dispatcher(sampler, runner, ledger, deadline)
        self.hierarchy = Hierarchy(self.dispatcher.cost, sampler.granule, ledger.antithetic, last)
        self.evidence: Evidence | None = None
        self.planner: Planner | None = None
        self._runner = runner
        self._planned_at = 0.0  # the work done when the planner decided

    def close(self) -> None:
        self.dispatcher.close()

    def unfinished_counts(self) -> dict[Term, int]:
        """What to draw before any decision: the round that was interrupted, or else the pilot."""
        pilot = pilot_counts(self.sampler.first_level, self.hierarchy)
        if self.ledger.round.request == repr(self.goal):
            counts = self.ledger.round.counts
        else:
            counts = {term: n for term, n in pilot.items() if not self.ledger.find(term)}
        return {term: n for term, n in counts.items() if n > self.ledger.count(term)}

    def draw(self, counts: dict[Term, int], tick: Callable[[], None]) -> bool:
        """Draw a round. False if the time ran out."""
        self.require_room(counts)
        self.ledger.round = Round(repr(self.goal), counts)
        return self.dispatcher.reach(counts, tick)

    def read(self) -> Evidence | None:
        """Bring the evidence up to date. There is none before the first block of the base."""
        if self.ledger.find(Term(self.sampler.first_level, False, False)):
            self.evidence = Evidence(self.ledger, self.sampler, self.goal, self.dispatcher.work_done())
        return self.evidence

    def next_counts(self, refuse: bool) -> dict[Term, int]:
        """The next round's counts, if any. With `refuse`, a run that cannot end raises LimitError."""
        evidence = self.read()
        assert evidence is not None
        self._planned_at = self.dispatcher.work_done()
        planner = Planner(evidence, self.hierarchy, self.goal, self._planned_at)
        counts = planner.next_counts()
        self.planner = planner if counts else None
        if counts and refuse:
            # Only the hopeful projection refuses a run, since early ones are noisy.
            self.require_room(each.term for each in planner.hoped.summands)
            if obstacle := time_obstacle(planner.hoped.work, self._runner.workers()):
                raise LimitError(obstacle)
        return counts

    def progress(self) -> Progress:
        done = self.dispatcher.work_done()
        planned = done + self.dispatcher.work_left(self.ledger.round.counts)
        if self.planner:
            planned = max(planned, self._planned_at + self.planner.likely.work)
        rmse = self.evidence.rmse if self.evidence else np.full(self.goal.quantities, np.inf)
        return Progress(done, planned, rmse)

    def memory_obstacle(self, terms: Iterable[Term]) -> str | None:
        return memory_obstacle(terms, self.dispatcher.cost, self.dispatcher.memory)

    def require_room(self, terms: Iterable[Term]) -> None:
        if obstacle := self.memory_obstacle(terms):
            raise LimitError(obstacle)

    def require_room_to_start(self) -> None:
        """Refuse a run whose pilot, or the level that it must reach, does not fit."""
        first, reach = self.sampler.first_level, self.goal.reach
        terms = list(pilot_counts(first, self.hierarchy))
        self.require_room(terms if reach is None or reach <= first else [*terms, self.hierarchy.coupled(reach)])

    def keep_to_levels_that_fit(self) -> str | None:
        """Lower the ceiling to the finest level that fits in memory, and say what bars the next."""
        for level in range(self.sampler.first_level + 1, self.hierarchy.ceiling + 1):
            term = self.hierarchy.coupled(level)
            if footprint(self.dispatcher.cost(term)) > self.dispatcher.memory:
                self.hierarchy = replace(self.hierarchy, ceiling=level - 1)
                return self.memory_obstacle([term])
        return None
