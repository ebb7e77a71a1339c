"""Filling in a Brownian bridge step by step, so that no whole path is ever held."""

from femspde.arrays import Floats, Indices
from femspde.kernels.lanes import kernel


@kernel
def bridge(normals: Floats, first_row: int, sums: Floats, bins: Indices, factors: Floats) -> None:
    """Condition independent (steps, rows, samples) normals on the weighted sum over each bin of steps.

    sums: (bins, directions, samples), what the steps still to come must add up to. It is kept up to date.
    factors: (steps, 3), on that sum, on the independent normal, and the step's weight in the sum.
    """
    for step in range(len(bins)):
        pull, spread, weight = factors[step, 0], factors[step, 1], factors[step, 2]
        for direction in range(sums.shape[1]):
            values, left = normals[step, first_row + direction], sums[bins[step], direction]
            for sample in range(len(left)):
                value = pull * left[sample] + spread * values[sample]
                values[sample] = value
                left[sample] -= weight * value
