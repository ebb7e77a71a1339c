"""The cells in which a function is far from the interpolant of its nodes."""

from femspde.arrays import Flags, Floats, Indices
from femspde.kernels.lanes import kernel


@kernel
def mark_odd_cells(nodes: Indices, weights: Floats, values: Floats, middles: Floats, share: float, odd: Flags) -> None:
    """Those whose value in the middle is off by more than this share of the function's range in the cell.

    nodes: (cells, nodes of a cell), whose `weights` interpolate to the middle.
    values, middles, odd: (nodes, samples) for the first, and (cells, samples) for the others.
    """
    for cell in range(len(nodes)):
        for sample in range(values.shape[1]):
            lowest = highest = miss = middles[cell, sample]
            for place in range(len(weights)):
                value = values[nodes[cell, place], sample]
                lowest, highest, miss = min(lowest, value), max(highest, value), miss - weights[place] * value
            odd[cell, sample] = abs(miss) > share * (highest - lowest) + 1e-9 * abs(highest)
