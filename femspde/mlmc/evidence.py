"""What the samples so far say: the value, its errors, and whether they can be believed."""

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.bias import Bias, estimate_bias
from femspde.mlmc.goal import Goal
from femspde.mlmc.ledger import Ledger, Record
from femspde.mlmc.protocol import Sampler
from femspde.mlmc.variances import guarded_variances, padded, quotient

# Level means below this share of the value, or of the tolerance, are noise whatever their pattern.
ROUNDING = 1e-14
NEGLIGIBLE = 1e-4


class Evidence:
    """A reading of a ledger whose first level has samples. Arrays run over the quantities."""

    def __init__(self, ledger: Ledger, sampler: Sampler, goal: Goal) -> None:
        self.first, self.weak_order = sampler.first_level, float(sampler.weak_order)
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
        spreads = np.array([self._variance_from(level) for level in self.bases])
        best = int(quotient(spreads, spreads.min(axis=0)).max(axis=1).argmin())
        self.base = list(self.bases)[best]
        self.records = [self.bases[self.base], *(r for n, r in self.coupled.items() if n > self.base)]
        self.value: Floats = np.sum([record.tally.sample.mean for record in self.records], axis=0)
        self.std_error: Floats = np.sqrt(spreads[best])

        self._noise_floor = np.maximum(ROUNDING * np.abs(self.value), NEGLIGIBLE * goal.tolerance(self.value))
        self.tail = self.bias_with({})
        self.bias = self.tail.after(0)
        self.rmse: Floats = np.hypot(self.std_error, self.bias)
        self.known_error: Floats = np.where(np.isfinite(self.bias), self.rmse, self.std_error)
        self.target, self.near_zero = goal.target(self.value, self.known_error, self._scale())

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
        return estimate_bias(means, np.maximum(errors, self._noise_floor), self.weak_order)

    def _variance_from(self, base: int) -> Floats:
        total = self.base_variance(base) / self.bases[base].tally.count
        for level in range(base + 1, self.top + 1):
            total = total + self.variances[level] / self.coupled[level].tally.count
        return total

    def _scale(self) -> Floats:
        """How large the quantity is, even if its mean is 0."""
        samples = [record.tally.sample for record in self.records]
        return np.max([np.hypot(each.mean, each.deviation) for each in samples], axis=0)
