"""What a run would take, projected from its first rounds."""

import math
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass

from femspde.arrays import Floats
from femspde.checks import checked_seed
from femspde.execution.runners import Runner
from femspde.mlmc.goal import Goal
from femspde.mlmc.ledger import Ledger
from femspde.mlmc.options import Option
from femspde.mlmc.protocol import Sampler, Term
from femspde.mlmc.warnings import level_warnings
from femspde.study.limits import WORK_PER_SECOND, time_obstacle
from femspde.study.run import Run

PILOT_WORK = 2e9


@dataclass(frozen=True)
class Forecast:
    levels: list[tuple[Term, int]]  # terms and sample counts, base first
    seconds: float
    memory: int  # bytes on this machine, or in each process of an executor or cluster
    value: Floats  # the pilot's rough answer
    seed: int
    warnings: list[str]


def forecast(
    sampler: Sampler,
    *,
    rmse: Sequence[float] | None,
    relative: float | None = None,
    seed: int | None,
    antithetic: bool | None,
    runner: Runner,
    reach: int | None = None,
) -> Forecast:
    """Project the levels, time and memory of `estimate` with the same arguments."""
    ledger = Ledger(checked_seed(seed), antithetic)
    with closing(Run(sampler, Goal.checked(rmse, relative, reach), ledger, runner)) as run:
        ending = _pilot(run)
    evidence, workers = run.evidence, runner.workers()
    assert evidence is not None
    if ending:
        levels = _counts(ending, sampler.granule)
    else:
        levels = [(record.term, record.tally.count) for record in evidence.records]
    costs = [sampler.cost(term) for term, _ in levels]
    shared, each = max(cost.memory for cost in costs), max(cost.worker_memory for cost in costs)
    at_once = max(1, min(workers, runner.blocks_that_fit(run.dispatcher.memory, shared, each)))
    seconds = _seconds(run, levels, at_once)
    obstacles = [
        run.memory_obstacle(term for term, _ in levels),
        time_obstacle(seconds * WORK_PER_SECOND * workers, workers),
    ]
    if math.inf in evidence.bias:
        obstacles.append("The pilot cannot estimate the bias, so the run may take more levels than these.")
    warnings = [*filter(None, obstacles), *level_warnings([(r.term, r.tally) for r in evidence.records])]
    memory = shared + each * (at_once if runner.shares_setup else 1)
    return Forecast(levels, seconds, memory, evidence.value, ledger.seed, warnings)


def _pilot(run: Run) -> Option | None:
    """Take the run's own rounds while they are cheap. Return how it will end, unless it has ended."""
    dispatcher, counts = run.dispatcher, run.unfinished_counts()
    while True:
        run.draw(counts, lambda: None)
        counts = run.next_counts(refuse=False)
        if run.planner is None:
            return None
        setup = sum(dispatcher.cost(term).setup_work for term in counts if not run.ledger.find(term))
        work = dispatcher.work_done() + dispatcher.work_left(counts) + setup
        if work > PILOT_WORK or run.memory_obstacle(counts):
            return run.planner.likely


def _counts(option: Option, granule: int) -> list[tuple[Term, int]]:
    pairs = zip(option.summands, option.counts, strict=True)
    return [(each.term, granule * math.ceil(count / granule)) for each, count in pairs]


def _seconds(run: Run, levels: list[tuple[Term, int]], workers: int) -> float:
    """Counted work at the pace measured on each term, or else on the nearest one below."""
    pace, total, longest = 1 / WORK_PER_SECOND, 0.0, 0.0
    for term, count in levels:
        cost = run.dispatcher.cost(term)
        if record := run.ledger.find(term):
            pace = record.tally.seconds / (record.tally.count * max(run.dispatcher.cost(record.term).work, 1))
        setup = cost.setup_work / WORK_PER_SECOND
        total += setup + pace * cost.work * count
        # No number of workers shortens a single block.
        longest = max(longest, setup + pace * cost.work * run.sampler.granule)
    return max(total / workers, longest)
