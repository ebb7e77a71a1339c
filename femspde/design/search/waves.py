"""The shortest wave in a function, whatever the mesh and whatever else the function holds.

The mean square of a fourth difference grows with its lag: 256 times for each doubling where the function is smooth,
and twice beside a jump. For a wave it stops growing at a third of the wavelength, and vanishes at a whole one.
"""

from collections.abc import Iterator

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.in_space import FINEST
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.simplices import random_points

_POINTS, _OCTAVE = 200, 6  # stencils for each lag, and lags to a halving
_STENCIL = np.array([1.0, -4, 6, -4, 1])
# A wave with less than this share of the function's range is ignored.
_LEAST_AMPLITUDE = 5e-4
# Around one feature, only a wave's mean square falls so many times from half a wavelength to a whole one.
_DIP = 20.0


def shortest_waves(probe: Probe, settings: list[Setting], features: Floats | None) -> Floats | None:
    """(coordinates,) the wavelength along each, which is infinite if there is none. None if all are.

    It visited all over the domain, and for packets of waves around the (points, coordinates) `features`.
    """
    if not probe.uses_x or probe.corners.shape[1] <= probe.corners.shape[2]:
        return None  # The stencils would leave a facet, or a tilted plane.
    dim, typical = probe.corners.shape[2], random_points(probe.corners, _POINTS)
    lags = 0.243 * 2 ** (-np.arange(int(_OCTAVE * np.log2(1 / FINEST[dim - 1]))) / _OCTAVE)
    found = np.full(dim, np.inf)
    for axis in range(dim):
        for sizes in _differences(probe, settings, typical, axis, lags, centred=False):
            squares = np.mean(sizes**2, axis=1)
            # A few points that hit a bump or straddle a jump make no wave.
            wide = (np.quantile(sizes, 0.6, axis=1) ** 2 > 0.1 * squares) & (squares > 0.25)
            levels_off = wide[_OCTAVE:] & (squares[_OCTAVE:] > 0.8 * squares[:-_OCTAVE])
            found[axis] = min(found[axis], 3 * lags[_OCTAVE:][levels_off].min(initial=np.inf))
        if features is not None:
            near = features[:: 1 + len(features) // _POINTS]
            for sizes in _differences(probe, settings, near, axis, lags, centred=True):
                squares = np.mean(sizes**2, axis=1)
                dips = squares[_OCTAVE:] > np.maximum(_DIP * squares[:-_OCTAVE], 0.25)
                found[axis] = min(found[axis], 2.2 * lags[_OCTAVE:][dips].min(initial=np.inf))
    return None if np.isinf(found).all() else found * np.ptp(probe.corners, axis=(0, 1))


def _differences(
    probe: Probe, settings: list[Setting], points: Floats, axis: int, lags: Floats, centred: bool
) -> Iterator[Floats]:
    """For each output, (lags, points) sizes in units of the least that counts. Stencils stay in the bounding box."""
    low, extent = probe.corners[..., axis].min(), np.ptp(probe.corners[..., axis])
    shares, room = (points[:, axis] - low) / extent, 1 - 4 * lags[:, None]
    starts = np.clip(shares - 2 * lags[:, None], 0, room) if centred else shares * room
    places = np.tile(points, (5, len(lags), 1, 1))
    places[..., axis] = low + extent * (starts + np.arange(5)[:, None, None] * lags[:, None])
    for setting in settings:
        for values in probe.at_points(places.reshape(-1, points.shape[1]), setting):
            least = max(16 * _LEAST_AMPLITUDE * np.ptp(values), 1e-9 * np.abs(values).max())
            sizes = np.abs(np.tensordot(_STENCIL, values.reshape(places.shape[:3]), 1)) / (least or 1)
            # A stencil that had to move no longer meets its feature, which would pass for a dip.
            moved = np.abs(starts + 2 * lags[:, None] - shares).max(axis=1) > 1e-9
            yield np.where(moved[:, None], np.nan, sizes) if centred else sizes
