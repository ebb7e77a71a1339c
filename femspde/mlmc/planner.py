"""The next round's sample counts. They follow from moments and counted work alone, never the clock."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.allocation import Summand, allocate, remaining_work, round_counts
from femspde.mlmc.available_terms import Terms, above, below
from femspde.mlmc.estimator import TelescopingSum
from femspde.mlmc.goal import BIAS_SHARE, variance_budget
from femspde.mlmc.protocol import Index, Term
from femspde.mlmc.rebasing import better_base
from femspde.mlmc.remainder import Remainder
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.tuning import (
    CHEAP_WORK,
    DISTINCT,
    EVIDENCE_WORK,
    PATIENCE_WORK,
    SMALL_CHANGE,
    STAGE,
    WINDOW,
)

# A tolerance below this would have no square among the floats.
_SMALLEST = 1e-150


@dataclass(frozen=True)
class Candidate:
    """A sum that the run could end with."""

    summands: dict[Index, Summand]
    budget: Floats  # for its variance
    counts: Floats
    work: float  # still to be done

    @classmethod
    def of(cls, summands: dict[Index, Summand], budget: Floats) -> "Candidate":
        counts = allocate(list(summands.values()), budget)
        return cls(dict(summands), budget, counts, remaining_work(list(summands.values()), counts))


class Planner:
    """The decision between two rounds."""

    def __init__(self, total: TelescopingSum, terms: Terms, work_done: float) -> None:
        self._total, self._terms, self._work_done = total, terms, work_done
        self._present = {index: terms.sampled(total, index, work_done) for index in total.records}

    def next_counts(self) -> dict[Term, int]:
        """The counts to reach in the next round. There are none when the run is over."""
        total, present = self._total, self._present
        if total.goal.collapses and total.heavy_tails and self._work_done > PATIENCE_WORK / 4:
            return {}  # Each new record among the samples would only ask for more of them.
        required = {index: self._terms.foreseen(index, total.base, present) for index in self._required()}
        if total.accurate.all() and not required:
            return round_counts(list(present.values()), np.full(len(total.value), np.inf)) or self._for_heavy_tails()
        if counts := self.on_better_base():
            return counts
        plan = self.cheapest(np.maximum(total.target, STAGE * total.known_error), total.remainder)
        # The round aims a little below the budget, or many would end just short of it.
        budget = plan.budget * (1 - SMALL_CHANGE**2)
        further = {index: each for index, each in plan.summands.items() if index not in present}
        if sum(each.first_work for each in further.values()) > CHEAP_WORK + SMALL_CHANGE * plan.work:
            # A term cannot be taken back. Dear ones come one layer at a time, once noise is not what calls for them.
            further = {index: each for index, each in further.items() if self._is_next(index, present)}
            counts = round_counts(list((present | required).values()), budget)
            if counts and (total.bias < total.std_error)[total.decides].all():
                return counts
            if second_look := self._second_look(further):
                return counts | second_look
        return round_counts(list((present | further | required).values()), budget)

    def on_better_base(self, disputed: bool = False) -> dict[Term, int]:
        """The first counts of a sum from a higher base, if that is better."""
        base = better_base(self._total, self._present, self._terms, disputed)
        return self._terms.first_counts(base) if base else {}

    def cheapest(self, rmse: Floats, remainder: Remainder) -> Candidate:
        """The cheapest way to this RMSE. Terms join in the order of the bias that they remove for their work."""
        total, summands, rmse = self._total, dict(self._present), np.maximum(rmse, _SMALLEST)
        # An unknown bias cannot be priced. `_required` adds levels for it, one at a time.
        known = np.isfinite(total.bias) & total.decides
        bias, parts = np.where(known, total.bias, 0), self._usable_parts(remainder) * known
        # What no usable term removes may be too much. The other errors then need only be small beside it.
        lasting = np.maximum(bias - parts.sum(axis=(0, 1)), 0)
        allowed = np.where(lasting < BIAS_SHARE * rmse, BIAS_SHARE * rmse, (1 + STAGE) * lasting)
        roots = sum(np.sqrt(each.variance * each.work) / rmse for each in summands.values())
        edge = self._edge(summands, summands, parts)
        best: Candidate | None = None
        while True:
            over = bias > allowed
            if not (over.any() and edge):
                # Half the mean square error is kept for a bias that is unknown, or too large whatever is sampled.
                reachable = known & (bias <= BIAS_SHARE * rmse)
                budget = np.where(reachable, variance_budget(rmse, bias), np.maximum(rmse**2 / 2, (STAGE * bias) ** 2))
                candidate = Candidate.of(summands, budget)
                if best and candidate.work >= (1 - SMALL_CHANGE**2) * best.work:
                    return best
                best = candidate
                if not edge:
                    return best
            profits = {}
            for index, each in self._on_the_way(edge, summands, (parts / rmse)[..., over].sum(axis=2)).items():
                removed = parts[total.place(index)] / rmse
                price = each.first_work + 2 * np.max(roots * np.sqrt(each.variance * each.work) / rmse)
                profits[index] = (removed[over].sum() if over.any() else removed.max()) / price
            index = max(profits, key=profits.__getitem__)
            summands[index], bias = edge.pop(index), np.maximum(bias - parts[total.place(index)], 0)
            edge |= self._edge([index], summands, parts)

    def hoped(self) -> list[Term]:
        """The terms at the ends of the axes that the run needs even if all goes well, whether they fit or not."""
        total, terms = self._total, []
        loosest = np.maximum(total.target, total.goal.tolerance(np.abs(total.value) + DISTINCT * total.known_error))
        for number, (axis, tail) in enumerate(zip(self._terms.sampler.axes, total.remainder.tails, strict=True)):
            excess = (np.where(np.isfinite(tail.bias), tail.bias, 0) / np.maximum(loosest, _SMALLEST)).max()
            # A bias is a cautious estimate, and extrapolation may double the order.
            levels = math.log2(max(excess / DISTINCT, 1)) / (axis.weak_order * (1 + bool(axis.exact_orders)))
            index = self._end_of(number)
            for _ in range(int(levels)):
                index = above(index, number) if self._terms.exists(above(index, number)) else index
            terms.append(self._terms.default(index, total.base))
        return terms

    def sampling_work(self) -> float:
        """What the present terms still take if the bias left them the whole RMSE."""
        return Candidate.of(self._present, np.maximum(self._total.target, _SMALLEST) ** 2).work

    def _for_heavy_tails(self) -> dict[Term, int]:
        """Four times the samples for a term whose variance is unknown, while that takes no more than a few seconds."""
        counts = {each.term: 4 * each.drawn for each in map(self._present.__getitem__, self._total.heavy_tails)}
        return {term: n for term, n in counts.items() if n * self._present[term.index].work <= PATIENCE_WORK / 4}

    def _on_the_way(self, edge: dict[Index, Summand], summands: Iterable[Index], parts: Floats) -> dict[Index, Summand]:
        """Where most of the bias lies in one term beyond the edge, only the terms that lead to it are of use."""
        total = self._total
        for index in summands:
            parts[tuple(slice(n, n + 1) for n in total.place(index))] = 0
        worst = np.add(np.unravel_index(parts.argmax(), parts.shape), total.base)
        leading = {index: each for index, each in edge.items() if (index <= worst).all()}
        return leading if leading and parts.max() > WINDOW * sum(parts[total.place(index)] for index in edge) else edge

    def _end_of(self, axis: int) -> Index:
        base, top = self._total.base, self._total.top
        return (base[0], top[1]) if axis else (top[0], base[1])

    def _required(self) -> Iterator[Index]:
        """The next term along each axis, where that is needed whatever the bias estimate says."""
        total = self._total
        for axis, tail in enumerate(total.remainder.tails):
            index = above(self._end_of(axis), axis)
            # Climbing towards a level that the run cannot have would only waste time.
            wanted = [] if axis else [(reach.top, total.base[1]) for reach in total.unreached]
            if not all(self._terms.usable(each, total.base) for each in (index, *wanted)):
                continue
            means = total.top[axis] - total.base[axis] - (0 if axis else total.untrusted)
            work = self._terms.pilot(self._terms.default(index, total.base)).first_work
            # Up to the first level above the user's mesh, means that do not decay are followed at any price.
            patient = work <= PATIENCE_WORK or (not axis and index[0] <= 1)
            if (
                means < FEWEST_MEANS
                or wanted
                or (patient and np.isinf(tail.bias[total.decides]).any())
                or (means < WINDOW and work <= (EVIDENCE_WORK if means == FEWEST_MEANS else CHEAP_WORK))
            ):
                yield index

    def _usable_parts(self, remainder: Remainder) -> Floats:
        parts, base = remainder.parts, self._total.base
        levels = sum(self._terms.usable((base[0] + i, base[1]), base) for i in range(parts.shape[0]))
        time_levels = sum(self._terms.usable((base[0], base[1] + j), base) for j in range(parts.shape[1]))
        return parts[:levels, :time_levels]

    def _is_next(self, index: Index, summands: Container[Index]) -> bool:
        return index not in summands and all(lower in summands for _, lower in below(index, self._total.base))

    def _edge(self, indices: Iterable[Index], summands: dict[Index, Summand], parts: Floats) -> dict[Index, Summand]:
        """The terms just above these indices that could join the sum."""
        total = self._total
        return {
            index: self._terms.foreseen(index, total.base, summands)
            for index in (above(lower, axis) for lower in indices for axis in (0, 1))
            if self._is_next(index, summands)
            and np.less(total.place(index), parts.shape[:2]).all()
            and self._terms.usable(index, total.base)
        }

    def _second_look(self, further: dict[Index, Summand]) -> dict[Term, int]:
        """More samples for the noisy means that call for a dear term, while that costs little beside it."""
        total, counts = self._total, {}
        for index, dear in further.items():
            for _, lower in below(index, total.base):
                each, mean = self._present[lower], total.records[lower].stats.sample.mean
                noisy = np.sqrt(each.variance / each.drawn) > SMALL_CHANGE * np.maximum(np.abs(mean), total.target)
                if noisy.any() and each.drawn * each.work < SMALL_CHANGE * dear.first_work:
                    counts[each.term] = int(each.allowed(np.array(2 * each.drawn)))
        return counts
