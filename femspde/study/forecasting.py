"""What a run would take, projected from its first rounds."""

import math
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc import Term, level_warnings
from femspde.mlmc.tuning import REPLICATES
from femspde.study.run import WORK_PER_SECOND, Run

PILOT_WORK = 2e9
# How many further levels a forecast may foresee along each axis.
_AHEAD = 16


@dataclass(frozen=True)
class Projection:
    levels: list[tuple[Term, int]]  # terms and sample counts, base first
    seconds: float
    memory: int  # bytes on this machine, or in each process of an executor or cluster
    value: Floats  # the pilot's rough answer
    warnings: list[str]


def project(run: Run) -> Projection:
    """Take the run's own rounds while they are cheap, and project the rest. It must have a deadline, however far."""
    dispatcher, runner = run.dispatcher, run.runner
    with closing(run):
        while counts := run.next_counts():
            setup = sum(dispatcher.cost(term).setup_work for term in counts if not run.run_state.find(term))
            if run.total and dispatcher.work_done() + dispatcher.work_left(counts) + setup > PILOT_WORK:
                break
            dispatcher.reach(counts, lambda: None)
    total, planner = run.total, run.planner
    assert total is not None
    assert planner is not None
    levels = [(record.term, record.stats.count) for record in total.records.values()]
    obstacles = []
    if counts:
        ending = planner.cheapest(total.target, total.remainder_ahead(_AHEAD))
        pairs = zip(ending.summands.values(), ending.counts, strict=True)
        levels = sorted(
            ((s.term, REPLICATES * math.ceil(n / REPLICATES) if s.is_random else 1) for s, n in pairs),
            key=lambda p: p[0].index,
        )
        obstacles.append(run.memory_obstacle(planner.hoped()))
    costs = [dispatcher.cost(term) for term, _ in levels]
    shared, each = max(cost.memory for cost in costs), max(cost.worker_memory for cost in costs)
    at_once = max(1, min(runner.workers(), runner.blocks_that_fit(dispatcher.memory, shared, each)))
    seconds = _seconds(run, levels, at_once)
    obstacles.append(run.time_obstacle(seconds * WORK_PER_SECOND * runner.workers()))
    if total.unreached or np.isinf(total.bias[total.decides]).any():
        obstacles.append("The pilot cannot estimate the bias, so the run may take more levels than these.")
    sampled = [(record.term, record.stats) for record in total.records.values()]
    warnings = [*filter(None, obstacles), *level_warnings(sampled, run.goal)]
    memory = shared + each * (at_once if runner.shares_setup else 1)
    return Projection(levels, seconds, memory, total.value, warnings)


def _seconds(run: Run, levels: list[tuple[Term, int]], workers: int) -> float:
    """Counted work at the pace measured on each term, or else on the last one before it."""
    pace, total, longest = 1 / WORK_PER_SECOND, 0.0, 0.0
    for term, count in levels:
        cost = run.dispatcher.cost(term)
        if record := run.run_state.find(term):
            pace = record.stats.seconds / (record.stats.count * max(run.dispatcher.cost(record.term).work, 1))
        setup = cost.setup_work / WORK_PER_SECOND
        total += setup + pace * cost.work * count
        # No number of workers shortens a level's set-up.
        longest = max(longest, setup)
    return max(total / workers, longest)
