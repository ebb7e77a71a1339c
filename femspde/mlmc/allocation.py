"""The cheapest sample counts that meet a variance budget, given the samples already drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.protocol import Term
from femspde.mlmc.tuning import CHEAP_WORK, REPLICATES, STAGE

# Keeps absurd requests within the range of floats until they are refused.
_MOST_SAMPLES = 1e150


@dataclass(frozen=True)
class Summand:
    """A term as the allocation sees it, whether sampled already or only foreseen."""

    term: Term
    variance: Floats  # of one sample, over the quantities
    work: float  # of one sample
    drawn: int
    least: int  # the fewest samples whose variance can be trusted
    setup_work: float = 0.0  # still to be done
    is_random: bool = True

    @property
    def first_work(self) -> float:
        """What it costs before it can be judged."""
        return self.setup_work + max(self.least - self.drawn, 0) * self.work

    def allowed(self, counts: Floats) -> Floats:
        """Counts rounded up to those that it can have. Sobol points are balanced at powers of two."""
        if not self.is_random:
            return np.full(np.shape(counts), max(self.drawn, 1))
        groups = np.maximum(counts, 1) / REPLICATES
        rounded = REPLICATES * (2 ** np.ceil(np.log2(np.maximum(groups, 1))) if self.term.sobol else np.ceil(groups))
        return np.where(counts > self.drawn, rounded, self.drawn)


def allocate(summands: Sequence[Summand], budget: Floats) -> Floats:
    """Counts N with Σ V/N ≤ budget for every quantity, at about the least cost Σ C N.

    N is proportional to √(V/C), except on terms that must have more than that anyway. What those
    leave of the budget goes to the others.
    """
    variance = _in_units_of(budget, summands)
    work = np.array([[each.work] for each in summands])
    floor = np.array([[float(max(each.drawn, each.least))] for each in summands])
    shape = np.sqrt(variance / work)
    free = np.ones(variance.shape, dtype=bool)
    while True:
        left = np.maximum(1 - (variance / floor * ~free).sum(axis=0), 1 / _MOST_SAMPLES**0.5)
        counts = shape * (shape * work * free).sum(axis=0) / left
        still_free = free & (counts > floor)
        if (still_free == free).all():
            return np.where(free, counts, floor).max(axis=1)
        free = still_free


def remaining_work(summands: Sequence[Summand], counts: Floats) -> float:
    return float(sum((n - each.drawn) * each.work + each.setup_work for each, n in zip(summands, counts, strict=True)))


def round_counts(summands: Sequence[Summand], budget: Floats) -> dict[Term, int]:
    """The counts of one round towards the budget, for the terms that need more samples."""
    # Rounding up gives some terms more than they need, so all ask for less, until the budget is only just met.
    ideal, shares = allocate(summands, budget), np.linspace(0.5, 1, 26)
    choices = np.array([s.allowed(np.maximum(shares * n, s.least)) for s, n in zip(summands, ideal, strict=True)])
    met = ((1 / choices).T @ _in_units_of(budget, summands) <= 1).all(axis=1)
    counts = {}
    for each, count in zip(summands, choices[:, met.argmax() if met.any() else -1], strict=True):
        # A variance is a guess until there are more samples, and with Sobol points it falls as they grow.
        most = max(each.drawn / STAGE ** (1 if each.term.sobol else 2), CHEAP_WORK / each.work / 2, each.least)
        if (count := min(count, each.allowed(np.array(most)))) > each.drawn:
            counts[each.term] = int(count)
    return counts


def _in_units_of(budget: Floats, summands: Sequence[Summand]) -> Floats:
    """(terms, quantities) variances."""
    variance = np.array([each.variance for each in summands])
    return variance / np.maximum(budget, np.maximum(variance.max(axis=0) / _MOST_SAMPLES, np.finfo(float).tiny))
