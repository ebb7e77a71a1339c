"""The whole state of a run, which is also what a checkpoint holds."""

from dataclasses import dataclass, field

from femspde.mlmc.moments import Moments
from femspde.mlmc.protocol import Term
from femspde.mlmc.tally import Tally


@dataclass(frozen=True)
class Record:
    """The first `blocks` blocks of one stream, merged in order."""

    term: Term  # as in the latest block: twins may come and go, since they leave the mean alone
    blocks: int
    tally: Tally
    trial: Moments | None  # (2, quantities): with and without the twin, over the blocks that had twins


@dataclass(frozen=True)
class Round:
    """Sample counts to reach before the next decision, and the request that they serve."""

    request: str = ""
    counts: dict[Term, int] = field(default_factory=dict)


@dataclass
class Ledger:
    """Each change is one assignment, so that an interrupt never finds a ledger half updated."""

    seed: int
    antithetic: bool | None
    records: dict[tuple[int, bool], Record] = field(default_factory=dict)  # by level and coupled
    round: Round = field(default_factory=Round)

    def find(self, term: Term) -> Record | None:
        return self.records.get((term.level, term.coupled))

    def count(self, term: Term) -> int:
        record = self.find(term)
        return record.tally.count if record else 0

    def blocks(self, term: Term) -> int:
        record = self.find(term)
        return record.blocks if record else 0

    def add(self, term: Term, tally: Tally) -> None:
        """Merge the next block of the term's stream."""
        trial = tally.moments[:2] if term.antithetic else None
        if old := self.find(term):
            tally = old.tally.merged(tally)
            trial = old.trial.merged(trial) if old.trial and trial else old.trial or trial
        self.records[term.level, term.coupled] = Record(term, self.blocks(term) + 1, tally, trial)
