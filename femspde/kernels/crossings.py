"""What a quantity does between two steps, taken to be a Brownian bridge.

A bridge from l to r with the variance v = σ² Δt passes a level a above both with the probability
exp(−2 (a − l)(a − r) / v). `values` is (steps + 1, samples), `lengths` (steps,) and `rates` σ² for each sample.
"""

import math

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.lanes import kernel

# The bridges that are kept for the maximum. Twice as many change its mean by under 0.1% of the correction.
KEPT = 12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A chance of exp(−14), below 1e-6, counts as none.
NEGLIGIBLE = 14.0


@kernel
def variance_rates(values: Floats, lengths: Floats) -> Floats:
    """σ² of each sample, from the changes of its slope, which a drift does not enter."""
    steps, samples = len(lengths), values.shape[1]
    rates, moves = np.zeros(samples), np.ones(samples)
    for step in range(1, steps):
        before, after = 1 / lengths[step - 1], 1 / lengths[step]
        weight = 1 / ((before + after) * (steps - 1))
        for s in range(samples):
            rise = values[step + 1, s] - values[step, s]
            rates[s] += weight * (rise * after - (values[step, s] - values[step - 1, s]) * before) ** 2
            # What stands still for a whole step, as a count does, moves by jumps and is no diffusion.
            moves[s] *= rise != 0
    return rates * moves


@kernel
def keep_highest(values: Floats, lengths: Floats, rates: Floats, kept: Floats, lowest: Floats) -> None:
    """Update (samples, KEPT, 4) bridges, as rows of reach, l, r and v. `lowest` is each sample's least reach."""
    for step in range(len(lengths)):
        for s in range(values.shape[1]):
            left, right, variance = values[step, s], values[step + 1, s], rates[s] * lengths[step]
            # The level that the bridge passes with the probability exp(−2).
            reach = (left + right) / 2 + math.sqrt((left - right) ** 2 / 4 + variance)
            if reach > lowest[s] or math.isnan(reach):
                place = KEPT - 1
                while place > 0 and not kept[s, place - 1, 0] >= reach:
                    for column in range(4):
                        kept[s, place, column] = kept[s, place - 1, column]
                    place -= 1
                kept[s, place, 0], kept[s, place, 1], kept[s, place, 2] = reach, left, right
                kept[s, place, 3] = variance
                lowest[s] = kept[s, KEPT - 1, 0]


@kernel
def expected_maxima(kept: Floats, highest: Floats) -> Floats:
    """E max = m + ∫ (1 − Π (1 − p(a))) da from the highest value m at any step."""
    maxima = highest.copy()
    for s in range(len(highest)):
        top = highest[s]
        for _, left, right, variance in kept[s]:
            top = max(top, (left + right) / 2 + math.sqrt((left - right) ** 2 / 4 + NEGLIGIBLE / 2 * variance))
        half = (top - highest[s]) / 2
        for node in range(len(_NODES) if half > 0 else 0):
            level, stays = highest[s] + half * (1 + _NODES[node]), 1.0
            for place in range(KEPT):
                depth = 2 * (level - kept[s, place, 1]) * (level - kept[s, place, 2])
                if depth < NEGLIGIBLE * kept[s, place, 3]:
                    stays *= 1 - math.exp(-depth / kept[s, place, 3])
            maxima[s] += half * _WEIGHTS[node] * (1 - stays)
    return maxima


@kernel
def passages(gaps: Floats, times: Floats, rates: Floats, survival: Floats) -> Floats:
    """Rows of sample, time and probability, for each step in which a gap may first fall below zero.

    `survival` is the probability that it has not yet, and is updated. The time is the mean one within the step.
    """
    found = np.empty((4 * gaps.shape[1], 3))
    count = 0
    for step in range(len(times) - 1):
        if len(found) < count + gaps.shape[1]:
            found = np.concatenate((found, np.empty_like(found)))
        length = times[step + 1] - times[step]
        for s in range(gaps.shape[1]):
            left, right, variance = gaps[step, s], gaps[step + 1, s], rates[s] * length
            if survival[s] == 0 or not (right < 0 or 2 * left * right < NEGLIGIBLE * variance):
                continue
            chance = 1.0 if right < 0 else math.exp(-2 * left * right / variance)
            found[count, 0], found[count, 2] = s, survival[s] * chance
            found[count, 1] = times[step] + length * _share_of_step(left, abs(right), variance)
            survival[s] *= 1 - chance
            count += 1
    return found[:count]


@kernel
def _share_of_step(left: float, right: float, variance: float) -> float:
    """l / √v times Mills' ratio at (l + r) / √v. Without noise that is where the straight line crosses."""
    if left <= 0:
        return 0.0
    if (left + right) ** 2 > 900 * variance:
        return left / (left + right) * (1 - variance / (left + right) ** 2)
    x = (left + right) / math.sqrt(2 * variance)
    return left * math.sqrt(math.pi / (2 * variance)) * math.exp(x * x) * math.erfc(x)
