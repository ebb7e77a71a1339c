"""Whether this release computes the stored samples the same way: draw the cheapest again, and compare."""

from bisect import bisect_left
from contextlib import closing
from typing import Any

import numpy as np

from femspde.execution.blocks import Block
from femspde.execution.runners import Runner
from femspde.levels.sampling import PathSampler
from femspde.mlmc import TermStatistics
from femspde.mlmc.run_state import Record, RunState

# A checkpoint has only each level's moments, so a level is drawn again whole, and saves nothing if it is.
# This share of the stored work may go into that, or about two seconds.
_SHARE, _LEAST_WORK = 0.1, 2e9
# In standard errors. Other samples differ by about 1, and single precision by about 1e-5.
_TOLERANCE = 1e-3


def replays(run_state: RunState, sampler: PathSampler, runner: Runner) -> bool:
    work = {key: record.stats.count * sampler.cost(record.term).work for key, record in run_state.records.items()}
    budget, coupled = max(_SHARE * sum(work.values()), _LEAST_WORK), False
    for key in sorted(work, key=work.__getitem__):
        record, budget = run_state.records[key], budget - work[key]
        if budget < 0 and coupled:
            break
        sizes = _block_sizes(record)
        if sizes is None or sampler.cost(record.term).footprint > runner.memory():
            continue
        drawn = _draw(record, sizes, run_state.seed, sampler, runner)
        if drawn is None or not _same(record.stats, drawn, key.coupled):
            return False
        coupled |= key.coupled
    return coupled


def _block_sizes(record: Record) -> list[int] | None:
    """As release 0.1 chose them. They depend on its count of a sample's work, which the number of samples betrays."""

    def sizes(groups: int) -> list[int]:
        """If a block's work allows `groups` sixteenths of a group of 32 samples."""
        caps = (min(groups * 2 ** min(n // 128, 4) // 16, 1024) for n in range(record.blocks))
        return [32 * max(1, min(2 ** (min(n, 40) // 2), cap)) for n, cap in enumerate(caps)]

    found = sizes(bisect_left(range(16 * 1024), record.stats.count, key=lambda groups: sum(sizes(groups))))
    return found if sum(found) == record.stats.count else None


def _draw(record: Record, sizes: list[int], seed: int, sampler: PathSampler, runner: Runner) -> TermStatistics | None:
    """None if a path blows up, which none did before."""
    blocks = [Block(seed, record.term, number, size) for number, size in enumerate(sizes)]
    cost = sampler.cost(record.term)
    total: TermStatistics | None = None
    at_once = max(1, min(runner.workers(), runner.blocks_that_fit(runner.memory(), cost.memory, cost.worker_memory)))
    with closing(runner.bind(sampler)) as workers:
        for first in range(0, len(blocks), at_once):
            batch = blocks[first : first + at_once]
            for block in batch:
                workers.submit(block)
            while batch:
                if finished := workers.collect(0.1):
                    if not isinstance(finished[1], TermStatistics):
                        return None
                    batch.remove(finished[0])
                    total = total.merged(finished[1]) if total else finished[1]
    return total


def _same(stored: TermStatistics, drawn: TermStatistics, coupled: bool) -> bool:
    """Twins may have come and gone during the run, so only what does not depend on them is compared."""
    if _shapes(stored) != _shapes(drawn):
        return False
    # The moments of the fine field include the twin's.
    names = [name for name in stored.extras if not (coupled and name == "fine")]
    pairs: list[tuple[Any, Any]] = [(stored.extras[name], drawn.extras[name]) for name in names]
    pairs += [(stored.fine, drawn.fine), (stored.coarse, drawn.coarse)]
    return all(_close(old, new, np.abs(old.mean).max(initial=0)) for old, new in pairs) and _close(
        stored.plain, drawn.plain, np.abs(stored.fine.mean)
    )


def _shapes(stats: TermStatistics) -> dict[str, tuple[int, ...]]:
    return {name: spread.mean.shape for name, spread in stats.extras.items()}


def _close(old: Any, new: Any, size: Any) -> bool:
    """For the moments of values of about this size."""
    return bool((np.abs(old.mean - new.mean) <= _TOLERANCE * np.sqrt(old.variance / old.count) + 1e-9 * size).all())
