"""Events that are short in time and happen only in some places, as single entries of a table over x and t do."""

from itertools import product

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.in_time import even_times
from femspde.design.search.probe import Probe
from femspde.design.search.simplices import random_points

# Places and times. A table may be fine along either, and a million values take some hundredths of a second.
_GRIDS = ((256, 4096), (2048, 512), (16384, 64))
# More than a separation has profiles, so that it knows when there are too many to integrate.
_MOST_EVENTS = 14
# An event exceeds this share of the function's range, and so many times what is usual at its place.
_LEAST_SIZE, _CONTRAST = 1e-4, 30.0


def hidden_events(probe: Probe, known: Floats, end_time: float, as_array: bool) -> tuple[list[Floats], list[float]]:
    """The places, and shares of the run, of sudden changes that the (places, coordinates) `known` do not show."""
    places: list[Floats] = []
    moments: list[float] = []
    for state, (count, steps) in product(probe.states(1), _GRIDS):
        points, times = np.vstack([known, *places, random_points(probe.corners, count)]), even_times(steps)
        seen = len(known) + len(places)
        for values in probe.at_times(points, state, end_time * times, as_array and count < steps):
            for row, step in _sudden(values, seen, _MOST_EVENTS - len(places)):
                places.append(points[row])
                moments.append(float(times[step]))
    return places, moments


def _sudden(values: Floats, seen: int, most: int) -> list[tuple[int, int]]:
    """Entries of (places, times) values whose fourth difference in time is new beside that of the first `seen`."""
    least = float(max(_LEAST_SIZE * np.ptp(values), 1e-9 * np.abs(values[:seen]).max()))
    left, found = np.diff(values, 4), list[tuple[int, int]]()
    rows = np.flatnonzero((np.maximum(left.max(axis=1), -left.min(axis=1)) > least) | (np.arange(len(left)) < seen))
    left = left[rows]
    for row in range(seen):
        _explain(left, row, least)
    while len(found) < most:
        sizes = np.abs(left)
        peaks = sizes.max(axis=1)
        peaks[peaks < _CONTRAST * np.median(sizes[:, :: 1 + sizes.shape[1] // 64], axis=1)] = 0
        if peaks[row := int(peaks.argmax())] <= least:
            break
        # The stencil may hold either side of a jump. The event is the side that is unlike the rest of the run.
        first, series = int(sizes[row].argmax()), values[rows[row]]
        found.append((int(rows[row]), first + int(np.abs(series[first : first + 5] - np.median(series)).argmax())))
        _explain(left, row, least)
    return found


def _explain(left: Floats, row: int, least: float) -> None:
    """Take from all rows, in place, their part along one of them."""
    if (size := np.abs(left[row]).max()) > 1e-3 * least:
        along = left[row] / size
        left -= np.outer(left @ along / (along @ along), along)
