"""The estimator: the sum of the terms' means, with its statistical error and its bias.

On one chain of levels, with independent samples and all weights 1, this is the paper's equation (31):

    E[Ψ] ≈ mean of Ψ(Y_0) + Σ_ℓ mean of [ ½ (Ψ(fine_ℓ) + Ψ(antithetic_ℓ)) − Ψ(coarse_ℓ) ]

On two axes it is the multi-index sum of Haji-Ali, Nobile and Tempone (Numer. Math. 132, 2016), over any set of
terms that has, with each term, those below it.
"""

from itertools import count

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.goal import Goal, Reach, variance_budget
from femspde.mlmc.protocol import Index, Sampler, Term
from femspde.mlmc.remainder import AHEAD, Remainder
from femspde.mlmc.run_state import Record, RunState
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.term_statistics import SAMPLE
from femspde.mlmc.tuning import DISTINCT, NEGLIGIBLE, ROUNDING


class TelescopingSum:
    """What the samples so far say, from a base that has some. Arrays run over the quantities.

    Attributes:
        records, variances, weights: for each index in the sum, base first. A variance is for one sample, weighted.
        target: the RMSE to work towards.
    """

    def __init__(self, run_state: RunState, base: Index, sampler: Sampler, goal: Goal, work_done: float) -> None:
        self.base, self.goal, self._sampler = base, goal, sampler
        self.records = _terms_from(base, run_state)
        self.top: Index = max(i for i, _ in self.records), max(j for _, j in self.records)
        shape = (self.top[0] - base[0] + 1, self.top[1] - base[1] + 1, len(goal.rmse))
        self._means, self._sampled, errors = np.zeros(shape), np.zeros(shape[:2], bool), np.zeros(shape)
        jumps, variances = self._jumps(), {}
        for index, record in self.records.items():
            place, stats = self.place(index), record.stats
            # A term that has met no jump may have missed one that is as likely as one in its count.
            largest = stats.sample.deviation * np.sqrt(stats.sample.kurtosis)
            unmet = (largest == 0) | (sampler.sharp & (DISTINCT * largest < jumps))
            variances[index] = stats.variances[SAMPLE] + unmet * jumps**2 / stats.count
            self._means[place], self._sampled[place] = stats.sample.mean, True
            errors[place] = np.sqrt(variances[index] / stats.count)
        plain = self._means.sum(axis=(0, 1))
        self.decides: Flags = np.isfinite(goal.rmse)
        floor = np.maximum(ROUNDING * np.abs(plain), NEGLIGIBLE * np.where(self.decides, goal.tolerance(plain), 0))
        self._errors = np.maximum(errors, np.maximum(floor, np.finfo(float).tiny ** 0.5))
        self.remainder = self.remainder_ahead(AHEAD)

        weights = self.remainder.weights
        self.weights = {index: weights[self.place(index)] for index in self.records}
        self.variances = {index: self.weights[index] ** 2 * variance for index, variance in variances.items()}
        self.value: Floats = (weights * self._means).sum(axis=(0, 1))
        self.std_error: Floats = np.sqrt(((weights * errors) ** 2).sum(axis=(0, 1)))
        self.bias: Floats = self.remainder.by_axis.sum(axis=0)
        self.rmse: Floats = np.hypot(self.std_error, self.bias)
        self.known_error: Floats = np.where(np.isfinite(self.bias), self.rmse, self.std_error)
        scale = np.max([np.hypot(r.stats.sample.mean, r.stats.sample.deviation) for r in self.records.values()], axis=0)
        self.target, self.near_zero = goal.target(self.value, self.known_error, scale, work_done)

    @property
    def accurate(self) -> Flags:
        return ~self.decides | (self.std_error**2 <= variance_budget(self.target, np.where(self.decides, self.bias, 0)))

    @property
    def unreached(self) -> list[Reach]:
        return [reach for reach in self.goal.reach if reach.top > self.top[0]]

    @property
    def untrusted(self) -> int:
        """How many differences on the first axis lie too low to say how the bias decays."""
        lowest = [reach.trusted_from for reach in self.goal.reach]
        if (settles_at := self._sampler.axes[0].settles_at) is not None:
            lowest.append(min(settles_at - 1, self.top[0] - FEWEST_MEANS))
        return max([self.base[0], *lowest]) - self.base[0]

    def place(self, index: Index) -> Index:
        """Counted from the base."""
        return index[0] - self.base[0], index[1] - self.base[1]

    def remainder_ahead(self, levels: int) -> Remainder:
        axes, order = self._sampler.axes, self._sampler.mixed_order
        return Remainder(self._means, self._errors, self._sampled, axes, order, self.untrusted, levels)

    def _jumps(self) -> Floats:
        """The size of a rare event: as the samples show it, or else as the sampler supposes."""
        seen = [each.stats.fine.deviation * np.sqrt(each.stats.fine.kurtosis) for each in self.records.values()]
        largest, supposed = np.max(seen, axis=0), self._sampler.jumps
        unseen = np.maximum(supposed, np.abs(self.records[self.base].stats.fine.mean))
        return np.where(largest > 0, largest, unseen) * (supposed > 0)


def _terms_from(base: Index, run_state: RunState) -> dict[Index, Record]:
    """The largest set of sampled terms that has, with each term, those below it."""
    records: dict[Index, Record] = {}
    for i in count(base[0]):
        for j in count(base[1]):
            record = run_state.find(Term.at((i, j), base))
            if record is None or (i > base[0] and (i - 1, j) not in records):
                break
            records[i, j] = record
        if (i, base[1]) not in records:
            break
    return records
