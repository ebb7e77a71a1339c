"""Signs that an error estimate should not be believed, in plain words."""

from collections.abc import Sequence

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.goal import Goal
from femspde.mlmc.moments import Moments
from femspde.mlmc.protocol import Term
from femspde.mlmc.term_statistics import SAMPLE, TermStatistics
from femspde.mlmc.tuning import (
    DISTINCT,
    HIGH_KURTOSIS,
    REPLICATES,
    ROUNDING,
    SAMPLES_PER_KURTOSIS,
    SLOWEST_RATIO,
    SMALL_CHANGE,
    TELESCOPING_LIMIT,
)

Levels = Sequence[tuple[Term, TermStatistics]]


def telescoping_score(fine: Moments, coarse: Moments, size: Floats) -> Floats:
    """Standard errors between one level's means as a fine and as a coarse value. `size` sets their rounding."""
    # Both should have one law, and the smaller sample may have missed its tail.
    variance = np.maximum(coarse.variance, fine.variance)
    error = np.sqrt(variance * (1 / coarse.count + 1 / fine.count))
    return np.abs(coarse.mean - fine.mean) / np.maximum(error + ROUNDING * np.abs(size), np.finfo(float).tiny ** 0.5)


def level_warnings(levels: Levels, goal: Goal | None = None) -> list[str]:
    """Warnings about the terms of a sum, given from the base up. Without a goal, all quantities count."""
    count = len(levels[0][1].sample.mean)
    goal = goal or Goal((0.0,) * count, (0.0,) * count)
    loud = np.isfinite(goal.rmse) & ~np.array(goal.quiet or False)
    return [
        *telescoping_warnings(levels, goal),
        *_kurtosis_warnings(levels, goal, loud),
        *_decay_warnings(levels, goal, loud),
    ]


def telescoping_warnings(levels: Levels, goal: Goal) -> list[str]:
    warnings, by_index = [], {term.index: (term, stats) for term, stats in levels}
    size = np.max([np.abs(stats.fine.mean) for _, stats in levels], axis=0)
    for term, upper in levels:
        index = (term.level, term.time_level - 1) if term.time_coupled else (term.level - 1, term.time_level)
        if term.is_base or index not in by_index:
            continue
        below, lower = by_index[index]
        # A mixed term's coarse value is a difference in space, as the whole of a term with the fewest steps is.
        fine = lower.plain if term.time_coupled and not below.time_coupled else lower.fine
        score = telescoping_score(fine, upper.coarse, size) * np.isfinite(goal.rmse)
        if (broken := score > TELESCOPING_LIMIT).any() and min(lower.count, upper.count) >= REPLICATES:
            warnings.append(
                f"The sum does not telescope{goal.which(broken)}: the mean of {below} differs by {score.max():.3g} "
                f"standard errors between its own samples and those coupled to {term}, so the value may be wrong. "
                "Check that the model's functions keep no state and draw no random numbers of their own."
            )
    return warnings


def _kurtosis_warnings(levels: Levels, goal: Goal, loud: Flags) -> list[str]:
    total = sum(stats.variances[SAMPLE] / stats.count for _, stats in levels)
    found = []
    for term, stats in levels:
        sample = stats.sample
        # A heavy tail matters as far as its level's variance does.
        heavy = sample.kurtosis * stats.variances[SAMPLE] / stats.count > HIGH_KURTOSIS * total
        flags = loud & heavy & (stats.count < SAMPLES_PER_KURTOSIS**2 * sample.kurtosis) & _above_rounding(stats)
        if flags.any():
            kurtosis = sample.kurtosis[flags].max()
            found.append(f"{term}{goal.which(flags)} ({kurtosis:.0f} in {stats.count} samples)")
    if not found:
        return []
    return [
        f"The kurtosis is high on {', '.join(found)}: a few rare samples carry most of the variance, so the "
        "standard error is itself uncertain. More samples would settle it, or a comparison of several seeds."
    ]


def _decay_warnings(levels: Levels, goal: Goal, loud: Flags) -> list[str]:
    last = [(term, stats) for term, stats in levels if term.coupled and not term.time_coupled][-3:]
    if len(last) < 3:
        return []
    (low, lower), (_, middle), (high, upper) = last
    flat = upper.plain.variance > SLOWEST_RATIO**2 * np.maximum(lower.plain.variance, middle.plain.variance)
    # One rare sample on the finest level is no trend.
    flat &= loud & (DISTINCT * upper.plain.kurtosis < upper.count) & _above_rounding(upper)
    # Nor does it matter where the finest level holds next to none of the variance.
    flat &= upper.plain.variance > SMALL_CHANGE**2 * levels[0][1].fine.variance
    if not flat.any():
        return []
    return [
        f"The variance does not decay from level {low.level} to level {high.level}{goal.which(flat)}, so the "
        "levels save little work. The quantity may be discontinuous, or the noise rough. "
        "A smoother quantity would be faster."
    ]


def _above_rounding(stats: TermStatistics) -> Flags:
    return stats.sample.deviation > ROUNDING * np.hypot(stats.fine.mean, stats.fine.deviation)
