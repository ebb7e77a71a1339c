"""Where a function of x is infinite."""

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.examining import Features
from femspde.design.search.in_space import FINEST
from femspde.design.search.probe import Setting

# Each zoom comes 8 times closer. A function that grows by half in each of the last, as |x|^−0.2 does, has a pole.
_ZOOMS, _TRIES, _GROWTH = 8, 200, 1.5


def pole_of(features: Features) -> Floats | None:
    """The (coordinates,) of one, found by closing in on the function's largest value."""
    probe, separation = features.probe, features.separation
    if separation is None or not probe.uses_x or probe.corners.shape[1] <= probe.corners.shape[2]:
        return None
    setting = Setting(next(iter(features.moments), 0.0), probe.states(1)[0])
    low, high = probe.corners.min(axis=(0, 1)), probe.corners.max(axis=(0, 1))
    rng, points, radius = np.random.default_rng(0), separation.roughest, 4 * FINEST[len(low) - 1] * (high - low)
    largest = []
    for _ in range(_ZOOMS):
        sizes = np.abs(probe.at_points(points, setting, transformed=False)).max(axis=0, initial=0)
        best = points[sizes.argmax()]
        largest.append(sizes.max())
        points, radius = np.clip(best + radius * rng.uniform(-1, 1, (_TRIES, len(low))), low, high), radius / 8
        points[0] = best
    grows = largest[-1] > _GROWTH**2 * largest[-3] and largest[-1] > _GROWTH**4 * largest[-5]
    return np.round(best / (high - low), 6) * (high - low) + 0.0 if grows else None
