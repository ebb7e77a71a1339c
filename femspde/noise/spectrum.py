"""How a covariance's variance is spread over the scales, and from which scale on a level has caught up with it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from femspde.arrays import Floats

# A band with less of the variance is not looked for.
_LEAST_SHARE = 1e-3
# The ratios of a band's variance to that of the band before, above which it counts as growing and as flat.
_GROWING, _FLAT = 1.3, 0.92
# Lags as shares of the domain, eight to each halving and none a simple fraction. The last is 1e-6.
_LAGS = 0.47 * 2 ** (-np.arange(152) / 8)


@dataclass(frozen=True)
class Spectrum:
    """Bands from coarse to fine.

    lengths: (bands,) the distance between nodes that resolves each, which is about half its shortest wavelength.
    variances: (bands,) in any unit.
    modes: (bands,) how many modes a level must have to reach the end of each.
    aliases: whether a coarser level takes the band for long waves, where otherwise it leaves it out.
    """

    lengths: Floats
    variances: Floats
    modes: Floats
    aliases: bool = False

    def decisive_band(self, smoothing: float) -> int | None:
        """The last one that the differences of levels must have passed, before their decay says anything.

        `smoothing` is √(2 κ T). Diffusion leaves a mode (1 − e^−z) / z of its variance, with z = (smoothing · k)².
        """
        z = np.maximum((smoothing * np.pi / (1.4 * self.lengths)) ** 2, 1e-12)
        felt = self.variances if self.aliases else self.variances * -np.expm1(-z) / z
        if len(felt) < 2 or not felt.sum() > 0:
            return None
        if self.aliases:
            return len(felt) - 1
        ratios = np.where(felt[1:] > _LEAST_SHARE * felt.sum(), felt[1:] / np.maximum(felt[:-1], 1e-300), 0)
        # The estimator knows of the decay that lasts to the end. It is misled only by what is slower than that.
        last = 1.03 * felt[-1] / felt[-2] if felt[-2] > 0 else 0.0
        growing, flat = (np.flatnonzero(ratios > max(least, last)).max(initial=-1) + 1 for least in (_GROWING, _FLAT))
        # Differences that stay flat are safe once they hold half of the variance.
        band = max(growing, min(flat, int(np.searchsorted(np.cumsum(felt), felt.sum() / 2))))
        return int(band) or None


def decorrelation_lengths(
    mean_square_change: Callable[[Floats, Floats], Floats], points: Floats, variance: float
) -> Floats:
    """(coordinates,) the lag along each below which the field's change falls for good. Infinite if it always does.

    The function gives E (W(x) − W(y))² / 2 for each pair of (pairs, coordinates) points.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    found = np.full(points.shape[1], np.inf)
    for axis in np.flatnonzero(high - low > 1e-9 * (high - low).max()):
        lags = _LAGS * (high - low)[axis]
        here = np.tile(points, (len(lags), 1))
        there = here.copy()
        there[:, axis] += np.repeat(lags, len(points)) * np.where(2 * here[:, axis] < (low + high)[axis], 1, -1)
        changes = mean_square_change(here, there).reshape(len(lags), -1).mean(axis=1)
        # The most over all shorter lags, so that a wave does not pass for smooth at a whole period.
        changes = np.maximum.accumulate(changes[::-1])[::-1]
        level = (changes[16:] > 0.85 * changes[:-16]) & (changes[16:] > _LEAST_SHARE * variance)
        if level.any():
            plateau = changes[16 + np.flatnonzero(level)[-1]]
            found[axis] = lags[min(np.count_nonzero(changes > 0.5 * plateau), len(lags) - 1)]
    return found
