"""The next round's sample counts. They follow from moments and counted work alone, never the clock."""

import math
from functools import cached_property, partial

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.allocation import Summand
from femspde.mlmc.bias import Outlook
from femspde.mlmc.evidence import Evidence
from femspde.mlmc.goal import Goal
from femspde.mlmc.options import BIAS_SHARE, Hierarchy, Option, Options
from femspde.mlmc.protocol import Term

# A round lowers the standard error by at most this factor, so a run that is stopped is balanced.
STAGE = 2.2
# Rounds aim a little below the variance budget, or many would end just short of it.
AIM = 0.98
# A third and a fourth level mean are taken as evidence for the bias if their pilots cost at most this.
EVIDENCE_WORK = {2: 1e8, 3: 1e7}
# Means that do not decay are followed while a level's pilot costs no more than this.
PATIENCE_WORK = 1e9
MOST_PATIENCE = 12
# The share of a new level's pilot work that each of the two levels below may get with it.
COMPANY = 0.05
# A level that adds only this share to the work is not worth a doubt.
SMALL_CHANGE = 0.15
# The variance is first brought down to this share of the squared RMSE.
FIRST_SHARE = 0.7
# Before a doubtful level, this share of its cost may go into a second look at the means below.
SECOND_LOOK = 0.15
# A mean is sharp enough once its error is this share of its size, or of the RMSE.
NOISY = 0.02


def pilot_counts(first_level: int, hierarchy: Hierarchy) -> dict[Term, int]:
    """The first round: the base, and two level means if there are as many."""
    levels = range(first_level + 1, min(first_level + 2, hierarchy.ceiling) + 1)
    terms = [Term(first_level, False, False), *map(hierarchy.coupled, levels)]
    return {term: hierarchy.pilot(term) for term in terms}


class Planner:
    """The decision at one boundary between rounds."""

    def __init__(self, evidence: Evidence, hierarchy: Hierarchy, goal: Goal, work_done: float) -> None:
        self._evidence, self._hierarchy, self._goal, self._work_done = evidence, hierarchy, goal, work_done
        self._options = Options(evidence, hierarchy, work_done)
        self._lowest_top = self._required_top()

    def next_counts(self) -> dict[Term, int]:
        """The counts to reach in the next round. There are none when the run is over."""
        evidence = self._evidence
        accurate = (evidence.rmse <= evidence.target) & (evidence.bias <= BIAS_SHARE * evidence.target)
        if accurate.all() and self._lowest_top <= evidence.top:
            return self._trusted_counts()
        return self._counts(self._ending("cautious", evidence.target))

    @cached_property
    def likely(self) -> Option:
        """How the run will probably end."""
        return self._ending("likely", self._evidence.target)

    @cached_property
    def hoped(self) -> Option:
        """How the run ends if all goes well."""
        evidence = self._evidence
        loosest = self._goal.tolerance(np.abs(evidence.value) + 3 * evidence.known_error)
        return self._ending("hopeful", np.maximum(evidence.target, loosest))

    def _ending(self, outlook: Outlook, target: Floats) -> Option:
        return self._options.cheapest(partial(self._evidence.tail.after, outlook=outlook), target, self._lowest_top)

    def _required_top(self) -> int:
        """The level that the run must include, whatever the bias estimate says."""
        evidence, hierarchy = self._evidence, self._hierarchy
        top, means = evidence.top, len(evidence.coupled)
        if top >= hierarchy.ceiling:
            return top
        work = hierarchy.pilot_work(hierarchy.coupled(top + 1))
        # The first levels are often too coarse to decay, so more is spent on getting past them.
        allowance = max(PATIENCE_WORK, 30 * self._work_done if means < 5 else 0.0)
        patient = means < 3 or (means < MOST_PATIENCE and work <= allowance)
        if work <= EVIDENCE_WORK.get(means, -1) or (patient and np.isinf(evidence.bias).any()):
            top += 1
        return top if self._goal.reach is None else max(top, self._goal.reach)

    def _counts(self, expected: Option) -> dict[Term, int]:
        evidence = self._evidence
        # The bias estimate falls as its noise does, so its share is not taken from the variance early.
        budget = np.maximum(expected.budget, FIRST_SHARE * evidence.target**2)
        stage = np.maximum(AIM * budget, (evidence.std_error / STAGE) ** 2)
        present = self._options.ending_on(evidence.top, stage)
        goes_on = expected.top > evidence.top
        if goes_on and self._next_level_is_due(present, stage, bool((stage <= budget).all())):
            return self._with_next_level(expected, stage)
        if (evidence.std_error**2 > budget).any() and (counts := _counts_of(present)):
            return counts
        if counts := self._pinning(expected, in_doubt=goes_on and self.hoped.top == evidence.top):
            return counts
        if goes_on:
            return self._with_next_level(expected, stage)
        if (evidence.std_error**2 <= expected.budget).all():
            return {}
        return _counts_of(self._options.ending_on(evidence.top, AIM * expected.budget))

    def _trusted_counts(self) -> dict[Term, int]:
        """More samples for the terms whose tails are too heavy for their counts."""
        summands = self._options.ending_on(self._evidence.top, self._evidence.target**2).summands
        return {each.term: each.least for each in summands if 0 < each.drawn < each.least}

    def _next_level_is_due(self, present: Option, stage: Floats, last_stage: bool) -> bool:
        """Whether to add a level before the present ones have all their samples.

        A level cannot be taken back, so a dear one waits unless it is needed even if all goes well.
        """
        evidence = self._evidence
        extra_work = self._options.ending_on(evidence.top + 1, stage).work - present.work
        if self._lowest_top > evidence.top or extra_work <= SMALL_CHANGE * (self._work_done + present.work):
            return True
        if self.hoped.top == evidence.top:
            return False
        bias_rules = (evidence.tail.after(0, "hopeful") ** 2 > stage).any()
        return bool(last_stage or bias_rules or extra_work <= present.work)

    def _with_next_level(self, expected: Option, stage: Floats) -> dict[Term, int]:
        summands = [each for each in expected.summands if each.term.level <= self._evidence.top + 1]
        counts = _counts_of(Option.of(summands, stage))
        # The new level's variance is only a guess until its pilot is in.
        new = summands[-1]
        counts[new.term] = min(counts[new.term], 2 * new.least)
        # Beside a dear pilot, sharper means below it cost little, and may spare the level after it.
        for each in summands[1:-1][-2:]:
            count = min(int(COMPANY * new.least * new.work / each.work), 4 * each.drawn)
            if count > max(each.drawn, counts.get(each.term, 0)):
                counts[each.term] = count
        return counts

    def _pinning(self, expected: Option, in_doubt: bool) -> dict[Term, int]:
        """Samples that sharpen the last level means, if less doubt about the bias would repay them.

        `in_doubt` says that a further level is planned, but may not be needed.
        """
        evidence = self._evidence
        last = [each for each in expected.summands[1:] if 0 <= evidence.top - each.term.level < 3]
        last = [each for each in last if self._is_noisy(each)]
        if not last:
            return {}
        for effort in (0.25, 1.0, 3.0, 7.0):
            counts, price = _sharpening(last, effort)
            if counts and price < expected.work / 2:
                sharper = evidence.bias_with({term.level: count for term, count in counts.items()})
                option = self._options.cheapest(sharper.after, evidence.target, self._lowest_top)
                if option.top == evidence.top and option.work + price < expected.work:
                    return counts
        # The means will also move, and the one that raises the doubt may be a fluke.
        counts, price = _sharpening(last, 1.0)
        if not in_doubt:
            return {}
        stake = self._options.ending_on(evidence.top + 1, FIRST_SHARE * evidence.target**2).work
        return counts if price < SECOND_LOOK * stake else {}

    def _is_noisy(self, summand: Summand) -> bool:
        mean = self._evidence.coupled[summand.term.level].tally.sample.mean
        error = np.sqrt(summand.variance / summand.drawn)
        return bool((error > NOISY * np.maximum(np.abs(mean), self._evidence.target)).any())


def _sharpening(summands: list[Summand], effort: float) -> tuple[dict[Term, int], float]:
    """Counts that spend on each term `effort` times what the last one has cost, and their price."""
    work = effort * summands[-1].drawn * summands[-1].work
    wanted = [(each, min(int(work / each.work), 7 * each.drawn)) for each in summands]
    extra = [(each, more) for each, more in wanted if more >= each.drawn / 2]
    return {each.term: each.drawn + more for each, more in extra}, sum(more * each.work for each, more in extra)


def _counts_of(option: Option) -> dict[Term, int]:
    pairs = zip(option.summands, option.counts, strict=True)
    return {each.term: math.ceil(count) for each, count in pairs if count > each.drawn}
