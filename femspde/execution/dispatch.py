"""Keeping the workers busy until a round's counts are reached."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache

from femspde.execution.blocks import FULL_SIZE_FROM, Block, block_size
from femspde.execution.runners import Runner
from femspde.mlmc.protocol import BlowUp, Sampler, Term
from femspde.mlmc.run_state import RunState
from femspde.mlmc.term_statistics import TermStatistics
from femspde.mlmc.tuning import REPLICATES

TICK_SECONDS = 0.1
CENSUS_SECONDS = 2.0
# Blocks of one stream, for each worker, that may finish ahead of a slow one.
LOOKAHEAD = 8


@dataclass
class _Stream:
    """A term's blocks in this round."""

    term: Term
    target: int
    number: int  # of the next block to hand out
    count: int  # samples merged or handed out
    early: dict[int, TermStatistics | BlowUp] = field(default_factory=dict)  # finished before their turn to be merged


class Dispatcher:
    """Draws blocks on a runner and merges them into a run's state, in block order."""

    def __init__(self, sampler: Sampler, runner: Runner, run_state: RunState, deadline: float = math.inf) -> None:
        self.cost = cache(sampler.cost)
        # Measured once, because a level's cost counts the levels below it too.
        self.memory = runner.memory()
        self._runner, self._run_state, self._deadline = runner, run_state, deadline
        self._prepared: dict[Term, bool] = {}  # False while the set-up runs
        self._workers = runner.bind(sampler, deadline)

    def close(self) -> None:
        self._workers.close()

    def work_left(self, counts: Mapping[Term, int]) -> float:
        return sum(max(0, n - self._run_state.count(term)) * self.cost(term).work for term, n in counts.items())

    def work_done(self) -> float:
        return sum(each.stats.count * self.cost(each.term).work for each in self._run_state.records.values())

    def reach(self, counts: Mapping[Term, int], tick: Callable[[], None], exact: bool = False) -> bool:
        """Draw until every term has its count, calling `tick` now and then. False if time ran out.

        Unless `exact`, the last block of independent samples is drawn whole. A term that blows up is left as it is.
        """
        streams = self._streams(counts)
        in_flight = workers = window = 0
        next_tick = next_census = -math.inf
        while in_flight or any(self._run_state.lacks(term, stream.target) for term, stream in streams.items()):
            now = time.monotonic()
            if now >= self._deadline:
                return False
            if now >= next_census:
                workers, next_census = self._runner.workers(), now + CENSUS_SECONDS
                window = self._window(counts, workers)
            while in_flight < window and (block := self._next_block(streams, workers, exact)):
                self._workers.submit(block)
                in_flight += 1
            if now >= next_tick:
                tick()
                next_tick = now + TICK_SECONDS
            if finished := self._workers.collect(min(TICK_SECONDS, self._deadline - now)):
                self._merge(streams[finished[0].term], *finished)
                in_flight -= 1
        return True

    def _streams(self, counts: Mapping[Term, int]) -> dict[Term, _Stream]:
        """Dearest first, so that short blocks fill the end of the round.

        Only a run's very first round goes from the base up, to have some answer soon.
        """
        sign = -1 if self._run_state.records else 1
        return {
            term: _Stream(term, counts[term], self._run_state.blocks(term), self._run_state.count(term))
            for term in sorted(counts, key=lambda term: sign * self.cost(term).work)
        }

    def _window(self, counts: Mapping[Term, int], workers: int) -> int:
        """How many blocks to have in flight: a spare for each worker, or as few as fit in memory."""
        costs = [self.cost(term) for term in counts]
        fitting = self._runner.blocks_that_fit(
            self.memory, max(cost.memory for cost in costs), max(cost.worker_memory for cost in costs)
        )
        return 2 * workers if fitting >= workers else max(1, fitting)

    def _next_block(self, streams: dict[Term, _Stream], workers: int, exact: bool) -> Block | None:
        for term, stream in streams.items():
            if (
                stream.count >= stream.target
                or term.key in self._run_state.blow_ups
                or len(stream.early) >= LOOKAHEAD * workers
            ):
                continue
            if self._runner.shares_setup and not self._prepared.get(term):
                # One worker sets the term up, while the others draw what is ready.
                if term in self._prepared:
                    continue
                self._prepared[term] = False
                return Block(self._run_state.seed, term, stream.number, 0)
            # Blocks start small only so as not to overshoot a count, which an exact one cannot.
            to_the_count = exact or term.sobol or self.cost(term).fewest == 1
            size = block_size(stream.number + FULL_SIZE_FROM * to_the_count, self.cost(term).work)
            if exact:
                size = min(size, REPLICATES * math.ceil(stream.target / (2 * REPLICATES)))
            if to_the_count:
                size = min(size, stream.target - stream.count)
            stream.number += 1
            stream.count += size
            return Block(self._run_state.seed, term, stream.number - 1, size, stream.count - size)
        return None

    def _merge(self, stream: _Stream, block: Block, stats: TermStatistics | BlowUp | None) -> None:
        if stats is None:
            self._prepared[block.term] = True
            return
        stream.early[block.number] = stats
        while block.term.key not in self._run_state.blow_ups and (
            due := stream.early.pop(self._run_state.blocks(block.term), None)
        ):
            self._run_state.add(block.term, due)
