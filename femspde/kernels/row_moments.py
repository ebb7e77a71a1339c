"""The mean and the spread of each row of a block, while that row is in the cache."""

import numpy as np

from femspde.arrays import Floats
from femspde.kernels.lane_arrays import LANES, whole_groups
from femspde.kernels.lanes import add_scaled, filled, kernel, lane_sum, load, squared


def row_moments(block: Floats, count: int) -> Floats:
    """(2, rows): the means of the first `count` of (rows, samples) values, and their sums of squared deviations."""
    moments = np.empty((2, len(block)))
    _reduce(whole_groups(block), count, moments)
    return moments


@kernel
def _reduce(block: Floats, count: int, moments: Floats) -> None:
    rows, width = block.shape
    grouped = count - count % LANES
    for row in range(rows):
        sums = filled(0.0)
        for first in range(0, grouped, LANES):
            sums = add_scaled(sums, 1.0, load(block, row * width + first))
        total = lane_sum(sums)
        for sample in range(grouped, count):
            total += block[row, sample]
        mean, sums = total / count, filled(0.0)
        for first in range(0, grouped, LANES):
            sums = add_scaled(sums, 1.0, squared(add_scaled(filled(-mean), 1.0, load(block, row * width + first))))
        total = lane_sum(sums)
        for sample in range(grouped, count):
            total += (block[row, sample] - mean) * (block[row, sample] - mean)
        moments[0, row], moments[1, row] = mean, total
