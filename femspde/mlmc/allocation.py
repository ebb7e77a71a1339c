"""The cheapest sample counts that meet a variance budget, given the samples already drawn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.protocol import Term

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


def allocate(summands: Sequence[Summand], budget: Floats) -> Floats:
    """Counts N with Σ V/N ≤ budget for every quantity, at about the least cost Σ C N.

    N is proportional to √(V/C), except on terms that must have more than that anyway. What those
    leave of the budget goes to the others.
    """
    variance = np.array([each.variance for each in summands])  # (terms, quantities)
    variance = variance / np.maximum(budget, np.maximum(variance.max(axis=0) / _MOST_SAMPLES, 1e-300))
    work = np.array([[each.work] for each in summands])
    floor = np.array([[float(max(each.drawn, each.least))] for each in summands])
    shape = np.sqrt(variance / work)
    free = np.ones(variance.shape, dtype=bool)
    while True:
        left = np.maximum(1 - (variance / floor * ~free).sum(axis=0), 1e-12)
        counts = shape * (shape * work * free).sum(axis=0) / left
        still_free = free & (counts > floor)
        if (still_free == free).all():
            return np.where(free, counts, floor).max(axis=1)
        free = still_free


def remaining_work(summands: Sequence[Summand], counts: Floats) -> float:
    return float(sum((n - each.drawn) * each.work + each.setup_work for each, n in zip(summands, counts, strict=True)))
