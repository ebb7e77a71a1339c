"""What an audit says of a sum.

An audit is a term whose fine path is finer in mesh, time and noise at once. On the same Brownian path, its coarse
value is the sum's own combination of levels. So its mean is the sum of all terms below it that were only predicted.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.pools import Pools, pooled
from femspde.mlmc.protocol import UNRESOLVED, Index, Term
from femspde.mlmc.run_state import Record
from femspde.mlmc.term_statistics import SAMPLE
from femspde.mlmc.tuning import BY_CHANCE


def outline_of(indices: Mapping[Index, object], base: Index) -> tuple[Index, ...]:
    """The base, and then each mesh with its highest time level."""
    return base, *sorted(dict(sorted(indices)).items())


def reach_of(audit: Term) -> Index:
    """The highest index that lies below the audit's path. On a chain, that may have fewer steps than its mesh's."""
    return audit.level, max(audit.time_level, audit.outline[0][1])


def of_noise(audit: Term) -> Term:
    """The audit of the modes alone: the same path, less that with the usual modes."""
    return replace(audit, outline=(audit.index,))


def is_of_noise(audit: Term) -> bool:
    return len(audit.outline) == 1


def corners(audit: Term) -> dict[Index, int]:
    """The sum of the terms below an audit telescopes to these levels, with these signs."""
    (base, *tops), (level, time_level) = audit.outline, reach_of(audit)
    signs: Counter[Index] = Counter([] if tops else [base])
    for i, j in (top for top in tops if top[0] <= level):
        signs[i, min(j, time_level)] += 1
        signs[i - 1, min(j, time_level)] -= i > base[0]
    return {index: sign for index, sign in signs.items() if sign}


@dataclass(frozen=True)
class Verdict:
    """Arrays run over the quantities.

    gap: the audit's value, less what the sum now predicts for its level.
    slack: how large a gap says nothing, where the audit's path is on no line that the sum follows.
    unresolved: what the cells of its mesh could hide.
    """

    record: Record
    gap: Floats
    error: Floats
    slack: Floats
    unresolved: Floats

    @property
    def term(self) -> Term:
        return self.record.term

    @property
    def bias(self) -> Floats:
        """What the gap shows beyond chance."""
        return np.sqrt(np.maximum(np.maximum(np.abs(self.gap) - self.slack, 0) ** 2 - (BY_CHANCE * self.error) ** 2, 0))


def verdict_of(
    record: Record,
    means: Mapping[Index, Floats],
    errors: Mapping[Index, Floats],
    factors: Mapping[Index, Floats],
    on_chain: bool,
    pools: Pools = (),
) -> Verdict:
    """`factors` has each term's (axes, quantities) weights. Terms that have joined since count against the gap."""
    audit, stats = record.term, record.stats
    reach, tops = reach_of(audit), dict(audit.outline[1:])
    gap, variance = stats.sample.mean, stats.variances[SAMPLE] / stats.count
    for index in (index for index in means if index[0] <= reach[0] and index[1] <= reach[1]):
        # Extrapolation adds a whole geometric series, of which the audit holds the first terms.
        weights, further = factors[index], np.subtract(reach, index)[:, None]
        weight = (1 + (weights - 1) * (1 - (1 - 1 / weights) ** further)).prod(axis=0)
        weight = weight - (index[1] <= tops.get(index[0], -1))
        gap, variance = gap - weight * means[index], variance + (weight * errors[index]) ** 2
    # On a chain the errors in space and time may cancel, so each alone can be as large as a difference.
    slack = np.abs(means[min(max(tops), audit.level), 0]) if on_chain and audit.time_level else 0 * gap
    unresolved = stats.extras[UNRESOLVED].mean if UNRESOLVED in stats.extras else 0 * gap
    return Verdict(record, *(pooled(each, pools) for each in (gap, np.sqrt(variance), slack, unresolved)))
