"""The shortest wave that runs through much of the domain, whatever the mesh and whatever else the function holds."""

import numpy as np

from femspde.arrays import Floats
from femspde.levels.scales.datum import Datum, Snapshot
from femspde.levels.scales.in_space import FINEST
from femspde.levels.scales.simplices import random_points

_POINTS, _LAGS_TO_A_HALVING = 200, 6
_STENCIL = np.array([1.0, -4, 6, -4, 1])
# A wave with less than this share of the function's range is ignored.
_LEAST_AMPLITUDE = 5e-4


def shortest_waves(datum: Datum, snapshots: list[Snapshot]) -> Floats | None:
    """(coordinates,) the wavelength along each, which is infinite if there is none. None if all are.

    The mean square of a fourth difference grows with its lag: 256 times for each doubling where the function is
    smooth, and twice beside a jump. For a wave it stops growing at a third of the wavelength.
    """
    if not datum.uses_x or datum.corners.shape[1] <= datum.corners.shape[2]:
        return None  # The stencils would leave a facet, or a tilted plane.
    points, flat = random_points(datum.corners, _POINTS), datum.corners.reshape(-1, datum.corners.shape[2])
    low, extent, dim = flat.min(axis=0), np.ptp(flat, axis=0), flat.shape[1]
    count = int(_LAGS_TO_A_HALVING * np.log2(1 / FINEST[dim - 1]))
    lags, found = 0.243 * 2 ** (-np.arange(count) / _LAGS_TO_A_HALVING), np.full(dim, np.inf)
    for axis in range(dim):
        # Each stencil is moved along the axis, so that it stays within the bounding box.
        starts = (points[:, axis] - low[axis]) / extent[axis] * (1 - 4 * lags[:, None])
        places = np.tile(points, (5, count, 1, 1))
        places[..., axis] = low[axis] + extent[axis] * (starts + np.arange(5)[:, None, None] * lags[:, None])
        for snapshot in snapshots:
            for values in datum.at_points(places.reshape(-1, dim), snapshot):
                least = max(16 * _LEAST_AMPLITUDE * np.ptp(values), 1e-9 * np.abs(values).max())
                sizes = np.abs(np.tensordot(_STENCIL, values.reshape(places.shape[:3]), 1)) / (least or 1)
                squares = np.mean(sizes**2, axis=1)
                # A few points that hit a bump or straddle a jump make no wave.
                spread = np.quantile(sizes, 0.6, axis=1) ** 2 > 0.1 * squares
                levels_off = squares[_LAGS_TO_A_HALVING:] > 0.8 * squares[:-_LAGS_TO_A_HALVING]
                chosen = lags[_LAGS_TO_A_HALVING:][levels_off & (spread & (squares > 0.25))[_LAGS_TO_A_HALVING:]]
                found[axis] = min(found[axis], 3 * extent[axis] * chosen.min(initial=np.inf))
    return None if np.isinf(found).all() else found
