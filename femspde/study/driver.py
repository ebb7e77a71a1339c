"""Estimating an expectation to a given accuracy, and sampling fixed counts."""

import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress

import numpy as np

from femspde.checks import checked_seed, positive_number
from femspde.errors import InputError, LimitError, StorageError
from femspde.execution.dispatch import Dispatcher
from femspde.execution.runners import Runner
from femspde.execution.store import Store
from femspde.machine import shortage
from femspde.mlmc.goal import Goal
from femspde.mlmc.ledger import Ledger
from femspde.mlmc.outcome import Outcome, Progress
from femspde.mlmc.protocol import Sampler, Term
from femspde.mlmc.tally import Tally
from femspde.study.limits import footprint
from femspde.study.run import Run

LATE = (
    "The time limit came before the accuracy was reached, and this is the best answer so far. "
    "Allow more time, or ask for a larger RMSE."
)


def estimate(
    sampler: Sampler,
    *,
    rmse: Sequence[float] | None,
    relative: float | None = None,
    seed: int | None,
    antithetic: bool | None,
    runner: Runner,
    store: Store | None = None,
    max_seconds: float | None = None,
    reach: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Outcome:
    """Estimate the limit of the levels' expectations.

    `rmse` has an entry for each quantity, `relative` is a share of |value|, and the looser one holds.
    `antithetic=None` decides level by level. The run includes level `reach`. It carries on from the
    checkpoint in `store`, whose seed it takes if `seed` is None.
    """
    goal = Goal.checked(rmse, relative, reach)
    deadline = math.inf if max_seconds is None else time.monotonic() + positive_number(max_seconds, "max_seconds")
    ledger = (store.load(seed, antithetic) if store else None) or Ledger(checked_seed(seed), antithetic)
    resumed_samples = sum(record.tally.count for record in ledger.records.values())

    def tick() -> None:
        if store:
            store.save_if_due(ledger)
        if progress:
            progress(run.progress())

    with _saving(store, ledger), closing(Run(sampler, goal, ledger, runner, deadline)) as run:
        if max_seconds is None:
            run.require_room_to_start()
        obstacles = _take_rounds(run, tick, unlimited=max_seconds is None)
        if progress:
            progress(run.progress())
    if run.evidence is None:
        return Outcome.empty(goal.quantities, ledger.seed)
    return Outcome.of(run.evidence, obstacles, ledger.seed, resumed_samples)


def _take_rounds(run: Run, tick: Callable[[], None], unlimited: bool) -> list[str]:
    """Sample until the run is over, and return what has stopped it short."""
    no_room = None
    counts = run.unfinished_counts() or run.next_counts(refuse=unlimited)
    while counts:
        if no_room is None and run.memory_obstacle(counts):
            no_room = run.keep_to_levels_that_fit()
            counts = {term: n for term, n in counts.items() if term.level <= run.hierarchy.ceiling}
        if counts and not run.draw(counts, tick):
            run.read()
            return [LATE, no_room] if no_room else [LATE]
        counts = run.next_counts(refuse=unlimited)
    evidence = run.evidence
    assert evidence is not None
    reached = run.goal.reach is None or evidence.top >= run.goal.reach
    return [no_room] if no_room and not (reached and (evidence.rmse <= evidence.target).all()) else []


@contextmanager
def _saving(store: Store | None, ledger: Ledger) -> Iterator[None]:
    """Save the ledger however the run ends."""
    try:
        yield
    except BaseException:
        if store:
            with suppress(StorageError):  # the first error is the one to report
                store.save(ledger)
        raise
    if store:
        store.save(ledger)


def sample_fixed(
    sampler: Sampler,
    counts: Mapping[Term, int],
    *,
    seed: int,
    runner: Runner,
    progress: Callable[[Progress], None] | None = None,
) -> dict[Term, Tally]:
    """Draw exactly `counts[term]` samples of each term."""
    if any(count < 1 for count in counts.values()):
        raise InputError(f"The number of samples must be at least 1, not {min(counts.values())}.")
    tallies: dict[Term, Tally] = {}
    done, planned = 0.0, sum(count * sampler.cost(term).work for term, count in counts.items())
    memory = runner.memory()
    for term in sorted(counts, reverse=True):
        if (needed := footprint(sampler.cost(term))) > memory:
            raise LimitError(f"{shortage(needed, memory, f'level {term.level}')} Ask for fewer levels.")
    for batch in _separate_streams(counts):
        ledger = Ledger(checked_seed(seed), None)
        with closing(Dispatcher(sampler, runner, ledger)) as dispatcher:

            def tick(before: float = done, dispatcher: Dispatcher = dispatcher) -> None:
                if progress:
                    progress(Progress(before + dispatcher.work_done(), planned, np.array([np.inf])))

            dispatcher.reach(batch, tick, exact=True)
            tick()
            done += dispatcher.work_done()
        tallies |= {record.term: record.tally for record in ledger.records.values()}
    return {term: tallies[term] for term in counts}


def _separate_streams(counts: Mapping[Term, int]) -> list[dict[Term, int]]:
    """A level's terms with and without twins share a stream, so they are drawn one after the other."""
    second = {t: n for t, n in counts.items() if t.antithetic and Term(t.level, t.coupled, False) in counts}
    first = {term: n for term, n in counts.items() if term not in second}
    return [batch for batch in (first, second) if batch]
