"""What the samples so far say: the value, its errors, and whether they can be believed."""

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.bias import Bias, estimate_bias
from femspde.mlmc.goal import Goal
from femspde.mlmc.ledger import Ledger, Record
from femspde.mlmc.protocol import Sampler
from femspde.mlmc.variances import guarded_variances, padded

# Level means below this share of the value, or of the tolerance, are noise whatever their pattern.
ROUNDING = 1e-14
NEGLIGIBLE = 1e-4


class Evidence:
    """A reading of a ledger whose first level has samples. Arrays run over the quantities."""

    def __init__(self, ledger: Ledger, sampler: Sampler, goal: Goal, work_done: float) -> None:
        self.first, self.weak_order = sampler.first_level, float(sampler.weak_order)
        self._slowest_order = float(sampler.slowest_order)
        self.coupled: dict[int, Record] = {}
        self.top = self.first
        while record := ledger.records.get((self.top + 1, True)):
            self.top += 1
            self.coupled[self.top] = record
        self.bases = {
            level: ledger.records[level, False]
            for level in range(self.first, self.top + 1)
            if (level, False) in ledger.records
        }
        guarded = guarded_variances(list(self.coupled.values()), self.weak_order)
        self.variances = dict(zip(self.coupled, guarded, strict=True))

        # Several levels may have been tried as the base. The sum starts from the one that serves best.
        tolerance = goal.tolerance(_total(self._records_from(self.first)))
        tolerance = np.where(tolerance > 0, tolerance, np.inf)
        self.base = min(self.bases, key=lambda base: (np.sqrt(self._variance_from(base)) / tolerance).max())
        self.records = self._records_from(self.base)
        self.value = _total(self.records)
        self.std_error: Floats = np.sqrt(self._variance_from(self.base))

        self._noise_floor = np.maximum(ROUNDING * np.abs(self.value), NEGLIGIBLE * goal.tolerance(self.value))
        self.tail = self.bias_with({})
        self.bias = self.tail.after(0)
        self.rmse: Floats = np.hypot(self.std_error, self.bias)
        self.known_error: Floats = np.where(np.isfinite(self.bias), self.rmse, self.std_error)
        self.target, self.near_zero = goal.target(self.value, self.known_error, self._scale(), work_done)

    def base_variance(self, level: int) -> Floats:
        """The variance of the quantity itself on a level, pooled from all terms that have seen it."""
        if level in self.bases:
            return padded(self.bases[level].tally.sample)
        moments = self.coupled[level].tally.fine
        above = self.coupled.get(level + 1)
        return padded(moments.merged(above.tally.coarse) if above else moments)

    def bias_with(self, counts: dict[int, int]) -> Bias:
        """The bias, if the means stayed as they are while these levels reached these counts."""
        means = np.zeros((len(self.coupled), len(self.value)))
        errors = np.zeros_like(means)
        for row, (level, record) in enumerate(self.coupled.items()):
            means[row] = record.tally.sample.mean
            errors[row] = np.sqrt(self.variances[level] / counts.get(level, record.tally.count))
        return estimate_bias(means, np.maximum(errors, self._noise_floor), self.weak_order, self._slowest_order)

    def _records_from(self, base: int) -> list[Record]:
        return [self.bases[base], *(record for level, record in self.coupled.items() if level > base)]

    def _variance_from(self, base: int) -> Floats:
        total = self.base_variance(base) / self.bases[base].tally.count
        for level in range(base + 1, self.top + 1):
            total = total + self.variances[level] / self.coupled[level].tally.count
        return total

    def _scale(self) -> Floats:
        """How large the quantity is, even if its mean is 0."""
        samples = [record.tally.sample for record in self.records]
        return np.stack([np.hypot(each.mean, each.deviation) for each in samples]).max(axis=0)


def _total(records: list[Record]) -> Floats:
    return np.sum([record.tally.sample.mean for record in records], axis=0)
