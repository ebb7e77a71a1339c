"""The estimator: the sum of the terms' means, with its statistical error and its bias.

On one chain of levels, with independent samples and all weights 1, this is the paper's equation (31):

    E[Ψ] ≈ mean of Ψ(Y_0) + Σ_ℓ mean of [ ½ (Ψ(fine_ℓ) + Ψ(antithetic_ℓ)) − Ψ(coarse_ℓ) ]

On two axes it is the multi-index sum of Haji-Ali, Nobile and Tempone (Numer. Math. 132, 2016), over any set of
terms that has, with each term, those below it.
"""

from itertools import count

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.audit import Verdict, is_of_noise, outline_of, reach_of, verdict_of
from femspde.mlmc.goal import Goal, Reach, Scrutiny, variance_budget
from femspde.mlmc.pools import pooled
from femspde.mlmc.protocol import Index, Sampler, Term
from femspde.mlmc.remainder import AHEAD, Remainder
from femspde.mlmc.run_state import Record, RunState
from femspde.mlmc.tail import FEWEST_MEANS
from femspde.mlmc.term_statistics import SAMPLE
from femspde.mlmc.tuning import DISPUTED, DISTINCT, FEWEST_CARRIERS, NEGLIGIBLE, ROUNDING, SAMPLES_PER_KURTOSIS


class TelescopingSum:
    """What the samples so far say, from a base that has some. Arrays run over the quantities.

    Attributes:
        records, variances, weights: for each index in the sum, base first. A variance is for one sample, weighted.
        target: the RMSE to work towards.
        verdicts: of the audits that still speak of this sum. `noise_verdicts` are of those of the modes alone.
        blown_audits: those whose paths left the finite numbers.
        bias: what the terms predict, or what an audit shows if that is more.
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
            # Any quantity can be flat on a level, if that reaches its threshold only rarely.
            flat = (stats.fine.deviation == 0) & (index[1] == base[1])
            unmet = (largest == 0) & (flat | (sampler.jumps > 0)) | (sampler.sharp & (DISTINCT * largest < jumps))
            variances[index] = pooled(stats.variances[SAMPLE] + unmet * jumps**2 / stats.count, goal.pools, 1)
            self._means[place], self._sampled[place] = stats.sample.mean, True
            errors[place] = np.sqrt(variances[index] / stats.count)
        plain = pooled(self._means.sum(axis=(0, 1)), goal.pools)
        self.decides: Flags = np.isfinite(goal.rmse)
        floor = np.maximum(ROUNDING * np.abs(plain), NEGLIGIBLE * np.where(self.decides, goal.tolerance(plain), 0))
        self._errors = np.maximum(errors, np.maximum(floor, np.finfo(float).tiny ** 0.5))
        self.remainder = self.remainder_ahead(AHEAD)

        weights = self.remainder.factors.prod(axis=0)
        self.weights = {index: weights[self.place(index)] for index in self.records}
        self.variances = {index: self.weights[index] ** 2 * variance for index, variance in variances.items()}
        self.value: Floats = pooled((weights * self._means).sum(axis=(0, 1)), goal.pools)
        self.std_error: Floats = np.sqrt(((weights * errors) ** 2).sum(axis=(0, 1)))
        self.verdicts, self.noise_verdicts, self.blown_audits = self._audits(run_state, errors)
        # Only the finest mesh that was audited says what the cells could hide.
        finest = max(self.verdicts, key=lambda each: each.term.level, default=None)
        self.unresolved: Floats = finest.unresolved if finest else np.zeros(shape[2])
        shown = [each.bias for each in (*self.verdicts, *self.noise_verdicts)]
        self.bias: Floats = np.max([self.remainder.by_axis.sum(axis=0), self.unresolved, *shown], axis=0)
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
    def unscrutinized(self) -> list[Scrutiny]:
        reached = [*self.records, *(each.term.index for each in self.verdicts)]
        return [
            each
            for each in self.goal.scrutinies
            if not any(i >= each.index[0] and j >= each.index[1] for i, j in reached)
        ]

    @property
    def lacks_modes(self) -> bool:
        """Whether the modes that every level leaves out are shown to matter."""
        return any((each.bias > DISPUTED * self.target)[self.decides].any() for each in self.noise_verdicts)

    @property
    def heavy_tails(self) -> dict[Index, Flags]:
        """The terms whose variance is unknown, and for which quantities.

        That is so if a few samples carry it, and they are the largest that the run has met. It is also so for a
        base whose paths have all collapsed.
        """
        moments = {index: record.stats.sample for index, record in self.records.items()}
        extremes = {index: each.deviation * (each.kurtosis * each.count) ** 0.25 for index, each in moments.items()}
        largest, base = np.max(list(extremes.values()), axis=0), moments[self.base]
        flat = largest <= 1e3 * ROUNDING * np.abs(base.mean)
        unbounded = self.decides & ~np.array(self.goal.bounded or False)
        # Where most paths collapse, a few samples of one size are luck, and no sign that the tail has been seen.
        fewest = SAMPLES_PER_KURTOSIS if self.goal.collapses else FEWEST_CARRIERS
        found = {
            index: unbounded & ~flat & (extremes[index] == largest) & (fewest * each.kurtosis > each.count)
            for index, each in moments.items()
        }
        found[self.base] |= unbounded & flat & self.goal.collapses
        return {index: flags for index, flags in found.items() if flags.any()}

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
        axes, order, means = self._sampler.axes, self._sampler.mixed_order, pooled(self._means, self.goal.pools)
        return Remainder(means, self._errors, self._sampled, axes, order, self.untrusted, levels)

    def _audits(self, run_state: RunState, errors: Floats) -> tuple[list[Verdict], list[Verdict], list[Term]]:
        outline, on_chain = outline_of(self.records, self.base), len(self._sampler.axes) == 1

        def stands(audit: Term) -> bool:
            """An audit has done its work once the sum has grown to hold all the terms below it."""
            level, time_level = reach_of(audit)
            overtaken = (level, 0 if on_chain else time_level) in self.records and audit.outline != outline
            return audit.outline[0] == self.base and not overtaken

        means, noises, factors = (
            {index: values[self.place(index)] for index in self.records}
            for values in (self._means, errors, np.moveaxis(self.remainder.factors, 0, 2))
        )
        audits = [record for term, record in run_state.records.items() if term.outline]
        alone = [record for record in audits if is_of_noise(record.term)]
        return (
            [
                verdict_of(each, means, noises, factors, on_chain, self.goal.pools)
                for each in audits
                if not is_of_noise(each.term) and stands(each.term)
            ],
            [verdict_of(each, {}, {}, {}, False, self.goal.pools) for each in alone],
            [term for term in run_state.blow_ups if term.outline and stands(term)],
        )

    def _jumps(self) -> Floats:
        """The size of a rare event: as the samples show it, or else as the sampler supposes."""
        seen = [each.stats.fine.deviation * np.sqrt(each.stats.fine.kurtosis) for each in self.records.values()]
        largest, supposed = np.max(seen, axis=0), self._sampler.jumps
        unseen = np.maximum(supposed, np.abs(self.records[self.base].stats.fine.mean))
        return np.where(largest > 0, largest, unseen * (supposed > 0))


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
