"""All that is found out about one function: its scales in time, and its features in space."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from femspde.arrays import Floats
from femspde.design.search.cubature import Width
from femspde.design.search.events import hidden_events
from femspde.design.search.in_space import Lattice, Seeds
from femspde.design.search.in_time import SAMPLE_TIMES, TimeScales, time_scales
from femspde.design.search.probe import Probe, Setting
from femspde.design.search.roles import Role
from femspde.design.search.separation import Separation
from femspde.design.search.simplices import random_points
from femspde.design.search.times import USUAL, eventful_times
from femspde.design.search.waves import shortest_waves

_TYPICAL_POINTS = 500
_SETTINGS = 24
# Where it must be called with one time after another, many places cost little more than one.
_PLACES = {True: 3, False: 16}


@dataclass(frozen=True)
class Features:
    """`separation` is None where the function is smooth in x. `moments` are times at which it changes much."""

    probe: Probe
    in_time: TimeScales
    separation: Separation | None
    moments: Sequence[float] = ()
    held_by_mesh: bool = False

    @cached_property
    def width(self) -> Width | None:
        return None if self.separation is None else self.separation.width(self.probe.corners)

    @cached_property
    def wavelengths(self) -> Floats | None:
        """(coordinates,) those of its shortest waves."""
        if self.held_by_mesh:
            return None
        times = list(dict.fromkeys(self.moments))[:8] or [0.0]
        settings = self.probe.settings(times)
        return shortest_waves(self.probe, settings, self.separation.roughest if self.separation else None)

    @property
    def profiles(self) -> Separation | None:
        """The separation, if the function can be integrated through it."""
        return self.separation if self.separation and self.separation.exact else None


@dataclass(frozen=True, eq=False)
class Examined:
    """What was found of a function, its part in the equation, and whether the spaces integrate it."""

    features: Features
    role: Role
    integrated: bool


def examine(probe: Probe, lattice: Callable[[], Lattice], end_time: float, times: Sequence[float] | None) -> Features:
    """`times` are the only ones at which the function is called, if it is not called at every step."""
    if not probe.function.uses("x", "t"):
        return Features(probe, TimeScales(), None)
    typical = random_points(probe.corners, _TYPICAL_POINTS)
    timed = probe.function.uses("t") and times is None
    as_array = timed and probe.takes_many_times(typical, end_time)
    history = _History(probe, end_time, as_array)
    if timed:
        moments = [*USUAL, *(eventful_times(probe, typical[0], end_time, not as_array) if probe.uses_x else ())]
        history.add(typical[: _PLACES[as_array] if probe.uses_x else 1])
        if probe.uses_x and len(moments) == len(USUAL) and not history.eventful(1):
            # Its time may come from a table. Then its arithmetic on x tells the places, and those tell the times.
            usual = Setting(end_time * USUAL[0], probe.states(1)[0])
            watching = replace(probe, steps=len(probe.steps_on(typical.T, usual)))
            if watching.steps and (places := _seeds(watching, lattice(), [usual.time])[1]):
                history.add(np.array(places[:: 1 + len(places) // 16]))
                moments += history.eventful(6)
        elif not as_array and probe.uses_x:
            moments += history.eventful(6)
        if probe.uses_x:
            places, events = hidden_events(probe, typical[: _PLACES[as_array]], end_time, as_array)
            if places:
                history.add(np.array(places))
            moments += events
        times = [end_time * moment for moment in moments]
    times = list(times or [0.0])[: None if probe.function.uses("t") else 1]
    seeds, places = _seeds(probe, lattice(), times) if probe.uses_x else (None, [])
    if seeds is None:
        return Features(probe, history.scales(), None, [*times, *(end_time * each for each in history.eventful(6))])
    if timed:
        history.add(np.array(places))
        times += [end_time * moment for moment in history.eventful(_SETTINGS)]
        times += (end_time * np.random.default_rng(0).random(_SETTINGS // 2)).tolist()
    states = probe.states(_SETTINGS if probe.uses_state else 1)
    settings = probe.settings(times)
    settings += [Setting(times[k % len(times)], states[k % len(states)]) for k in range(max(len(times), len(states)))]
    separation = Separation(probe, seeds, typical, list(dict.fromkeys(settings)))
    if separation.is_trivial:
        return Features(probe, history.scales(), None, times)
    if not timed or not separation.exact:
        return Features(probe, history.passing_scales(len(places)), separation, times)
    if len(separation.anchors) > 2:
        history.add(separation.anchors)
    return Features(probe, history.scales(), separation, times)


def _seeds(probe: Probe, lattice: Lattice, times: Sequence[float]) -> tuple[Seeds | None, list[Floats]]:
    """With the places where the function is largest and smallest among them."""
    settings = probe.settings(times)
    found, places = [], []
    for setting in dict.fromkeys([*settings, *(Setting(times[0], state) for state in probe.states(2))]):
        if seeds := lattice.seeds(partial(probe.at_points, setting=setting)):
            values = probe.at_points(seeds.points, setting)
            places += list(seeds.points[[*values.argmax(axis=1), *values.argmin(axis=1)]]) if values.size else []
            found.append(seeds)
    return reduce(Seeds.joined, found) if found else None, list(np.unique(places, axis=0))


class _History:
    """A function over the whole run, at some places and states, mixed into one signal."""

    def __init__(self, probe: Probe, end_time: float, as_array: bool) -> None:
        self._probe, self._end_time, self._as_array = probe, end_time, as_array
        self._parts: list[tuple[Floats, list[Floats]]] = []
        self._values = np.zeros(len(SAMPLE_TIMES))
        self._rng = np.random.default_rng(0)

    def add(self, places: Floats) -> None:
        places = places if self._probe.uses_x else places[:1]
        weights: list[Floats] = []
        for each in self._at(places, SAMPLE_TIMES):
            ranges = np.ptp(each, axis=2).max(axis=1)
            varies = ranges > 1e-9 * np.abs(each[..., ::64]).max(axis=(1, 2))
            weights.append(self._rng.uniform(0.5, 1, each.shape[:2]) / np.where(varies, ranges, np.inf)[:, None])
            self._values += np.tensordot(weights[-1], each, 2)
        if any(each.size for each in weights):
            self._parts.append((places, weights))

    def scales(self) -> TimeScales:
        return time_scales(self._signal, self._values)

    def passing_scales(self, places: int) -> TimeScales:
        """For a feature that moves. What it does at the places that were added last, it does somewhere at any time."""
        if not self._parts:
            return TimeScales()
        finest = []
        for place in self._parts[-1][0][-places:]:
            alone = _History(self._probe, self._end_time, self._as_array)
            alone.add(place[None])
            scales = alone.scales()
            finest += [scales.finest / (2 if len(scales.jumps) > 1 else 1)] if scales.finest < 1 else []
        return TimeScales.everywhere(2 ** np.floor(np.log2(np.median(finest)))) if finest else self.scales()

    def eventful(self, count: int) -> list[float]:
        """Times that share the signal's change evenly between them."""
        change = np.cumsum(np.abs(np.diff(self._values)))
        if change[-1] == 0:
            return []
        steps = np.searchsorted(change, (np.arange(count) + 0.5) / count * change[-1]) + 1
        return SAMPLE_TIMES[np.unique(steps)].tolist()

    def _signal(self, times: Floats) -> Floats:
        total = np.zeros(len(times))
        for places, weights in self._parts if len(times) else ():
            for weight, values in zip(weights, self._at(places, times), strict=True):
                total += np.tensordot(weight, values, 2) if values.shape[:2] == weight.shape else 0
        return total

    def _at(self, places: Floats, shares: Floats) -> Iterator[Floats]:
        """(outputs, places, times) values for each state."""
        probe, times = self._probe, self._end_time * shares
        if self._as_array:
            return (probe.at_times(places, state, times, True) for state in probe.states(2))
        # Its calls are what takes the time, so each holds all states.
        states = np.array(probe.states(1))
        columns = np.repeat(states, len(places), axis=0).T[..., None]
        values = probe.at_times(np.tile(places, (len(states), 1)), tuple(columns), times, False)
        return iter(np.split(values, len(states), axis=1))
