"""The sums that a run could end with, and what each would still cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.allocation import Summand, allocate, remaining_work
from femspde.mlmc.evidence import Evidence
from femspde.mlmc.ledger import Record
from femspde.mlmc.protocol import Cost, Term
from femspde.mlmc.variances import decay_ratio, quotient, twin_gain

# The bias may take at most this share of the RMSE, since it is the less certain of the two errors.
BIAS_SHARE = 0.9
PILOT_SAMPLES = 128
PILOT_WORK = 1e7
# A variance is trusted after this many samples for each unit of kurtosis, where they can be afforded.
SAMPLES_PER_KURTOSIS = 24
SPARE_WORK = 2e7
SPARE_SHARE = 0.02
# A higher base has to promise this much of the cost, since its variance is known less well.
BASE_MARGIN = 0.85


@dataclass(frozen=True)
class Hierarchy:
    """The terms that a run may use."""

    cost: Callable[[Term], Cost]
    granule: int
    antithetic: bool | None
    ceiling: int  # the finest level allowed

    def pilot(self, term: Term) -> int:
        """The first samples of a term: a single granule where they are dear."""
        count = max(32, min(PILOT_SAMPLES, PILOT_WORK / max(self.cost(term).work, 1.0)))
        return max(math.ceil(32 / self.granule), int(count / self.granule)) * self.granule

    def pilot_work(self, term: Term) -> float:
        cost = self.cost(term)
        return self.pilot(term) * cost.work + cost.setup_work

    def coupled(self, level: int) -> Term:
        """The term that a level's pilot draws by default."""
        return Term(level, True, self.antithetic is not False)


@dataclass(frozen=True)
class Option:
    summands: list[Summand]  # base first
    budget: Floats  # for the variance of the sum
    counts: Floats
    work: float  # still to be done

    @classmethod
    def of(cls, summands: list[Summand], budget: Floats) -> "Option":
        counts = allocate(summands, budget)
        return cls(summands, budget, counts, remaining_work(summands, counts))

    @property
    def top(self) -> int:
        return self.summands[-1].term.level


class Options:
    """Prices sums by counted work, from the evidence of one moment."""

    def __init__(self, evidence: Evidence, hierarchy: Hierarchy, work_done: float) -> None:
        self._evidence, self._hierarchy = evidence, hierarchy
        self._spare_work = max(SPARE_WORK, SPARE_SHARE * work_done)
        self._coupled = [self._sampled(level) for level in evidence.coupled]
        self.base = self._best_base()

    def cheapest(self, bias_after: Callable[[int], Floats], target: Floats, lowest_top: int) -> Option:
        """The cheapest way to the RMSE `target`, if k more levels leave the bias `bias_after(k)`.

        If no level is enough, the option ends on the finest one allowed.
        """
        evidence, ceiling = self._evidence, max(self._hierarchy.ceiling, self._evidence.top)
        best = None
        for top in range(min(max(evidence.top, lowest_top), ceiling), ceiling + 1):
            bias = bias_after(top - evidence.top)
            # An unknown bias cannot be priced. The planner adds levels for it one at a time.
            bias = np.where(np.isfinite(bias), bias, 0.5 * target)
            if top < ceiling and (bias > BIAS_SHARE * target).any():
                continue
            option = self.ending_on(top, target**2 - np.minimum(bias, BIAS_SHARE * target) ** 2)
            if best and option.work >= best.work:
                break
            best = option
        assert best is not None
        return best

    def ending_on(self, top: int, budget: Floats) -> Option:
        summands = self._from(self.base, self._coupled)
        for level in range(self._evidence.top + 1, top + 1):
            choices = [[*summands, each] for each in self._foreseen(level)]
            # On a dear level that needs only its pilot, a twin is wasted even where it cuts the variance.
            summands = min(choices, key=lambda c: Option.of(c, budget).work) if choices[1:] else choices[0]
        return Option.of(summands, budget)

    def _from(self, base: int, coupled: list[Summand]) -> list[Summand]:
        evidence, term = self._evidence, Term(base, False, False)
        first = self._summand(term, evidence.base_variance(base), evidence.bases.get(base))
        return [first, *(each for each in coupled if each.term.level > base)]

    def _best_base(self) -> int:
        """Coarse levels are dropped if they add more variance than they save."""
        evidence = self._evidence

        # A dropped level is never sampled again, so a cautious guess at its variance must not condemn it.
        measured = [
            replace(each, variance=evidence.coupled[each.term.level].tally.sample.variance) for each in self._coupled
        ]

        def work(base: int) -> float:
            option = Option.of(self._from(base, measured), evidence.target**2 / 2)
            return option.work if base in evidence.bases else (option.work + PILOT_WORK) / BASE_MARGIN

        return min([evidence.base, *range(evidence.first, evidence.top)], key=work)

    def _summand(self, term: Term, variance: Floats, record: Record | None) -> Summand:
        cost, least = self._hierarchy.cost(term), self._hierarchy.pilot(term)
        work = max(cost.work, 1.0)
        if record is None:
            return Summand(term, variance, work, 0, least, cost.setup_work if term.coupled else 0.0)
        kurtosis = record.tally.sample.kurtosis
        # Samples that are all equal may just have missed a rare event.
        wanted = SAMPLES_PER_KURTOSIS * np.where(kurtosis > 0, kurtosis, 100).max()
        return Summand(term, variance, work, record.tally.count, int(min(wanted, self._spare_work / work)))

    def _sampled(self, level: int) -> Summand:
        record, term = self._evidence.coupled[level], self._hierarchy.coupled(level)
        if self._hierarchy.antithetic is None:
            cost, plain = self._hierarchy.cost, Term(level, True, False)
            if self._gain(level).min() * cost(term).work >= cost(plain).work:
                term = plain
        return self._summand(term, self._evidence.variances[level], record)

    def _foreseen(self, level: int) -> list[Summand]:
        """The ways to sample a level that has no samples yet, with extrapolated variances."""
        evidence, term = self._evidence, self._hierarchy.coupled(level)
        last = evidence.coupled[evidence.top]
        ratio = decay_ratio([r.tally.plain.variance for r in evidence.coupled.values()], evidence.weak_order)
        plain = last.tally.plain.variance * ratio ** (level - evidence.top)
        default = self._summand(term, plain * self._gain(level) if term.antithetic else plain, None)
        if self._hierarchy.antithetic is not None or self._hierarchy.pilot_work(term) <= self._spare_work:
            return [default]
        return [default, self._summand(replace(term, antithetic=False), plain, None)]

    def _gain(self, level: int) -> Floats:
        """The share of the variance that a twin leaves: measured, or else foreseen from below."""
        evidence = self._evidence
        record = evidence.coupled.get(level)
        if record and record.trial:
            return np.minimum(quotient(*record.trial.variance), 1.0)
        if level - 1 == evidence.first:
            return twin_gain(evidence.coupled[level])
        below = self._gain(level - 1)
        return below * np.maximum(below, 2.0**-evidence.weak_order)
