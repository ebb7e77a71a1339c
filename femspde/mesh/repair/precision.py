"""How far coordinates can be trusted. Every tolerance is relative to the cells or to the file's digits."""

import numpy as np

from femspde.arrays import Floats

# A few roundings in double precision.
ROUNDOFF = 8 * float(np.finfo(float).eps)


def rounding_of(points: Floats) -> float:
    """The length that was lost if the coordinates were stored in single precision or with few digits."""
    largest = float(np.abs(points).max())
    if largest == 0:
        return 0.0
    sample = np.abs(points[:: len(points) // 2000 + 1]).ravel()
    lost = ROUNDOFF * largest
    if largest < 1e38 and (sample.astype(np.float32) == sample).all():
        lost = 2 * float(np.finfo(np.float32).eps) * largest
    leading = sample[sample >= largest / 10] / 10 ** np.floor(np.log10(largest))
    for decimals in range(6, 12):
        scaled = leading * 10**decimals
        if len(scaled) and (np.abs(scaled - np.round(scaled)) < 1e-3).all():
            return max(lost, 10.0 ** (1 - decimals) * largest)
    return lost


def contact_distance(thickness: Floats, rounding: float) -> Floats:
    """Within this distance, parts of cells of this thickness are taken to touch."""
    return np.clip(rounding, 1e-5 * thickness, 1e-3 * thickness)
