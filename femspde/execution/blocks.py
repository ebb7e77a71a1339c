"""Blocks of samples: their sizes, their random streams, and drawing one."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.execution.blas import single_blas_thread
from femspde.mlmc.protocol import Sampler, Term
from femspde.mlmc.tally import Tally

BLOCK_WORK = 3e7
LARGEST_BLOCK = 2**15
FULL_SIZE_FROM = 40  # the block number at which sizes stop doubling


class Abandoned(BaseException):
    """Unwinds a block that is no longer wanted. A sampler's `except Exception` lets it pass."""


@dataclass(frozen=True)
class Block:
    seed: int
    term: Term
    number: int
    count: int  # 0 asks for the term's set-up alone

    def generator(self) -> np.random.Generator:
        level = self.term.level
        key = (abs(level), int(level < 0), int(self.term.coupled), self.number)
        return np.random.Generator(np.random.SFC64(np.random.SeedSequence(self.seed, spawn_key=key)))


def block_size(number: int, work: float, granule: int) -> int:
    """Samples in a term's block `number`, if one sample costs `work`.

    Sizes double on every second block, up to BLOCK_WORK. After hundreds of blocks that cap
    grows to 16 times as much, so that a long run does not flood a cluster's scheduler.
    """
    cap = min(BLOCK_WORK * 2 ** min(number // 128, 4) / max(work, 1.0), LARGEST_BLOCK)
    return granule * max(1, min(2 ** (min(number, FULL_SIZE_FROM) // 2), int(cap / granule)))


class Workbench:
    """A sampler in the process that draws its blocks."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler = sampler
        self._prepared: set[Term] = set()

    def draw(self, block: Block, unwanted: Callable[[], bool]) -> Tally | None:
        def checkpoint() -> None:
            if unwanted():
                raise Abandoned

        checkpoint()
        if block.term not in self._prepared:
            with single_blas_thread:
                self._sampler.prepare(block.term)
            self._prepared.add(block.term)
        if not block.count:
            return None
        with single_blas_thread:
            start = time.perf_counter()
            samples = self._sampler.sample(block.term, block.count, block.generator(), checkpoint)
            return Tally.of(block.term, samples, block.count, time.perf_counter() - start)
