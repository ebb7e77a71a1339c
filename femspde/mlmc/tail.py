"""The sum of the means that lie beyond the last one sampled along an axis: how much is added, and how much is bias."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from femspde.arrays import Flags, Floats
from femspde.mlmc.protocol import Axis
from femspde.mlmc.tuning import (
    BIAS_DOUBT,
    DISTINCT,
    EARNED,
    SCATTER,
    SCATTER_GROWTH,
    SLOWEST_RATIO,
    UNEXPECTED,
    WINDOW,
)

FEWEST_MEANS = 2


@dataclass(frozen=True)
class Tail:
    """Arrays run over the quantities."""

    weight: Floats  # of the last mean: above 1 where the tail is extrapolated
    bias: Floats  # what is left; infinite where the means do not say
    gain: Floats  # the factor on the bias that one more level brings
    size: Floats  # of the last mean, freed of noise and of luck
    ratio: Floats  # the factor from that to the next mean

    def parts(self, levels: int) -> Floats:
        """(levels, quantities): the bias that each further level would remove."""
        return (
            np.where(np.isfinite(self.bias), self.bias, 0) * self.gain ** np.arange(levels)[:, None] * (1 - self.gain)
        )


def tail_of(means: Floats, errors: Floats, axis: Axis) -> Tail:
    """From the (levels, quantities) means of the differences along an axis, and their positive standard errors."""
    ones, fastest = np.ones(means.shape[1]), 2.0**-axis.weak_order
    if len(means) < FEWEST_MEANS:
        return Tail(ones, np.inf * ones, fastest * ones, np.abs(means).max(axis=0, initial=0), fastest * ones)
    unit = np.maximum(np.abs(means), errors)[-WINDOW:].max(axis=0)
    means, errors = means[-WINDOW:] / unit, errors[-WINDOW:] / unit
    size, ratio, bias = _steady_decay(means, errors, axis)
    gain = bias / (size + bias)
    # Two errors that compete can hide a slower decay: at worst, one of half the order.
    bias = np.maximum(bias, _competing(means, errors, fastest) * size * _beyond(fastest**0.5))
    tail = extrapolated(Tail(ones, bias, gain, size, ratio), means, errors, axis)
    slow = _under_the_leading_error(means, errors, max(fastest, 0.25)) if fastest < 0.4 else 0
    tail = replace(tail, bias=np.maximum(tail.bias, slow - (tail.weight - 1) * np.abs(means[-1])))
    # Means that jump about without falling, as those of a kink between the nodes do, get the slowest decay.
    stalled = np.where(_is_erratic(means, errors), np.abs(means).max(axis=0) * _beyond(SLOWEST_RATIO), np.inf)
    return replace(tail, bias=unit * np.where(_stalls(means, errors), stalled, tail.bias), size=unit * size)


def extrapolated(tail: Tail, means: Floats, errors: Floats, axis: Axis) -> Tail:
    """The tail added as a geometric series (Richardson), where that is earned and leaves less bias."""
    plain = tail.bias
    for order in axis.exact_orders if len(means) > FEWEST_MEANS else ():
        ratio = 2.0**-order
        left = _left_by_extrapolation(means, errors, ratio, regular=axis.slowest_order > order / 2)
        # Whatever bounds the whole tail, less what is added, also bounds the rest.
        added = np.abs(means[-1]) * _beyond(ratio)
        bounded = np.isfinite(left) | (order > 2 and _lags(means, errors, ratio))
        left = np.where(bounded, np.minimum(left, np.maximum(BIAS_DOUBT * plain - added, added / 2)), left)
        better = left < tail.bias
        weight, gain = np.where(better, 1 + _beyond(ratio), tail.weight), np.where(better, ratio / 2, tail.gain)
        tail = replace(tail, weight=weight, bias=np.minimum(left, tail.bias), gain=gain)
    return tail


def _under_the_leading_error(means: Floats, errors: Floats, fastest: float) -> Floats:
    """The tail of a slow error that hides under one of the leading order, or 0 where none shows.

    Taking `fastest` times each mean from the next removes the leading error, and leaves the other.
    """
    if len(means) <= FEWEST_MEANS:
        return np.zeros(means.shape[1])
    sign, noise = np.sign(means[-1]), np.hypot(errors[1:], fastest * errors[:-1])[-2:]
    rest = sign * (means[1:] - fastest * means[:-1])[-2:]
    shows = (rest > np.maximum(DISTINCT * noise, EARNED * fastest * np.abs(means[-3:-1]) / 4)).all(axis=0)
    ratio = np.clip((rest[1] - noise[1]) / np.where(shows, rest[0] + noise[0], 1), 2 * fastest, SLOWEST_RATIO)
    last = np.minimum(rest[1] * ratio / (ratio - fastest), np.abs(means[-1]))
    return np.where(shows & (ratio > 2 * fastest), last * _beyond(ratio), 0)


def _beyond(ratio: Floats | float) -> Floats:
    """The sum of a geometric series after a term of 1."""
    return np.divide(ratio, 1 - ratio)


@cache
def _ratios(axis: Axis) -> tuple[Floats, Floats]:
    """The factors by which means may decay, and how likely each is before any is measured."""
    orders = np.linspace(axis.weak_order, -np.log2(SLOWEST_RATIO), 24)
    prior = np.where(orders >= axis.slowest_order, 1.0, UNEXPECTED)
    # A smooth problem has the weak order, so that gets as much weight as all others.
    prior[0] = prior.sum()
    return 2.0 ** -orders[:, None], prior[:, None]


def _steady_decay(means: Floats, errors: Floats, axis: Axis) -> tuple[Floats, Floats, Floats]:
    """The last mean's size, the likely ratio, and the root mean square of the tail, over the ratios that fit."""
    ratios, prior = _ratios(axis)
    # A mean that is small by luck counts as large as the one before it suggests, and as any after it.
    sizes, sure = np.abs(means), np.maximum(np.abs(means) - errors, 0)
    sizes[1:] = np.maximum(sizes[1:], ratios[0] * sure[:-1])
    sizes[:-1] = np.maximum(sizes[:-1], np.maximum.accumulate(sure[:0:-1])[::-1])
    ages = np.arange(len(means))[::-1, None]
    spreads = np.hypot(errors, SCATTER * SCATTER_GROWTH**ages * sizes)
    shapes, data = ratios[:, None] ** -ages / spreads, sizes / spreads  # (ratios, levels, quantities)
    precision = (shapes * shapes).sum(axis=1)
    last = (shapes * data).sum(axis=1) / precision
    misfit = ((data - last[:, None] * shapes) ** 2).sum(axis=1)
    weights = prior * np.exp((misfit.min(axis=0) - misfit) / 2)
    weights /= weights.sum(axis=0)
    squares = weights * (last**2 + 1 / precision)
    size, bias = np.sqrt(squares.sum(axis=0)), np.sqrt((squares * _beyond(ratios) ** 2).sum(axis=0))
    return size, np.exp((weights * np.log(ratios)).sum(axis=0)), bias


def _competing(means: Floats, errors: Floats, fastest: float) -> Flags:
    """Whether the last means change their sign, or fall much faster than one error can."""
    distinct = (np.sign(means) * (np.abs(means) > DISTINCT * errors))[-3:]
    plunge = np.abs(means[-1]) + errors[-1] < (1 - EARNED) * fastest * (np.abs(means[-2]) - errors[-2])
    return ((distinct.max(axis=0) > 0) & (distinct.min(axis=0) < 0)) | plunge


def _left_by_extrapolation(means: Floats, errors: Floats, ratio: float, regular: bool) -> Floats:
    """The bias that extrapolation leaves, or infinity where it is not earned.

    A miss is how far the extrapolated value moved with a level. The misses still to come are taken to fall at half
    the order only, as they do if a slower error lies hidden under the leading one. They get the whole order if
    theory rules such an error out (`regular`), and the last two misses agree.
    """
    misses = np.abs(means[1:] - ratio * means[:-1]) / (1 - ratio)
    noise = np.hypot(errors[-1], ratio * errors[-2]) / (1 - ratio)
    predicted = ratio * np.abs(means[-2])
    allowed = EARNED * ratio * np.abs(means[:-1]) / (1 - ratio)
    # The mean before the last must be near its prediction too, though not as near.
    shown = misses[-2] < SCATTER_GROWTH * allowed[-2]
    earned = shown & (np.abs(means[-2]) > DISTINCT * errors[-2]) & (misses[-1] < allowed[-1] + noise)
    # The last miss may be small by luck. The one before it, and the scatter of any mean, then stand in for it.
    miss = np.max([np.hypot(misses[-1], noise / 2), misses[-2] * ratio / 2, SCATTER * predicted], axis=0)
    falling = regular & (misses[-1] < ratio * misses[-2] + noise)
    return np.where(earned, miss * np.where(falling, _beyond(ratio), np.maximum(1, _beyond(ratio**0.5))), np.inf)


def _lags(means: Floats, errors: Floats, ratio: float) -> Flags:
    """Whether the last three means fall steadily, but by up to an order less than theory says.

    Orders above two set in late. Their series is then only a part of the tail, and adding it still helps.
    """
    last = means[-3:] * np.sign(means[-1])
    steady = (last[1:] >= ratio * last[:-1]) & (last[1:] < 2 * ratio * last[:-1])
    return steady.all(axis=0) & (last[-1] > DISTINCT * errors[-1])


def _is_erratic(means: Floats, errors: Floats) -> Flags:
    """Whether a whole window of means has gone clearly down as well as up, and ends no higher than it has been."""
    sizes = np.abs(means)
    fell = ((sizes + errors)[1:] < SLOWEST_RATIO * (sizes - errors)[:-1]).any(axis=0)
    return fell & (SLOWEST_RATIO**WINDOW * sizes[-1] < sizes[:-2].max(axis=0, initial=0)) & (len(means) == WINDOW)


def _stalls(means: Floats, errors: Floats) -> Flags:
    """Whether the last mean is clearly not zero, and about as large as those before it or larger."""
    sizes = np.abs(means)
    largest = sizes[-1] >= SLOWEST_RATIO * (sizes + errors)[:-1].max(axis=0)
    flat = (sizes - errors)[-3:].min(axis=0) >= SLOWEST_RATIO * sizes[-3:].max(axis=0)
    return (sizes[-1] > DISTINCT * errors[-1]) & (largest | flat)
