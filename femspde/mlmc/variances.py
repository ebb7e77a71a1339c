"""Variances to plan with. Few samples tend to miss a heavy tail, so the measured ones are raised."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.ledger import Record
from femspde.mlmc.moments import Moments

# What the levels below predict for a variance weighs as much as this many samples.
PREDICTION_WEIGHT = 32


def padded(moments: Moments, kurtosis: Floats | float = 0.0) -> Floats:
    """The variance plus its own standard error, taking the kurtosis to be at least `kurtosis`."""
    excess = np.maximum(np.maximum(moments.kurtosis, kurtosis) - 1, 0)
    return moments.variance * (1 + np.minimum(np.sqrt(excess / moments.count), 1))


def guarded_variances(coupled: Sequence[Record], weak_order: float) -> list[Floats]:
    """For each coupled level, from the coarsest up, the variance of one sample."""
    variances = []
    for i, record in enumerate(coupled):
        tally = record.tally
        below = [each.tally for each in coupled[max(0, i - 2) : i]]
        variance = padded(tally.sample, below[-1].sample.kurtosis if below else 0.0)
        if below:
            # Twins come and go between levels, so it is the plain differences that are compared.
            plain = [each.plain.variance for each in below]
            expected = plain[-1] * np.maximum(decay_ratio(plain, weak_order) / 2, 4.0**-weak_order)
            lack = np.maximum(expected - tally.plain.variance, 0) * twin_gain(record)
            variance = variance + lack * PREDICTION_WEIGHT / (PREDICTION_WEIGHT + tally.count)
        variances.append(variance)
    return variances


def decay_ratio(variances: Sequence[Floats], weak_order: float) -> Floats:
    """The factor from the last variance to the next. It is never below the square of the means' factor."""
    fastest = 4.0**-weak_order
    if len(variances) < 2:
        return np.full_like(variances[-1], fastest)
    return np.clip(quotient(variances[-1], variances[-2]), fastest, 1.0)


def twin_gain(record: Record) -> Floats:
    """The variance of the record's samples as a share of the plain difference's."""
    return np.minimum(quotient(record.tally.sample.variance, record.tally.plain.variance), 1.0)


def quotient(above: Floats, below: Floats) -> Floats:
    """above / below, and 1 where there is nothing to divide by."""
    return np.divide(above, below, out=np.ones_like(above), where=below > 0)
