"""Blocks of samples: their sizes, their random streams, and drawing one."""

import time
from dataclasses import dataclass

import numpy as np

from femspde.activity import check, doing
from femspde.execution.blas import single_blas_thread
from femspde.mlmc.protocol import BlowUp, Request, Sampler, Share, Term, in_turn
from femspde.mlmc.sobol import SobolPoints
from femspde.mlmc.term_statistics import TermStatistics
from femspde.mlmc.tuning import REPLICATES

BLOCK_WORK = 3e7  # long beside the cost of handing a block out, and short beside a round
LARGEST_BLOCK = 2**15  # samples, whose values are all held at once
FULL_SIZE_FROM = 40  # the block number at which sizes stop doubling


@dataclass(frozen=True)
class Block:
    """The samples of a term from number `first` on, which are block `number` of its stream."""

    seed: int
    term: Term
    number: int
    count: int  # 0 asks for the term's set-up alone
    first: int = 0

    def generator(self) -> np.random.Generator:
        return np.random.Generator(np.random.SFC64(self._seeds(self.number)))

    def draw(self, sampler: Sampler, share: Share = in_turn) -> TermStatistics | BlowUp | None:
        check()
        with single_blas_thread:
            with doing(f"setting up {self.term}"):
                sampler.prepare(self.term)
            if not self.count:
                return None
            start = time.perf_counter()
            points = SobolPoints(self._seeds(), self.first) if self.term.sobol else None
            request = Request(self.count, self.generator(), points, check, share, self.first)
            samples = sampler.sample(self.term, request)
        if isinstance(samples, BlowUp):
            return samples
        return TermStatistics.of(self.term, samples, self.count, time.perf_counter() - start, sampler.sobol)

    def _seeds(self, *number: int) -> np.random.SeedSequence:
        """Without a block's number, those of the term's scramblings."""
        term = self.term
        in_time: tuple[int, ...] = (term.time_level, int(term.time_coupled)) if term.time_level else ()
        if term.outline:
            in_time = (abs(term.time_level), 2 + term.more_modes, len(term.outline), *(j + 1 for _, j in term.outline))
        key = (abs(term.level), int(term.level < 0), int(term.coupled), *in_time, *number)
        return np.random.SeedSequence(self.seed, spawn_key=key)


def block_size(number: int, work: float) -> int:
    """Samples in a term's block `number`, if one sample costs `work`.

    Sizes double on every second block, up to BLOCK_WORK. After hundreds of blocks that cap
    grows to 16 times as much, so that a long run does not flood a cluster's scheduler.
    """
    cap = min(BLOCK_WORK * 2 ** min(number // 128, 4) / max(work, 1.0), LARGEST_BLOCK)
    return REPLICATES * max(1, min(2 ** (min(number, FULL_SIZE_FROM) // 2), int(cap / REPLICATES)))
