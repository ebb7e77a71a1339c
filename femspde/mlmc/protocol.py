"""All that the estimator knows of a problem: which terms there are, how to sample one, and what that costs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.moments import Spread
from femspde.mlmc.tuning import REPLICATES

# A level along each of two axes. A single chain of levels has 0 on the second.
Index = tuple[int, int]
# Among the extras of an audit: for each quantity, what the cells of its mesh could hide.
UNRESOLVED = "unresolved"


@dataclass(frozen=True, order=True)
class Term:
    """One summand: P(level, time_level), differenced along each axis on which it is coupled to the level below.

    `antithetic` and `sobol` say how it is sampled. They leave its mean alone, so they may change from block to block.

    With an `outline` it is no summand, but the audit of a sum: P(level, time_level) less the sum's terms below it.
    That names the sum's base, and each of its meshes with its highest time level. P may have `more_modes`.
    """

    level: int  # may be negative
    coupled: bool
    antithetic: bool = False
    time_level: int = 0
    time_coupled: bool = False
    sobol: bool = False
    outline: tuple[Index, ...] = ()
    more_modes: bool = False

    @classmethod
    def at(cls, index: Index, base: Index) -> "Term":
        """The term at this index of the sum that starts at `base`."""
        return cls(index[0], index[0] > base[0], False, index[1], index[1] > base[1])

    @property
    def index(self) -> Index:
        return self.level, self.time_level

    @property
    def is_base(self) -> bool:
        return not (self.coupled or self.time_coupled)

    @property
    def key(self) -> "Term":
        """What all ways to sample it share."""
        return replace(self, antithetic=False, sobol=False) if self.antithetic or self.sobol else self

    def __str__(self) -> str:
        return f"level {self.level}" + (f" at time level {self.time_level}" if self.time_level > 0 else "")


@dataclass(frozen=True)
class Axis:
    """One direction of refinement. An order is log2 of the factor by which means fall from one level to the next.

    weak_order: the fastest that is believed.
    slowest_order: the slowest that is expected, or 0. A slower one is believed only where the means show it.
    exact_orders: those that theory gives for the leading error, at which the tail may be extrapolated.
    settles_at: the first level of the final kind, if those below it are of another and decay in their own way.
    """

    name: str
    first: int = 0
    last: int | None = None
    weak_order: float = 2.0
    slowest_order: float = 0.0
    exact_orders: tuple[float, ...] = ()
    settles_at: int | None = None


@dataclass(frozen=True)
class Cost:
    """What a term costs. Work is counted, not timed, in units of about a nanosecond on one core."""

    work: float  # of one sample
    setup_work: float  # once in each process
    memory: int  # bytes shared in a process by all levels up to this one
    worker_memory: int  # further bytes for each block in flight
    fewest: int = REPLICATES  # samples of the term. It is 1 if they are all the same, and then it takes no more.

    @property
    def footprint(self) -> int:
        """Bytes for one block at a time."""
        return self.memory + self.worker_memory

    @property
    def least_work(self) -> float:
        """Work of the set-up and the fewest samples."""
        return self.setup_work + self.fewest * self.work


Share = Callable[[Sequence[Callable[[], None]]], None]


def in_turn(tasks: Sequence[Callable[[], None]]) -> None:
    for task in tasks:
        task()


@dataclass(frozen=True)
class Request:
    """One block of samples, as the sampler is asked for it.

    points: for (directions, first sample, samples) it gives Sobol points as normals, or is None for independent ones.
    check: to be called every few ms. It raises to abandon the block.
    share: runs tasks that do not depend on each other, on idle workers if there are any.
    """

    count: int
    rng: np.random.Generator
    points: Callable[[int, int, int], Floats] | None = None
    check: Callable[[], None] = lambda: None
    share: Share = in_turn
    first: int = 0  # the number of its first sample in the term


@dataclass(frozen=True)
class Samples:
    """One block of samples. Each array has shape (quantities, count).

    In a term that is coupled along both axes, each of the three is a difference along the first.
    """

    fine: Floats
    twin: Floats | None = None
    coarse: Floats | None = None
    # Already reduced over the samples. The estimator merges and stores these, and reads only `UNRESOLVED`.
    extras: dict[str, Spread] = field(default_factory=dict)


@dataclass(frozen=True)
class BlowUp:
    """What a block gives in place of samples if a path at `index` left the finite numbers at `time`."""

    index: Index
    time: float
    message: str


class Sampler(Protocol):
    """Approximations on one or two axes of levels. It is thread-safe, and cloudpickle can send it to a worker."""

    @property
    def axes(self) -> Sequence[Axis]:
        """One for a chain of levels. With two, twins are drawn on the differences along the second."""

    @property
    def mixed_order(self) -> float:
        """The slowest decay to expect of mixed differences, from one level to the next along both axes at once."""

    @property
    def sobol(self) -> bool:
        """Whether it takes Sobol points."""

    @property
    def jumps(self) -> Floats:
        """For each quantity, or for all: the least size of a jump that no sample may have met. 0 if there is none."""

    @property
    def sharp(self) -> Flags:
        """For each quantity, or for all: whether it is known to jump, even where its samples vary smoothly."""

    def cost(self, term: Term) -> Cost:
        """Count the cost without allocating anything, for any level up to 40."""

    def prepare(self, term: Term) -> None:
        """Do the term's set-up in this process, unless it is done already."""

    def sample(self, term: Term, request: Request) -> Samples | BlowUp: ...
