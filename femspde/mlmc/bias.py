"""The bias: the sum of the level means that were not sampled.

Every pattern of decay is fitted to the measured means and weighted by how well it fits. The estimate
is an upper quantile of what the patterns predict, so doubt about the pattern makes it larger.
"""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from femspde.arrays import Floats
from femspde.mlmc.decay import AHEAD, Patterns, patterns

FEWEST_MEANS = 2
WINDOW = 8
# Until there are this many means, one may hope that a slow decay is only a slow start.
SETTLED_MEANS = 7
# The estimate holds with this first probability, and twice the estimate with the second.
LIKELY_QUANTILE = 0.6
FAR_QUANTILE = 0.95
LOW_QUANTILE = 0.1
# By its end, a run's cautious bias is about this many times the likely one.
FORECAST_MARGIN = 1.3
# No pattern is exact. A mean may miss it by this share on the finest level, and by more further down.
SCATTER = 0.06
SCATTER_GROWTH = 0.05
# Misfits follow Student's t with this many degrees of freedom, so one odd level cannot rule the fit.
FREEDOM = 8


Outlook = Literal["cautious", "likely", "hopeful"]


@dataclass(frozen=True)
class Bias:
    """The cautious bias is the one reported. The likely one serves forecasts, and the hopeful one refusals."""

    bounds: Floats  # (outlooks, AHEAD + 1, quantities); infinite where the means give no estimate

    def after(self, more_levels: int, outlook: Outlook = "cautious") -> Floats:
        """The bias if `more_levels` further levels were added."""
        table = self.bounds[get_args(Outlook).index(outlook)]
        if more_levels <= AHEAD:
            return table[more_levels]
        known = np.isfinite(table[-3]) & (table[-3] > 0)
        ratio = np.divide(table[-1], table[-3], out=np.ones_like(table[-1]), where=known)
        return table[-1] * ratio ** ((more_levels - AHEAD) / 2)


def estimate_bias(means: Floats, errors: Floats, weak_order: float, slowest_order: float) -> Bias:
    """From the means of the coupled levels and their standard errors, each (levels, quantities)."""
    bounds = np.zeros((3, AHEAD + 1, means.shape[1]))
    for quantity, (mean, error) in enumerate(zip(means[-WINDOW:].T, errors[-WINDOW:].T, strict=True)):
        if len(mean) < FEWEST_MEANS or _stalls(mean, error):
            bounds[:2, :, quantity] = np.inf
        elif mean.any() or error.any():
            bounds[:, :, quantity] = _bounds(*_after_the_rise(mean, error), weak_order, slowest_order)
    return Bias(bounds)


def _stalls(mean: Floats, error: Floats) -> bool:
    """Whether the last mean is clearly not zero, and about as large as those before it or larger."""
    size = np.abs(mean)
    largest = size[-1] >= 0.85 * (size + error)[-5:-1].max()
    flat = (size - error)[-3:].min() >= 0.85 * size[-3:].max()
    return bool(size[-1] > 4 * error[-1] and (largest or flat))


def _after_the_rise(mean: Floats, error: Floats) -> tuple[Floats, Floats]:
    """Leave out a first mean that is clearly below the second: that level resolves nothing yet."""
    while len(mean) > FEWEST_MEANS and abs(mean[1]) - abs(mean[0]) > 2 * np.hypot(error[0], error[1]):
        mean, error = mean[1:], error[1:]
    return mean, error


def _bounds(mean: Floats, error: Floats, weak_order: float, slowest_order: float) -> Floats:
    unit = max(np.abs(mean).max(), error.max())
    mean, error, fastest = mean / unit, error / unit, 2.0**-weak_order
    table = patterns(len(mean), weak_order, slowest_order)
    size, doubt, fit = _fit(table, mean, np.hypot(error, _scatter(np.abs(mean), fastest)))
    kept = fit > 1e-6 * fit.max()
    weight, wary_weight = (fit * table.prior)[kept], (fit * table.wary_prior)[kept]
    upper = ((size + 0.6 * doubt) * table.tails)[:, kept]
    lower = (np.maximum(size - 1.5 * doubt, 0) * table.tails)[:, kept]
    likely_bound = _quantile(upper, weight, LIKELY_QUANTILE)
    far_bound = _quantile(upper, wary_weight, FAR_QUANTILE)
    low = _quantile(lower, weight, LOW_QUANTILE)
    # Nothing decays faster than the weak order allows, from either of the last two means.
    last = np.maximum(np.abs(mean[-2:]) - error[-2:], 0) * [fastest, 1]
    floor = last.max() * fastest ** np.arange(1, AHEAD + 2) / (1 - fastest)
    if len(mean) < SETTLED_MEANS:
        low = low[0] * fastest ** np.arange(AHEAD + 1)
    cautious = np.max([likely_bound, far_bound / 2, floor], axis=0)
    return unit * np.array([cautious, np.minimum(cautious, FORECAST_MARGIN * np.maximum(likely_bound, floor)), low])


def _scatter(size: Floats, fastest: float) -> Floats:
    # A mean that is small by accident is no more exact than its neighbours.
    scale = np.maximum.accumulate(size[::-1])[::-1]
    scale[1:] = np.maximum(scale[1:], 0.7 * fastest * scale[:-1])
    return np.maximum(scale, 1e-30) * (SCATTER + SCATTER_GROWTH * np.arange(len(size))[::-1])


def _fit(table: Patterns, mean: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
    """For each pattern: the size of its factor, that factor's standard error, and how well it fits."""
    shapes, data = table.means / error[:, None], (mean / error)[:, None]
    trust = np.ones_like(shapes)
    for _ in range(2):
        precision = (trust * shapes * shapes).sum(axis=0)
        factor = (trust * shapes * data).sum(axis=0) / precision
        trust = 1 / (1 + (data - factor * shapes) ** 2 / FREEDOM)
    return np.abs(factor), precision**-0.5, trust.prod(axis=0) ** ((FREEDOM + 1) / 2)


def _quantile(values: Floats, weight: Floats, share: float) -> Floats:
    """The weighted quantile of each row."""
    order = np.argsort(values, axis=1)
    place = (np.cumsum(weight[order], axis=1) < share * weight.sum()).sum(axis=1)
    rows = np.arange(len(values))
    return values[rows, order[rows, place]]
