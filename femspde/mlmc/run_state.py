"""The whole state of a run, which is also what a checkpoint holds."""

from dataclasses import dataclass, field

from femspde.mlmc.protocol import BlowUp, Term
from femspde.mlmc.term_statistics import TermStatistics


@dataclass(frozen=True)
class Record:
    """The first `blocks` blocks of one term's stream, merged in order."""

    term: Term  # as the latest block sampled it
    blocks: int
    stats: TermStatistics


@dataclass(frozen=True)
class Round:
    """Sample counts to reach before the next decision, and the request that they serve."""

    request: str = ""
    counts: dict[Term, int] = field(default_factory=dict)


@dataclass
class RunState:
    """Each change is one assignment, so that an interrupt never finds a run's state half updated.

    antithetic: whether twins are drawn. None leaves that to the planner, term by term.
    """

    seed: int
    antithetic: bool | None
    records: dict[Term, Record] = field(default_factory=dict)  # by the term's key
    round: Round = field(default_factory=Round)
    blow_ups: dict[Term, BlowUp] = field(default_factory=dict)  # likewise

    def find(self, term: Term) -> Record | None:
        return self.records.get(term.key)

    def count(self, term: Term) -> int:
        record = self.find(term)
        return record.stats.count if record else 0

    def blocks(self, term: Term) -> int:
        record = self.find(term)
        return record.blocks if record else 0

    def lacks(self, term: Term, count: int) -> bool:
        """Whether the term has fewer samples, and can have more."""
        return self.count(term) < count and term.key not in self.blow_ups

    def add(self, term: Term, result: TermStatistics | BlowUp) -> None:
        """Merge the next block of the term's stream."""
        if isinstance(result, BlowUp):
            self.blow_ups[term.key] = result
        elif old := self.find(term):
            self.records[term.key] = Record(term, old.blocks + 1, old.stats.merged(result))
        else:
            self.records[term.key] = Record(term, 1, result)
