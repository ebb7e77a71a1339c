"""Which of an earlier release's samples this one computes the same way: draw the cheapest again, and compare.

Nothing is taken from an old fingerprint. Another problem, other levels and another scheme all give other samples.
"""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import closing, suppress
from itertools import accumulate, combinations, islice, pairwise, product
from typing import Any

import numpy as np

from femspde.activity import check, doing
from femspde.errors import FemspdeError
from femspde.execution.blocks import FULL_SIZE_FROM, Block, block_size
from femspde.execution.dispatch import TICK_SECONDS
from femspde.execution.runners import Runner
from femspde.mlmc import Sampler, Term, TermStatistics
from femspde.mlmc.protocol import Index
from femspde.mlmc.run_state import Record, RunState

# A checkpoint has only each term's moments, so a term is drawn again whole. This share of the stored work may go
# into that, or about two seconds.
_SHARE, _LEAST_WORK = 0.25, 2e9
# If so many of the cheapest terms differ, the dear ones are not worth trying.
_MOST_MISSES = 4
# Enough for every way in which three rounds can reach 4,096 Sobol points.
_MOST_GUESSES = 21
# In standard errors. Other samples differ by about 1, and single precision by about 1e-5.
_TOLERANCE = 1e-3


@doing("checking the samples of an earlier release")
def reproduced(old: RunState, sampler: Sampler, runner: Runner) -> dict[Term, Record]:
    """The records that rest only on confirmed levels. A term that replays confirms each level in it."""
    records = [record for record in old.records.values() if _exists(record.term, sampler)]
    work = {record.term: record.stats.count * sampler.cost(record.term).work for record in records}
    budget, misses, confirmed = max(_SHARE * sum(work.values()), _LEAST_WORK), 0, set[Index]()
    for record in sorted(records, key=lambda record: work[record.term]):
        cost = sampler.cost(record.term)
        if _levels_in(record.term) <= confirmed or cost.footprint > runner.memory():
            continue
        for sizes in islice(_block_sizes(record, cost.work), _MOST_GUESSES):
            budget -= work[record.term]
            if budget >= 0 and _replays(record, sizes, old.seed, sampler, runner):
                confirmed |= _levels_in(record.term)
                break
        else:
            misses += 1
        if misses >= _MOST_MISSES and not confirmed:
            break
    return {record.term.key: record for record in records if _levels_in(record.term) <= confirmed}


def _exists(term: Term, sampler: Sampler) -> bool:
    first, lowest = sampler.axes[0], term.level - term.coupled
    in_space = first.first <= lowest and (first.last is None or term.level <= first.last)
    return in_space and (len(sampler.axes) > 1 or not term.time_level)


def _levels_in(term: Term) -> set[Index]:
    return set(product({term.level, term.level - term.coupled}, {term.time_level, term.time_level - term.time_coupled}))


def _block_sizes(record: Record, work: float) -> Iterator[list[int]]:
    """What the record's blocks may have been, the likeliest first. Only their number and their sum were stored."""
    total = record.stats.count

    def growing(groups: int) -> list[int]:
        """Those of independent samples, if a block's work allowed `groups` sixteenths of a group of 32."""
        caps = (min(groups * 2 ** min(n // 128, 4) // 16, 1024) for n in range(record.blocks))
        return [32 * max(1, min(2 ** (min(n, 40) // 2), cap)) for n, cap in enumerate(caps)]

    guesses = [growing(bisect_left(range(16 * 1024), total, key=lambda groups: sum(growing(groups))))]
    if record.term.sobol:
        # Each round ended at a power of two, and the first mostly at 128.
        powers = sorted((2**n for n in range(5, total.bit_length() - 1)), key=lambda power: power != 128)
        rounds = ([0, *sorted(ends), total] for number in range(3) for ends in combinations(powers, number))
        full = block_size(FULL_SIZE_FROM, work)
        guesses = [[min(full, b - at) for a, b in pairwise(ends) for at in range(a, b, full)] for ends in rounds]
    return (sizes for sizes in guesses if (len(sizes), sum(sizes)) == (record.blocks, total))


def _replays(record: Record, sizes: list[int], seed: int, sampler: Sampler, runner: Runner) -> bool:
    numbered = enumerate(zip(sizes, accumulate(sizes, initial=0), strict=False))
    blocks = (Block(seed, record.term, number, size, first) for number, (size, first) in numbered)
    cost, drawn = sampler.cost(record.term), None
    at_once = max(1, min(runner.workers(), runner.blocks_that_fit(runner.memory(), cost.memory, cost.worker_memory)))
    with closing(runner.bind(sampler)) as workers, suppress(FemspdeError):  # The run itself will report an error.
        while batch := list(islice(blocks, at_once)):
            for block in batch:
                workers.submit(block)
            while batch:
                check()
                if finished := workers.collect(TICK_SECONDS):
                    if not isinstance(finished[1], TermStatistics):
                        return False
                    batch.remove(finished[0])
                    drawn = drawn.merged(finished[1]) if drawn else finished[1]
        return drawn is not None and _same(record.stats, drawn)
    return False


def _same(stored: TermStatistics, drawn: TermStatistics) -> bool:
    """Twins may have come and gone during the run, so only what does not depend on them is compared."""
    if _shapes(stored) != _shapes(drawn):
        return False
    size = np.abs(stored.fine.mean) + np.abs(stored.extras.get("finest", stored.fine).mean)
    moments = all(_close(getattr(stored, name), getattr(drawn, name), size) for name in ("fine", "coarse", "plain"))
    # These fields have no twin. They tell whether the times and the values to exceed are the same.
    names = {"coarse", "coarse in both"} & stored.extras.keys() or {"fine"} & stored.extras.keys()
    fields = [(stored.extras[name], drawn.extras[name]) for name in names]
    return moments and all(_close(old, new, np.abs(old.mean).max(initial=0)) for old, new in fields)


def _shapes(stats: TermStatistics) -> list[Any]:
    extras = {name: spread.mean.shape for name, spread in stats.extras.items()}
    return [stats.fine.mean.shape, stats.replicates is None, extras]


def _close(old: Any, new: Any, size: Any) -> bool:
    """For the moments of values of about this size."""
    return bool((np.abs(old.mean - new.mean) <= _TOLERANCE * np.sqrt(old.variance / old.count) + 1e-9 * size).all())
