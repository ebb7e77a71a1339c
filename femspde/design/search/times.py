"""The times at which to look for a function's features in space.

A feature that is narrow in both x and t cannot be found on a grid over both. But the function's own arithmetic on t
passes through a peak or a zero at that moment, as (t − t₀)² or a comparison does, even where the result is nothing.
"""

from contextlib import suppress

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.in_time import SAMPLE_TIMES
from femspde.design.search.probe import Probe
from femspde.design.search.watching import watched
from femspde.errors import InputError

# Two that no level has a step at, as shares of the run.
USUAL = (0.3711, 0.8637)
_MOST = 24


def eventful_times(probe: Probe, place: Floats, end_time: float, branches: bool) -> list[float]:
    """As shares of the run. If the function `branches` on t, each branch that turns up is followed in turn."""
    moments: list[int] = []

    def note(values: Floats) -> None:
        sizes = np.abs(values)
        usual = sizes[(np.array(USUAL) * len(sizes)).astype(int)]
        peak, trough = int(sizes.argmax()), int(sizes.argmin())
        if usual.max() < 0.01 * sizes[peak]:
            moments.append(peak)
        if sizes[trough] < 1e-6 * usual.min() and 0 < trough < len(sizes) - 1:
            moments.append(trough)
        if branches and np.isin(sizes, (0, 1)).all():
            switches = np.flatnonzero(np.diff(sizes))[:2]
            moments.extend([*switches.tolist(), *(switches + 1).tolist()])

    followed: set[int] = set()
    waiting = [int(USUAL[0] * len(SAMPLE_TIMES))]
    while waiting and len(followed) < _MOST:
        followed.add(waiting[0])
        times = watched(end_time * SAMPLE_TIMES, len(SAMPLE_TIMES), note, waiting[0])
        with suppress(InputError):
            probe.call(place[:, None], times, probe.states(1)[0], [])
        waiting = [moment for moment in moments if branches and moment not in followed]
    return SAMPLE_TIMES[list(dict.fromkeys(moments))[:_MOST]].tolist()
