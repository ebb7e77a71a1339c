"""The ways in which level means may decay, and how likely each is before any is measured.

With k = 0 on the finest level, a pattern is 2^(−order k) times one of

    1                    steady decay
    1 ± q^(k − p)        a faster transient, as large as the main term at k = p; with the minus sign
                         the means pass through zero there
    1 + w (−1)^k         a zigzag, which alternates in sign if |w| > 1
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from femspde.arrays import Floats

SLOWEST_ORDER = 0.3
# Tails are tabulated for the finest level and for this many after it.
AHEAD = 4
_FUTURE = 48
_SWINGS = np.array([0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 1.0, 1.3, 2.0, 4.0, 50.0])


@dataclass(frozen=True)
class Patterns:
    means: Floats  # (levels, patterns), up to a factor
    tails: Floats  # (AHEAD + 1, patterns): the bias left after the finest level, the next, and so on
    prior: Floats  # (patterns,)


@lru_cache(maxsize=64)
def patterns(levels: int, weak_order: float) -> Patterns:
    """Patterns for the last `levels` level means."""
    k = np.arange(1 - levels, _FUTURE + 1)
    orders = np.linspace(min(SLOWEST_ORDER, weak_order / 2), weak_order, 13)
    # Theory gives the weak order for smooth problems, so it gets half of the prior.
    order_prior = np.append(np.full(12, 0.5 / 12), 0.5)
    factors, factor_prior = _modulations(k, levels, zigzag_prior=0.35 if weak_order <= 1 else 0.08)
    series = (2.0 ** -np.outer(k, orders))[:, :, None] * factors[:, None, :]
    series = series.reshape(len(k), -1)
    tails = np.abs(np.cumsum(series[: levels - 1 : -1], axis=0))
    # A tail that is small only because later means happen to cancel is not believed.
    tails = np.maximum.accumulate(tails, axis=0)[::-1]
    return Patterns(series[:levels], tails[: AHEAD + 1], np.outer(order_prior, factor_prior).ravel())


def _modulations(k: np.ndarray, levels: int, zigzag_prior: float) -> tuple[Floats, Floats]:
    """Factors of shape (len(k), modulations), and their priors."""
    places = np.arange(-levels - 1.0, 1.6, 1 / 3)
    # Transients belong to the coarse levels, so a late one is less likely.
    earliness = np.exp(-(places - places[0]) / max(1.5, levels / 2))
    transients = [1 + sign * q ** (k[:, None] - places) for q in (0.5, 0.25) for sign in (1, -1)]
    zigzags = 1 + np.outer((-1.0) ** k, np.concatenate([_SWINGS, -_SWINGS]))
    half = (1 - zigzag_prior) / 2
    prior = np.concatenate(
        [
            [half],
            np.tile(earliness / earliness.sum() * half / 4, 4),
            np.full(zigzags.shape[1], zigzag_prior / zigzags.shape[1]),
        ]
    )
    return np.hstack([np.ones((len(k), 1)), *transients, zigzags]), prior
