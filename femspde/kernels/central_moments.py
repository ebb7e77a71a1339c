"""Moments to fourth order of each row of samples, without Python's lock."""

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.lanes import kernel


def central_moments(values: Floats) -> Floats:
    """(5, ...) for (..., count) values: the mean, a unit, and moments two to four in that unit."""
    rows = np.ascontiguousarray(values, np.float64).reshape(-1, values.shape[-1])
    out = np.empty((5, len(rows)))
    _reduce(rows, out)
    return out.reshape(5, *values.shape[:-1])


@kernel
def _reduce(rows: Floats, out: Floats) -> None:
    count = rows.shape[1]
    for row in range(len(rows)):
        # Measuring from the first sample makes the variance of equal samples exactly 0.
        first, offset, unit = rows[row, 0], 0.0, 0.0
        for value in rows[row]:
            offset += value - first
            unit = max(unit, abs(value - first))
        offset, unit = offset / count, unit if unit > 1e-300 else 1.0
        second = third = fourth = 0.0
        inverse = 1 / unit
        for value in rows[row]:
            distance = (value - first - offset) * inverse
            square = distance * distance
            second, third, fourth = second + square, third + square * distance, fourth + square * square
        out[0, row], out[1, row] = first + offset, unit
        out[2, row], out[3, row], out[4, row] = second / count, third / count, fourth / count
