"""The terms that a run may use: how to sample each, and what that would cost."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from femspde.mlmc.allocation import Summand
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.protocol import Cost, Index, Sampler, Term
from femspde.mlmc.term_statistics import PLAIN, SAMPLE
from femspde.mlmc.tuning import (
    CHEAP_WORK,
    EVIDENCE_WORK,
    RARE_SAMPLES,
    REPLICATES,
    SAMPLES_PER_KURTOSIS,
    SMALL_CHANGE,
    WINDOW,
)

FINEST_LEVEL = 40


def below(index: Index, base: Index) -> Iterator[tuple[int, Index]]:
    """Each axis on which the index lies above the base, with its neighbour down that axis."""
    if index[0] > base[0]:
        yield 0, (index[0] - 1, index[1])
    if index[1] > base[1]:
        yield 1, (index[0], index[1] - 1)


def above(index: Index, axis: int) -> Index:
    return index[0] + (axis == 0), index[1] + (axis == 1)


@dataclass(frozen=True)
class Terms:
    """`antithetic` is the run's. `memory` is the bytes that a term may take."""

    sampler: Sampler
    cost: Callable[[Term], Cost]
    antithetic: bool | None
    memory: int

    def exists(self, index: Index) -> bool:
        lasts = [FINEST_LEVEL if axis.last is None else axis.last for axis in self.sampler.axes]
        return index[0] <= lasts[0] and index[1] <= (lasts[1] if lasts[1:] else 0)

    def usable(self, index: Index, base: Index) -> bool:
        return self.exists(index) and self.cost(self.default(index, base)).footprint <= self.memory

    def default(self, index: Index, base: Index) -> Term:
        """With twins and Sobol points wherever they are allowed."""
        term = Term.at(index, base)
        in_time = term.time_coupled if len(self.sampler.axes) > 1 else term.coupled
        term = replace(term, antithetic=in_time and self.antithetic is not False, sobol=self.sampler.sobol)
        return replace(term, antithetic=False) if term.antithetic and self.cost(term).fewest == 1 else term

    def pilot(self, term: Term) -> Summand:
        """A term that has no samples yet. It gets more than the fewest where they are cheap."""
        cost = self.cost(term)
        least = cost.fewest * (WINDOW if cost.fewest > 1 and WINDOW * cost.fewest * cost.work <= CHEAP_WORK else 1)
        return Summand(term, np.zeros(1), max(cost.work, 1.0), 0, least, cost.setup_work, cost.fewest > 1)

    def first_counts(self, base: Index) -> dict[Term, int]:
        """The base, two differences along each axis, and the first mixed one."""
        steps = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
        indices = [(base[0] + i, base[1] + j) for i, j in steps]
        pilots = [self.pilot(self.default(index, base)) for index in indices if self.exists(index)]
        return {each.term: each.least for each in pilots}

    def sampled(self, total: TelescopingSum, index: Index, work_done: float) -> Summand:
        """A term of the sum, to be sampled from now on in the way that has done best."""
        record = total.records[index]
        term, stats = record.term, record.stats
        # Both aids gain as the count grows, so they are judged once the term is dear. Once dropped, they stay so.
        if stats.count > REPLICATES and stats.count * self.cost(term).work > CHEAP_WORK:
            column = _ruling_quantity(total, index)
            variances, plain = stats.variances[:, column], replace(term, antithetic=False)
            twin_is_dearer = (1 - SMALL_CHANGE) * variances[SAMPLE] * self.cost(term).work >= variances[
                PLAIN
            ] * self.cost(plain).work
            if self.antithetic is None and twin_is_dearer:
                term = plain
            if stats.count > REPLICATES**2 and variances[SAMPLE] >= stats.sample.variance[column]:
                term = replace(term, sobol=False)
        work = max(self.cost(term).work, 1.0)
        rare = ((stats.sample.deviation == 0) & (self.sampler.jumps > 0) | self.sampler.sharp) & term.is_base
        wanted = np.maximum(rare * RARE_SAMPLES, SAMPLES_PER_KURTOSIS * stats.sample.kurtosis)[total.decides]
        spare = EVIDENCE_WORK * WINDOW if rare.any() else max(CHEAP_WORK, SMALL_CHANGE * work_done / len(total.records))
        random = self.cost(term).fewest > 1
        least = int(min(wanted.max(initial=0), spare / work)) if random else 1
        return Summand(term, total.variances[index], work, stats.count, least, is_random=random)

    def foreseen(self, index: Index, base: Index, known: dict[Index, Summand]) -> Summand:
        """A further term, whose variance continues those below it."""
        term, guesses = self.default(index, base), []
        for axis, lower in below(index, base):
            variance, ratio = known[lower].variance, np.array(1.0)
            if lower[axis] > base[axis]:
                before = known[dict(below(lower, base))[axis]].variance
                ratio = np.divide(variance, before, out=np.ones_like(variance), where=before > variance)
            guesses.append(variance * np.maximum(ratio, 4.0 ** -self.sampler.axes[axis].weak_order))
        # A twin is wasted on a dear term if those below it have all dropped theirs.
        if self.antithetic is None and term.antithetic and self.pilot(term).first_work > EVIDENCE_WORK:
            lowers = [known[lower] for _, lower in below(index, base)]
            term = replace(term, antithetic=any(each.term.antithetic for each in lowers))
        return replace(self.pilot(term), variance=np.min(guesses, axis=0))


def _ruling_quantity(total: TelescopingSum, index: Index) -> int:
    return int(np.argmax(np.sqrt(total.variances[index]) / np.maximum(total.target, np.finfo(float).tiny ** 0.5)))
