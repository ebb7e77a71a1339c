"""All that the estimator knows of a problem: how to sample a term, and what that costs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.moments import Spread


@dataclass(frozen=True, order=True)
class Term:
    """One summand of the telescoping sum."""

    level: int  # may be negative
    coupled: bool  # False: the quantity itself on that level (the base). True: minus the level below.
    antithetic: bool = False  # the fine value is averaged with its antithetic twin; only when coupled


@dataclass(frozen=True)
class Cost:
    """What a term costs. Work is counted, not timed, in units of about a nanosecond on one core."""

    work: float  # of one sample
    setup_work: float  # once in each process
    memory: int  # bytes shared in a process by all levels up to this one
    worker_memory: int  # further bytes for each block in flight


@dataclass(frozen=True)
class Samples:
    """One block of samples. Each array has shape (quantities, count)."""

    fine: Floats
    twin: Floats | None = None
    coarse: Floats | None = None
    # Already reduced over the samples. The estimator merges and stores these, and never reads them.
    extras: dict[str, Spread] = field(default_factory=dict)


class Sampler(Protocol):
    """A hierarchy of levels. It is thread-safe, and cloudpickle can send it to another process."""

    @property
    def first_level(self) -> int:
        """The cheapest level there is."""

    @property
    def last_level(self) -> int | None:
        """The finest level there is, or None if there is always a finer one."""

    @property
    def granule(self) -> int:
        """An adaptive run asks for multiples of this many samples."""

    @property
    def weak_order(self) -> float:
        """The fastest believable decay of level means, as log2 of the factor a level."""

    @property
    def slowest_order(self) -> float:
        """The slowest decay to be expected, likewise, or 0. A slower one is believed only where the means show it."""

    def cost(self, term: Term) -> Cost:
        """Count the cost without allocating anything, for any level up to 40."""

    def prepare(self, term: Term) -> None:
        """Do the term's set-up in this process, unless it is done already."""

    def sample(self, term: Term, count: int, rng: np.random.Generator, checkpoint: Callable[[], None]) -> Samples:
        """Draw `count` samples, calling `checkpoint` every few ms. It raises to abandon the block."""
