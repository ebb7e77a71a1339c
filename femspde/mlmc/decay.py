"""The ways in which level means may decay, and how likely each is before any is measured.

With k = 0 on the finest level, a pattern is 2^(−order k) times one of

    1                    steady decay
    1 ± q^(k − p)        a faster transient, as large as the main term at k = p; with the minus sign
                         the means pass through zero there
    (1 + q^(k − p))^−n   a slow start: the means are flat, or even grow, until about k = p
    1 + w (−1)^k         a zigzag, which alternates in sign if |w| > 1
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from femspde.arrays import Floats

SLOWEST_ORDER = 0.3
# Tails are tabulated for the finest level and for this many after it.
AHEAD = 4
# The wary prior's extra weight on steady decay, and on passing through zero at about half the weak order.
WARY_OF_SLOW_DECAY = 3.0
WARY_OF_CROSSING = 40.0
# The factor on the prior of an order below the slowest that the sampler expects.
UNEXPECTED = 0.01
_FUTURE = 48
_SWINGS = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0, 1.3, 2.0, 4.0, 50.0])


@dataclass(frozen=True)
class Patterns:
    means: Floats  # (levels, patterns), up to a factor
    tails: Floats  # (AHEAD + 1, patterns): the bias left after the finest level, the next, and so on
    prior: Floats  # (patterns,)
    wary_prior: Floats  # for the far bound on the bias


@lru_cache(maxsize=64)
def patterns(levels: int, weak_order: float, slowest_order: float) -> Patterns:
    """Patterns for the last `levels` level means."""
    k = np.arange(1 - levels, _FUTURE + 1)
    orders = np.linspace(min(SLOWEST_ORDER, weak_order / 2), weak_order, 13)
    # Theory gives the weak order for smooth problems, so it gets half of the prior.
    order_prior = np.append(np.full(12, 0.5 / 12), 0.5)
    factors, factor_prior = _modulations(k, levels, zigzag_prior=0.35 if weak_order <= 1 else 0.04)
    series = (2.0 ** -np.outer(k, orders))[:, :, None] * factors[:, None, :]
    series = series.reshape(len(k), -1)
    tails = np.abs(np.cumsum(series[: levels - 1 : -1], axis=0))
    # A tail that is small only because later means happen to cancel is not believed.
    tails = np.maximum.accumulate(tails, axis=0)[::-1]
    prior = np.outer(order_prior, factor_prior)
    wary_prior = _wary(prior, orders, factors)
    expected = np.where(orders >= slowest_order, 1.0, UNEXPECTED)[:, None]
    prior, wary_prior = prior * expected, wary_prior * expected
    return Patterns(series[:levels].copy(), tails[: AHEAD + 1].copy(), prior.ravel(), wary_prior.ravel())


def _wary(prior: Floats, orders: Floats, factors: Floats) -> Floats:
    """More weight on the two patterns that hide a large bias best. `prior` is (orders, modulations)."""
    wary = prior.copy()
    wary[:, 0] = WARY_OF_SLOW_DECAY * prior[:, 0].sum() / orders / (1 / orders).sum()
    crossing = (factors.min(axis=0) < 0) & (factors[-2:].min(axis=0) > 0)
    half_order = np.abs(orders / orders[-1] - 0.45) < 0.12
    wary[np.ix_(half_order, crossing)] *= WARY_OF_CROSSING
    return wary


def _modulations(k: np.ndarray, levels: int, zigzag_prior: float) -> tuple[Floats, Floats]:
    """Factors of shape (len(k), modulations), and their priors."""
    places = np.arange(-levels - 1.0, 1.6, 1 / 3)
    # Transients belong to the coarse levels, so a late one is less likely.
    earliness = np.exp(-(places - places[0]) / levels)
    fading = [q ** (k[:, None] - places) for q in (0.5, 0.25)]
    transients = [1 + sign * each for each in fading for sign in (1, -1)]
    slow_starts = [(1 + each) ** -power for each in fading for power in (1, 2)]
    zigzags = 1 + np.outer((-1.0) ** k, np.concatenate([_SWINGS, -_SWINGS]))
    third = (1 - zigzag_prior) / 3
    prior = np.concatenate(
        [
            [third],
            np.tile(earliness / earliness.sum() * third / 4, 8),
            np.full(zigzags.shape[1], zigzag_prior / zigzags.shape[1]),
        ]
    )
    return np.hstack([np.ones((len(k), 1)), *transients, *slow_starts, zigzags]), prior
