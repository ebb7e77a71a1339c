"""Signs that an error estimate should not be believed, in plain words."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.protocol import Term
from femspde.mlmc.tally import Tally

Levels = Sequence[tuple[Term, Tally]]

TELESCOPING_LIMIT = 5.0
HIGH_KURTOSIS = 100.0
# With this many samples for each unit of kurtosis, a variance is known to 3%.
AMPLE_SAMPLES = 1000


def telescoping_score(lower: Tally, upper: Tally) -> Floats:
    """Standard errors between a level's mean as `upper`'s coarse value and as `lower`'s fine value."""
    coarse, fine = upper.coarse, lower.fine
    # Both should have one law, and the smaller sample may have missed its tail.
    variance = np.maximum(coarse.variance, fine.variance)
    error = np.sqrt(variance * (1 / coarse.count + 1 / fine.count))
    rounding = 1e-12 * np.maximum(np.abs(coarse.mean), np.abs(upper.fine.mean))
    return np.abs(coarse.mean - fine.mean) / np.maximum(error + rounding, 1e-150)


def level_warnings(levels: Levels) -> list[str]:
    """Warnings about the terms of a sum, given from the base up."""
    return [*telescoping_warnings(levels), *_kurtosis_warnings(levels), *_decay_warnings(levels)]


def telescoping_warnings(levels: Levels) -> list[str]:
    warnings = []
    for (below, lower), (term, upper) in pairwise(levels):
        if term.coupled and term.level == below.level + 1 and min(lower.count, upper.count) >= 8:
            score = telescoping_score(lower, upper)
            if (broken := score > TELESCOPING_LIMIT).any():
                warnings.append(
                    f"The sum does not telescope{which(broken)}: the mean of level {below.level} differs by "
                    f"{score.max():.3g} standard errors between its own samples and those coupled to level "
                    f"{term.level}, so the value may be wrong. Check that the model's functions keep no "
                    "state and draw no random numbers of their own."
                )
    return warnings


def which(flags: Flags) -> str:
    """Names the flagged quantities, unless there is only one quantity."""
    numbers = [str(index + 1) for index in np.flatnonzero(flags)]
    return f" for quantit{'ies' if numbers[1:] else 'y'} {', '.join(numbers)}" if len(flags) > 1 else ""


def _kurtosis_warnings(levels: Levels) -> list[str]:
    total = sum(tally.sample.variance / tally.count for _, tally in levels)
    found = []
    for term, tally in levels:
        sample = tally.sample
        # A heavy tail matters as far as its level's variance does.
        heavy = sample.kurtosis * sample.variance / tally.count > HIGH_KURTOSIS * total
        flags = heavy & (tally.count < AMPLE_SAMPLES * sample.kurtosis) & _above_rounding(tally)
        if flags.any():
            kurtosis = sample.kurtosis[flags].max()
            found.append(f"level {term.level}{which(flags)} ({kurtosis:.0f} in {tally.count} samples)")
    if not found:
        return []
    return [
        f"The kurtosis is high on {', '.join(found)}: a few rare samples carry most of the variance, so the "
        "standard error is itself uncertain. Ask for a smaller RMSE, which draws more samples, or compare "
        "several seeds."
    ]


def _decay_warnings(levels: Levels) -> list[str]:
    last = [(term, tally) for term, tally in levels if term.coupled][-3:]
    if len(last) < 3:
        return []
    (low, lower), (_, middle), (high, upper) = last
    variance = upper.plain.variance
    flat = (variance > 0.7 * lower.plain.variance) & (variance > 0.5 * middle.plain.variance)
    # One rare sample on the finest level is no trend.
    flat &= (upper.plain.kurtosis < upper.count / 3) & _above_rounding(upper)
    if not flat.any():
        return []
    return [
        f"The variance does not decay from level {low.level} to level {high.level}{which(flat)}, so the "
        "levels save little work. The quantity may be discontinuous, or the noise too rough for these "
        "meshes. Try a smoother quantity or a finer mesh."
    ]


def _above_rounding(tally: Tally) -> Flags:
    return tally.sample.deviation > 1e-13 * np.hypot(tally.fine.mean, tally.fine.deviation)
