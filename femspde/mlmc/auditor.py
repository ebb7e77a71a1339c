"""Which audits a sum gets, and how the run goes on where one disagrees."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.audit import Verdict, of_noise, outline_of, reach_of
from femspde.mlmc.available_terms import Terms, above, below
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.planner import Planner
from femspde.mlmc.protocol import Index, Term
from femspde.mlmc.tuning import (
    AUDIT_SHARE,
    BY_CHANCE,
    DISPUTED,
    LEAST_AUDIT_WORK,
    MOST_AUDIT_LEVELS,
    PATIENCE_WORK,
    SETTLING_WORK,
    UNSETTLED,
)


class Auditor:
    """Like the planner, it decides from moments and counted work alone."""

    def __init__(self, total: TelescopingSum, terms: Terms) -> None:
        self._total, self._terms, self._on_chain = total, terms, len(terms.sampler.axes) == 1
        self._outline = outline_of(total.records, total.base)
        costs = [(terms.cost(each.term), each.stats.count) for each in total.records.values()]
        self._spent = sum(cost.setup_work + count * cost.work for cost, count in costs)
        self._budget = max(LEAST_AUDIT_WORK, AUDIT_SHARE * self._spent)
        self._spare = max(SETTLING_WORK, self._spent / 2)

    def audits(self) -> dict[Term, int]:
        """Those that a sum which meets its tolerance still lacks."""
        total = self._total
        if not (total.goal.audited and total.accurate.all()) or total.unreached:
            return {}
        for scrutiny in total.unscrutinized:
            if self._fits(term := self._term(self._raised(scrutiny.index)), scrutiny.most_work):
                return self._first_block(term)
        least = self._least()
        if least is None or any(self._covers(each.term, least) for each in total.verdicts):
            return {}
        return self._first_block(least)

    def follow_up(self, planner: Planner) -> dict[Term, int]:
        """What must be sampled before all else, because an audit disagrees."""
        total = self._total
        for audit in total.blown_audits:
            if counts := self._joining(audit):
                return counts
        for verdict in total.verdicts:
            term, count = verdict.term, verdict.record.stats.count
            if count > 1 and self._is_inconclusive(verdict) and 3 * count * self._terms.cost(term).work <= self._spare:
                return {term: 4 * count}
            if self._disputes(verdict.bias):
                alone = of_noise(term)
                if term.more_modes and not total.noise_verdicts and self._fits(alone, np.inf):
                    return {alone: count}
                if counts := planner.on_better_base(disputed=True) or self._joining(term):
                    return counts
        if total.verdicts and self._disputes(total.unresolved):
            return self._finer(max(each.term.index for each in total.verdicts))
        return {}

    def _covers(self, audit: Term, least: Term) -> bool:
        if self._on_chain and audit.level > least.level and audit.time_level == 0:
            return True
        return audit.level >= least.level and audit.time_level >= least.time_level

    def _disputes(self, bias: Floats) -> bool:
        total = self._total
        return bool(
            (bias > np.maximum(DISPUTED * total.target, total.remainder.by_axis.sum(axis=0)))[total.decides].any()
        )

    def _is_inconclusive(self, verdict: Verdict) -> bool:
        """Whether its samples leave room for a gap that would make the answer wrong."""
        total, largest = self._total, np.abs(verdict.gap) - verdict.slack + 2 * verdict.error
        noisy = verdict.error > np.maximum(DISPUTED * total.target, np.abs(verdict.gap) / (2 * BY_CHANCE))
        return bool((noisy & (largest > UNSETTLED * total.target + total.bias))[total.decides].any())

    def _joining(self, audit: Term) -> dict[Term, int]:
        """The next layer of the terms below an audit. If the sum has them all, that is the next mesh."""
        total, terms, base, (level, time_level) = self._total, self._terms, self._total.base, reach_of(audit)
        inside = product(range(base[0], level + 1), range(base[1], time_level + 1))
        lacking = [index for index in inside if index not in total.records and terms.exists(index)]
        layer = [index for index in lacking if all(lower in total.records for _, lower in below(index, base))]
        usable = [index for index in layer or [(total.top[0] + 1, base[1])] if terms.usable(index, base)]
        return {each.term: each.least for each in (terms.pilot(terms.default(index, base)) for index in usable)}

    def _finer(self, index: Index) -> dict[Term, int]:
        """An audit on the next mesh, with fewer steps if it must. That alone may show that the cells hide nothing."""
        fewer = [0, -1] if self._on_chain else range(index[1], self._total.base[1] - 1, -1)
        for term in (self._term((index[0] + 1, time_level)) for time_level in fewer):
            if self._fits(term, PATIENCE_WORK):
                return self._first_block(term)
        return {}

    def _least(self) -> Term | None:
        """The finest mesh with more steps than the sum gives it. A mesh that would double the run gives way."""
        top = self._outline[-1][0]
        indices = [(top + 1, 0), (top, 1)] if self._on_chain else []
        indices += [(i, j + 1) for i, j in reversed(self._outline[1:])]
        terms = [term for term in map(self._term, indices) if self._fits(term, np.inf)]
        cheap = (term for term in terms if self._fits(term, max(self._budget, self._spent * (term.time_level > 0))))
        return next(cheap, min(terms, key=self._work, default=None))

    def _first_block(self, least: Term) -> dict[Term, int]:
        return {(term := self._grown(least)): self._terms.cost(term).fewest}

    def _grown(self, term: Term) -> Term:
        """With more modes, and then with more steps and a finer mesh in turn, as far as the budget goes."""
        budget = max(self._budget, self._work(term))
        richer = replace(term, more_modes=True)
        if self._terms.cost(richer).work > self._terms.cost(term).work and self._fits(richer, budget + self._budget):
            term, budget = richer, max(budget, self._work(richer))
        for axis in self._turns(term):
            finer = self._term(above(term.index, axis), term.more_modes)
            term = finer if self._fits(finer, budget) else term
        return term

    def _turns(self, term: Term) -> Iterator[int]:
        for _ in range(MOST_AUDIT_LEVELS):
            yield from (1, 0) if not self._on_chain else (0,) * (term.time_level == 0)

    def _raised(self, index: Index) -> Index:
        """An index that is worth auditing, at or above this one."""
        base, top = self._total.base, self._total.top
        if self._on_chain:
            return max(index[0], top[0] + 1), index[1]
        level = max(index[0], base[0])
        return level, max(index[1], dict(self._outline[1:]).get(level, base[1] - 1) + 1)

    def _term(self, index: Index, more_modes: bool = False) -> Term:
        return Term(index[0], True, time_level=index[1], outline=self._outline, more_modes=more_modes)

    def _work(self, term: Term) -> float:
        return self._terms.cost(term).least_work

    def _fits(self, term: Term, work: float) -> bool:
        terms = self._terms
        exists = terms.exists((term.level, 0)) and term.key not in self._total.blown_audits
        return exists and terms.cost(term).footprint <= terms.memory and self._work(term) <= work
