"""Sampling fixed counts."""

from collections.abc import Callable, Mapping
from contextlib import closing

import numpy as np

from femspde.activity import check
from femspde.checks import checked_seed
from femspde.errors import InputError, LimitError, SampleError
from femspde.execution.dispatch import Dispatcher
from femspde.execution.runners import Runner
from femspde.machine import shortage
from femspde.mlmc import Progress, Sampler, Term, TermStatistics
from femspde.mlmc.run_state import RunState


def sample_fixed(
    sampler: Sampler,
    counts: Mapping[Term, int],
    *,
    seed: int,
    runner: Runner,
    progress: Callable[[Progress], None] | None = None,
) -> dict[Term, TermStatistics]:
    """Draw exactly `counts[term]` samples of each term."""
    if any(count < 1 for count in counts.values()):
        raise InputError(f"The number of samples must be at least 1, not {min(counts.values())}.")
    statistics: dict[Term, TermStatistics] = {}
    done, planned = 0.0, sum(count * sampler.cost(term).work for term, count in counts.items())
    memory = runner.memory()
    for term in sorted(counts, reverse=True):
        if (needed := sampler.cost(term).footprint) > memory:
            raise LimitError(f"{shortage(needed, memory, f'level {term.level}')} Ask for fewer levels.")
    for batch in _separate_streams(counts):
        run_state = RunState(checked_seed(seed), None)
        with closing(Dispatcher(sampler, runner, run_state)) as dispatcher:

            def tick(before: float = done, dispatcher: Dispatcher = dispatcher) -> None:
                check()
                if progress:
                    progress(Progress(before + dispatcher.work_done(), planned, np.array([np.inf])))

            dispatcher.reach(batch, tick, exact=True)
            tick()
            done += dispatcher.work_done()
        if run_state.blow_ups:
            raise SampleError(run_state.blow_ups[max(run_state.blow_ups)].message)
        statistics |= {record.term: record.stats for record in run_state.records.values()}
    return {term: statistics[term] for term in counts}


def _separate_streams(counts: Mapping[Term, int]) -> list[dict[Term, int]]:
    """A level's terms with and without twins share a stream, so they are drawn one after the other."""
    second = {t: n for t, n in counts.items() if t.antithetic and t.key in counts}
    first = {term: n for term, n in counts.items() if term not in second}
    return [batch for batch in (first, second) if batch]
